"""Hot and dead pixels: single samples that no lens could have drawn."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model, known_samples

_SKIRT = 0.08  # of a spike's height. A star's four neighbours stand higher than this above their ground.
OUTLYING = 0.2  # picked: of the range, from which a sample counts as an impulse
_INNER = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_RING = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


def find_spikes(stabilised: Array, least: float) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The samples that stand this many deviations beyond their four neighbours, and each one's median neighbour."""
    padded = np.pad(stabilised, [(0, 0)] * (stabilised.ndim - 2) + [(2, 2)] * 2, "reflect")
    rows, columns = stabilised.shape[-2:]
    near = [padded[..., 2 + y : 2 + y + rows, 2 + x : 2 + x + columns] for y, x in _INNER]
    bound = np.maximum(np.maximum(near[0], near[1]), np.maximum(near[2], near[3]))
    bound += least
    beyond = stabilised > bound
    np.minimum(np.minimum(near[0], near[1], out=bound), np.minimum(near[2], near[3]), out=bound)
    bound -= least
    beyond |= stabilised < bound
    places = np.unravel_index(np.flatnonzero(beyond), beyond.shape)
    *planes, y, x = (index[:, None] for index in places)

    def around(offsets: Array) -> Array:
        return padded[*planes, y + 2 + offsets[:, 0], x + 2 + offsets[:, 1]]

    ground = np.sort(around(2 * _RING))[:, 3:5].mean(axis=1)
    height = stabilised[places] - ground
    alone = (around(_INNER).mean(axis=1) - ground) * np.sign(height) < _SKIRT * np.abs(height) + 1.5
    median = _RING[np.argsort(around(_RING))[:, 4]][alone]
    places = tuple(index[alone] for index in places)
    sides = zip(places[-2:], median.T, (rows - 1, columns - 1), strict=True)
    return places, (
        *places[:-2],
        *(np.maximum(last - np.abs(last - np.abs(at + step)), 0) for at, step, last in sides),
    )


def impulse_heights(model: Model, block: Block) -> Array:
    """Measure each known sample against its 3 by 3 median, as (channels, pixels). Small differences become 0."""
    padded = np.pad(block.data, [(0, 0)] * (block.data.ndim - 2) + [(1, 1)] * 2, "reflect")
    windows = sliding_window_view(padded, (1,) * (padded.ndim - 2) + (3, 3))
    sizes = block.data - np.sort(windows.reshape(*block.data.shape, 9))[..., 4]
    return known_samples(Block(sizes * (np.abs(sizes) > OUTLYING * model.value_range), block.missing))
