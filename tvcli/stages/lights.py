"""A floor around stars and lamps. Deblurring leaves a point a little wide, and would pay for that with a dark ring."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model
from tvcli.filters.clipping import unrotated

# These were picked by hand, so that the training photographs lose nothing.
_CONTRAST = 12.0  # a light stands this many times the variation of its ground above that ground
_DEPTH = 2.0  # the scene may go this many times that variation below it
_FAINT_TAP = 0.01  # of the PSF's peak
_WINDOW = 9  # samples across the ground, which is half a blur's reach apart


def floor_near_lights(model: Model, block: Block, floor: float, noise: float) -> Array | float:
    """Raise `floor` to the local ground near bright points, for each unrotated sample."""
    from scipy import ndimage

    assert model.psf is not None
    taps = np.nonzero(model.psf >= _FAINT_TAP * model.psf.max())[-2:]
    reach = max(2, *(int(np.ptp(places)) // 2 + 1 for places in taps))
    step, axes = max(2 * reach // 3, 2), (-2, -1)
    samples = unrotated(block.data, model)
    smooth = ndimage.uniform_filter(samples, 3, axes=axes)
    coarse = smooth[..., ::step, ::step]
    low, ground = (ndimage.percentile_filter(coarse, share, _WINDOW, axes=axes) for share in (10, 40))
    variation = ground - low + noise / 3 + 1e-4 * model.value_range

    def fine(x: Array) -> Array:
        return x.repeat(step, -2).repeat(step, -1)[..., : block.shape[-2], : block.shape[-1]]

    lights = smooth > fine(ground + _CONTRAST * variation)
    if not lights.any():
        return floor
    near = ndimage.maximum_filter(lights, 2 * reach + 1, axes=axes)
    # Whatever is dark in the data is darker still in the scene.
    darkest = ndimage.minimum_filter(smooth, 2 * reach + 1, axes=axes)
    level = fine(low - _DEPTH * variation)
    np.minimum(level, darkest - _DEPTH * (fine(low) - darkest), out=level)
    return np.where(near, np.maximum(level, floor), samples.dtype.type(floor))
