"""Hot and dead pixels: single samples that no lens could have drawn."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvcli.core.arrays import Array, within
from tvcli.core.grid import Grid
from tvcli.core.model import Block, Model, known_samples
from tvcli.filters import Workers
from tvcli.filters.gaussian import by_tiles

_SKIRT = 0.08  # of a spike's height. A star's four neighbours stand higher than this above their ground.
OUTLYING = 0.2  # picked: of the range, from which a sample counts as an impulse
_INNER = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_RING = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


def find_spikes(
    image: Array, least: float, workers: Workers, stabilise: Callable[[Array], Array]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Find the samples that stand this many deviations beyond their four neighbours, and each one's median neighbour.

    `stabilise` takes pixels of the image to where each channel's noise has a variance of 1.
    """

    def beyond_neighbours(tile: Array) -> list[Array]:
        tile = stabilise(tile)
        own = tile[..., 1:-1, 1:-1]
        near = [tile[..., 1 + y : tile.shape[-2] - 1 + y, 1 + x : tile.shape[-1] - 1 + x] for y, x in _INNER]
        bound = np.maximum(np.maximum(near[0], near[1]), np.maximum(near[2], near[3]))
        bound += least
        beyond = own > bound
        np.minimum(np.minimum(near[0], near[1], out=bound), np.minimum(near[2], near[3]), out=bound)
        bound -= least
        return [beyond | (own < bound)]

    shape = image.shape[1:]
    (beyond,) = by_tiles(beyond_neighbours, [image], (0, 1, 1)[-len(shape) :], Grid(shape), workers)
    channel, *planes, y, x = places = np.unravel_index(np.flatnonzero(beyond), beyond.shape)

    def moved(offsets: Array) -> list[Array]:
        sides = zip((y, x), np.moveaxis(offsets, -1, 0), np.subtract(shape[-2:], 1), strict=True)
        return [np.maximum(last - np.abs(last - np.abs(at[:, None] + step)), 0) for at, step, last in sides]

    def around(offsets: Array) -> Array:
        pixels = image[within([*(at[:, None] for at in planes), *moved(offsets)])]
        return stabilise(pixels)[channel, np.arange(len(channel))] if len(channel) else pixels[0]

    ground = np.sort(around(2 * _RING))[:, 3:5].mean(axis=1)
    height = around(0 * _RING[:1])[:, 0] - ground
    alone = (around(_INNER).mean(axis=1) - ground) * np.sign(height) < _SKIRT * np.abs(height) + 1.5
    median = moved(_RING[np.argsort(around(_RING))[:, 4:5]])
    return tuple(at[alone] for at in places), tuple(
        at[alone] for at in (*places[:-2], *(at[:, 0] for at in median))
    )


def impulse_heights(model: Model, block: Block) -> Array:
    """Measure each known sample against its 3 by 3 median, as (channels, pixels). Small differences become 0."""
    padded = np.pad(block.data, [(0, 0)] * (block.data.ndim - 2) + [(1, 1)] * 2, "reflect")
    windows = sliding_window_view(padded, (1,) * (padded.ndim - 2) + (3, 3))
    sizes = block.data - np.sort(windows.reshape(*block.data.shape, 9))[..., 4]
    return known_samples(Block(sizes * (np.abs(sizes) > OUTLYING * model.value_range), block.missing))
