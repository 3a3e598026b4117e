"""A lower bound on the sharp image beside bright lights, where an error of the PSF would draw black fringes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import Block
from tvcli.filters.pyramid import downsample, upsample

# Picked on the fitting photographs, with and without drawn lamps.
_LEAST_MISFIT = 0.002  # even a true PSF rings a little
_RINGING = 3.0  # a fringe's depth, over the local contrast times the root of the misfit


def ground_floor(samples: Array, black: float, widths: Shape, misfit: float) -> Array:
    """Raise the floor from black to the darkest level nearby, as far as ringing would be deeper than that level."""
    half = downsample(Block(samples))
    light = np.maximum(downsample(half).data - np.float32(black), 0)
    sides = [width // 2 | 1 for width in widths]  # at a quarter of the size, so twice the PSF's width
    ground = ndimage.minimum_filter(light, sides, axes=(1, 2))
    peak = ndimage.maximum_filter(light, sides, axes=(1, 2))
    depth = _RINGING * (misfit + _LEAST_MISFIT) ** 0.5 * (peak - ground) / (ground + 1e-4 * peak + 1e-30)
    floor = black + ground * (1 - 1 / (1 + np.square(np.square(depth))))
    return upsample(upsample(floor, half.shape), samples.shape[1:])
