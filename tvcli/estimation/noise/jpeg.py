"""Finding the quantisation of a JPEG in its decoded pixels, as when it was saved again as PNG or as a finer JPEG.

Its DCT coefficients still lie near multiples of the steps. Only libjpeg's tables are tried, at each quality.
"""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.jpeg_bins import YCBCR, block_dct
from tvcli.estimation.noise.blocks import FREQUENCY, SIDE, Sample
from tvcli.layout import Quantisation

# The example tables of the JPEG standard, annex K, which libjpeg scales.
_BRIGHTNESS = np.array(
    [[16, 11, 10, 16, 24, 40, 51, 61], [12, 12, 14, 19, 26, 58, 60, 55], [14, 13, 16, 24, 40, 57, 69, 56],
     [14, 17, 22, 29, 51, 87, 80, 62], [18, 22, 37, 56, 68, 109, 103, 77], [24, 35, 55, 64, 81, 104, 113, 92],
     [49, 64, 78, 87, 103, 121, 120, 101], [72, 92, 95, 98, 112, 100, 103, 99]]
)  # fmt: skip
_COLOUR = np.pad(
    [[17, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]], (0, 4), constant_values=99
)
# Picked, to bound the time and to rule out chance matches.
_QUALITIES = np.arange(3, 91)  # finer steps are lost in the rounding of the pixels
_TESTED = (FREQUENCY > 0) & (FREQUENCY < 4.3)  # higher frequencies are mostly quantised to 0
_MOST_PIXELS, _MOST_COEFFICIENTS = 150_000, 1500
_SCATTER = 0.7  # a coefficient's deviation about a multiple of its step, from rounding and saving again
_STRAYS = 0.1  # the share of outliers, which clipping moved
_LEAST_EVIDENCE, _LEAST_EACH = 40.0, 0.35  # log-likelihood ratios: in all, and for each coefficient


def _tables(base: Array, quality: Array) -> Array:
    """Scale a base table to each quality, as libjpeg does."""
    percent = np.where(quality < 50, 5000 // quality, 200 - 2 * quality)
    return np.clip((np.multiply.outer(percent, base) + 50) // 100, 1, 255)


def find_quantisation(sample: Sample) -> Quantisation | None:
    """Find the tables and the grid in a sample of 8-bit grey or RGB. Colour is taken to be subsampled."""
    every = sum(window.data[0].size for window in sample.windows) // _MOST_PIXELS + 1
    planes = [
        (
            np.tensordot(
                YCBCR[0] if len(w.data) == 3 else [1.0], w.data[:, : _MOST_PIXELS // w.shape[1] + SIDE], 1
            ),
            at,
        )
        for w, at in zip(sample.windows[::every], sample.corners[::every], strict=True)
    ]
    if min(planes[0][0].shape) < 4 * SIDE:
        return None
    seams = (_seam(planes, 0), _seam(planes, 1))
    evidence, quality, corner = max((*_best_quality(planes, corner), corner) for corner in {(0, 0), seams})
    if evidence < _LEAST_EVIDENCE:
        return None
    steps = [_tables(base, np.array(quality)) for base in (_BRIGHTNESS, _COLOUR, _COLOUR)]
    return Quantisation(np.array(steps[: len(sample.windows[0].data)]), (2, 2), corner)


def _seam(planes: list[tuple[Array, tuple[int, int]]], axis: int) -> int:
    """Find the block grid's offset along an axis: the phase with the largest third differences."""
    sums = np.zeros((2, SIDE))
    for plane, corner in planes:
        sizes = np.sqrt(np.abs(np.diff(plane, 3, axis))).mean(axis=1 - axis)
        lines = (corner[axis] + 2 + np.arange(len(sizes))) % SIDE
        sums += [np.bincount(lines, x, SIDE) for x in (sizes / (sizes.mean() + 1e-9), None)]
    return int(np.argmax(sums[0] / sums[1]))


def _best_quality(planes: list[tuple[Array, tuple[int, int]]], corner: tuple[int, int]) -> tuple[float, int]:
    """Give the greatest log-likelihood ratio of a table against none, and its quality."""
    blocks = []
    for plane, at in planes:
        part = plane[(corner[0] - at[0]) % SIDE :, (corner[1] - at[1]) % SIDE :]
        blocks.append(
            block_dct(part[: len(part) // SIDE * SIDE, : part.shape[1] // SIDE * SIDE]).reshape(-1, SIDE**2)
        )
    sizes = np.abs(np.concatenate(blocks)) * _TESTED
    large = np.flatnonzero(sizes > 2)
    large = large[:: len(large) // _MOST_COEFFICIENTS + 1]
    steps = _tables(_BRIGHTNESS.ravel()[large % SIDE**2], _QUALITIES)
    multiples = np.rint(sizes.flat[large] / steps)
    misses = (sizes.flat[large] - multiples * steps) / _SCATTER
    # A coefficient at 0 speaks for no table, but one between 0 and the first step speaks against it.
    density = (multiples > 0) * steps / (np.sqrt(2 * np.pi) * _SCATTER) * np.exp(-(misses**2) / 2)
    totals = np.log((1 - _STRAYS) * density + _STRAYS + (multiples == 0) * (misses < 5)).sum(axis=1)
    best = int(np.argmax(totals))
    clear = totals[best] > _LEAST_EACH * np.count_nonzero(multiples[best])
    return float(totals[best]) * clear, int(_QUALITIES[best])
