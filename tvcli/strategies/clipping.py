"""Noise that was cut off at black or white does not average to zero. This takes that bias out of a mean."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.core.operators import mix_channels
from tvcli.driver import SolveOptions
from tvcli.strategies.filters import blur, blur_halo, by_tiles, trim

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


def unclip(means: Array, data: Array, sigma: float, model: Model, options: SolveOptions) -> Array:
    """Move means of `data` outwards, as far as both their value and the clipped samples around them call for."""
    if model.limits is None:
        return means
    grid = model.grid(data.shape[1:])
    halo, limits = blur_halo(grid, _WINDOW), model.limits

    def work(_: Array, tile: Array, samples: Array) -> list[Array]:
        result = trim(tile, halo).copy()
        values = unrotated(result, model)
        moves = np.zeros_like(values)
        for limit, inwards, clipped in zip(
            limits, (1, -1), at_limits(unrotated(samples, model), model), strict=True
        ):
            if not clipped.any():
                continue
            share = trim(blur(clipped.astype(np.float32), _WINDOW, grid), halo)
            depth = np.maximum((values - limit) * (inwards / sigma), 0)
            bias = np.minimum(np.exp(-_DECAY * np.minimum(depth, 10)), depth)
            moves -= inwards * sigma * np.minimum(bias, _EVIDENCE * share)
        return [result + (mix_channels(OPPONENT_BASIS, moves) if model.rotated else moves)]

    return by_tiles(work, [means, data], halo, grid, options)[0]
