"""Noise that demosaicing and compression have smeared over several pixels.

It is measured at coarser scales, in the flattest cells of the picture. A picture with no flat place shows
its texture there instead, so the level counts only as far as it looks like noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, Mask

_SCALES = (2, 4, 8)  # in pixels
_CELL = 32
_FEWEST_CELLS = 4
_MOST_CLIPPED = 0.2  # of a cell's samples
_SIGMA_PER_LEVEL = 0.85

# Each pair runs from no trust to full trust. Growth is the energy at scale 8 over that at scale 4: a scene's is
# about 4 or more, and grain's about 2.
_GROWTH = (6.0, 4.5)
_FAINT = (0.85, 0.6)  # the growth, times the level over the whole picture's deviation
# A picture of little but noise is known by a lower growth, which may be higher where the noise has colour.
_BARE_GROWTH, _COLOURED_GROWTH = (2.1, 1.7), (3.0, 2.4)
_COLOURED = (0.55, 0.75)  # the level of colour over that of brightness, at scale 8


def ramp(x: float, none: float, full: float) -> float:
    """0 at `none`, 1 at `full`, and straight between."""
    return min(max((x - none) / (full - none), 0.0), 1.0)


def grain_level(windows: Sequence[tuple[Array, Mask, Array]]) -> tuple[float, float]:
    """The deviation per sample, and the first channel's variance over the mean of all.

    Each window is its data, its missing pixels and its clipped share.
    """
    if min(windows[0][0].shape[-2:]) < _CELL + 4 * _SCALES[-1]:
        return 0.0, 1.0
    energies = np.concatenate([_cell_energies(*window) for window in windows], axis=-1)
    if energies.shape[-1] < _FEWEST_CELLS:
        return 0.0, 1.0
    levels = np.sqrt(energies[:2].mean(axis=(0, 1)))
    order = np.argsort(levels, kind="stable")
    # Noise is in every cell, so the flattest ones agree on it.
    level = float(min(levels[order[len(order) // 10]], 1.4 * levels[order[len(order) // 50]]))
    flattest = np.median(energies[..., order[: len(order) // 8 + 1]], axis=-1)
    if not level or not flattest[1, 0]:
        return 0.0, 1.0
    growth = float(flattest[2, 0] / flattest[1, 0])
    bare = ramp(growth, *_BARE_GROWTH)
    if flattest.shape[1] == 3 and flattest[2, 0]:
        colour = math.sqrt(flattest[2, 1:].mean() / flattest[2, 0])
        bare = max(bare, ramp(growth, *_COLOURED_GROWTH) * ramp(colour, *_COLOURED))
    samples = np.concatenate(
        [data[..., ::4, ::4][:, ~holes[..., ::4, ::4]] for data, holes, _ in windows], axis=1
    )
    contrast = math.sqrt(samples.var(axis=1, dtype=np.float64).mean()) or level
    faint = ramp(growth * level / contrast, *_FAINT) * ramp(growth, *_GROWTH)
    return _SIGMA_PER_LEVEL * level * max(bare, faint), float(flattest[1, 0] / flattest[1].mean())


def _cell_energies(data: Array, missing: Mask, clipped: Array) -> Array:
    """(scales, channels, cells), scaled so that white noise has its variance at every scale."""
    sums, bands = _pair_sums(data, 1)[..., ::2, ::2], []
    for scale in _SCALES:
        step = scale // 2
        band = sums[..., : -2 * step, :] + sums[..., 2 * step :, :] - 2 * sums[..., step:-step, :]
        band = band[..., : -2 * step] + band[..., 2 * step :] - 2 * band[..., step:-step]
        margin = 3 * (_SCALES[-1] - scale) // 4
        band = band[..., margin : band.shape[-2] - margin, margin : band.shape[-1] - margin]
        bands.append(_cell_means(np.square(band / (6 * scale)), _CELL // 2))
        sums = _pair_sums(sums, step)
    rows, columns = (min(band.shape[axis] for band in bands) for axis in (-2, -1))
    margin = 3 * _SCALES[-1] // 2
    spoilt = _cell_means((clipped + missing * np.float32(_CELL**2))[:, margin:, margin:], _CELL)
    energies = np.array([band[..., :rows, :columns] for band in bands])
    return energies[:, :, spoilt[:, :rows, :columns] <= _MOST_CLIPPED]


def _pair_sums(x: Array, step: int) -> Array:
    x = x[..., :-step, :] + x[..., step:, :]
    return x[..., :-step] + x[..., step:]


def _cell_means(x: Array, side: int) -> Array:
    """Over squares of this side that overlap by half."""
    half = side // 2
    rows, columns = x.shape[-2] // half, x.shape[-1] // half
    strips = x[..., : rows * half, : columns * half].reshape(*x.shape[:-2], rows, half, -1).sum(axis=-2)
    return _pair_sums(strips.reshape(*x.shape[:-2], rows, columns, half).sum(axis=-1), 1) / side**2
