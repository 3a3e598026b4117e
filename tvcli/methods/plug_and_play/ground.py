"""A lower bound on the sharp image beside bright lights, where an error of the PSF would draw black fringes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import Block
from tvcli.filters.pyramid import downsample, upsample

_LEAST_MISFIT = 0.002  # picked: no PSF is known better than that
_RINGING = (
    2.0  # picked on the fitting photographs: a fringe's depth over (local contrast x root of the misfit)
)


def ground_floor(samples: Array, black: float, widths: Shape, misfit: float) -> Array:
    """Raise the floor from black to the darkest level nearby, as far as ringing would be deeper than that level."""
    half = downsample(Block(samples))  # at a quarter of the size, the windows below are twice the PSF's width
    light, sides = (
        np.maximum(downsample(half).data - np.float32(black), 0),
        [width // 2 | 1 for width in widths],
    )
    ground, peak = (
        rank(light, sides, axes=(1, 2)) for rank in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    ringing = np.square(_RINGING * (peak - ground)) * (misfit + _LEAST_MISFIT)
    floor = black + ground * ringing / (ringing + np.square(ground) + 1e-30)
    return upsample(upsample(floor, half.shape), samples.shape[1:])
