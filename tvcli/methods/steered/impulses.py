"""Detects salt-and-pepper samples by comparing the data with a pilot estimate."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import Block, Model
from tvcli.driver import SolveOptions
from tvcli.filters.clipping import at_limits
from tvcli.filters.gaussian import blur, blur_halo, by_tiles, trim
from tvcli.filters.outliers import OUTLYING

# These were picked.
_AGREEMENT = 0.02  # of the range: a sample this near the pilot is no impulse
_WINDOW = 4.0  # pixels: the deviation of the blur under which outliers are counted
_TRUSTING = 0.15  # the factor on TV's weight where every outlier is salt or pepper
_UNEXPLAINED = (0.3, 0.7)  # over these shares of other outliers, that factor rises to 1


def find_impulses(model: Model, block: Block, expected: Array, options: SolveOptions) -> tuple[Mask, Array]:
    """Mark the samples to leave out, and give the factor on TV's weight at each pixel.

    A sample is left out if it is at the picture's least or greatest value and `expected` disagrees. Impulses
    of other values are left to the l1 term, which only has to yield where there are some.
    """
    errors = np.abs(block.data - expected) / model.value_range
    rejected = np.logical_or(*at_limits(block.data, model)) & (errors > _AGREEMENT)
    outlying = errors > OUTLYING
    grid = model.grid(block.shape)
    halo = blur_halo(grid, _WINDOW)

    def work(outliers: Mask, explained: Mask) -> list[Array]:
        counts = np.array([outliers & ~explained, outliers]).mean(axis=1, dtype=np.float32)
        others, total = trim(blur(counts, _WINDOW, grid), halo)
        return [np.interp(others / (total + 1e-3), _UNEXPLAINED, (_TRUSTING, 1)).astype(np.float32)]

    (gain,) = by_tiles(work, [outlying, rejected], halo, grid, options)
    return rejected if block.missing is None else rejected | block.missing, gain


def lower_tall_impulses(model: Model, block: Block) -> Block:
    """Clip impulses that lie far outside the range. That saves iterations, and does not move the l1 minimiser."""
    if model.limits is None or model.limits[1] - model.limits[0] < 1.01 * model.value_range:
        return block
    from scipy.ndimage import median_filter

    medians = median_filter(block.data, 3, axes=(-2, -1))
    sizes = block.data - medians
    lowered = medians + np.sign(sizes) * (2 * OUTLYING * model.value_range)
    return Block(np.where(np.abs(sizes) > model.value_range, lowered, block.data), block.missing)
