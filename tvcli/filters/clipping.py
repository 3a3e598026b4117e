"""Noise that was cut off at black or white does not average to zero. This takes that bias out of a mean."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.core.operators import mix_channels
from tvcli.filters import Workers
from tvcli.filters.gaussian import blur, blur_halo, by_tiles, trim

_WINDOW = 2.0
_EVIDENCE = 1.5  # the bias, in deviations, is at most this many times the share of clipped samples nearby
_TOUCHING = 1e-5  # of the range
# The mean of clipped noise that lies d deviations inside a limit is biased by very nearly exp(-_DECAY d) of them.
_DECAY = 2.33


def unrotated(image: Array, model: Model) -> Array:
    """The channels that `model.limits` apply to."""
    return mix_channels(OPPONENT_BASIS.T, image) if model.rotated else image


def at_limits(samples: Array, model: Model) -> tuple[Array, Array]:
    """Which of these unrotated samples are at the picture's least value, and which at its greatest."""
    low, high = model.limits or (-math.inf, math.inf)
    return samples <= low + _TOUCHING * model.value_range, samples >= high - _TOUCHING * model.value_range


def unclip(means: Array, samples: Array, sigma: float, model: Model, workers: Workers) -> None:
    """Move means of the unrotated `samples` outwards, as far as their value and the clipped samples around call for."""
    clipped = np.logical_or(*at_limits(samples, model))
    if model.limits is None or np.count_nonzero(clipped) <= 2:  # any image has a least and a greatest sample
        return
    grid, (low, high) = model.grid(samples.shape[1:]), model.limits
    halo = blur_halo(grid, _WINDOW)

    def work(tile: Array, marks: Mask) -> list[Array]:
        outwards = (trim(tile, halo) - (low + high) / 2).astype(np.float32, copy=False)
        if not marks.any():
            return [np.zeros_like(outwards)]
        depth = np.clip(((high - low) / 2 - np.abs(outwards)) / sigma, 0, 10)
        bias = np.minimum(np.exp(-_DECAY * depth), depth)
        np.minimum(bias, _EVIDENCE * trim(blur(marks.astype(np.float32), _WINDOW, grid), halo), out=bias)
        return [np.copysign(bias * sigma, outwards)]

    means += by_tiles(work, [means, clipped], halo, grid, workers)[0]
