"""Noise that was cut off at black or white no longer averages to zero. This takes that bias out of a mean."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.core.operators import mix_channels
from tvcli.driver import Method
from tvcli.strategies.local import blur, blur_reach, by_tiles, trim

_WINDOW = 2.0
_EVIDENCE = 1.5  # the bias, in deviations, is at most this many times the share of clipped samples nearby
_TOUCHING = 1e-5  # of the range

# A true value this many deviations inside a limit has a clipped mean that is further inside by the bias.
_DEPTHS = np.linspace(0, 4, 41)
_BIASES = np.array(
    [math.exp(-t * t / 2) / math.sqrt(2 * math.pi) - t * math.erfc(t / 2**0.5) / 2 for t in _DEPTHS]
)


def unrotated(picture: Array, model: Model) -> Array:
    """The channels that `model.limits` apply to."""
    return mix_channels(OPPONENT_BASIS.T, picture) if model.rotated else picture


def at_limits(samples: Array, model: Model) -> tuple[Array, Array]:
    """Which of these unrotated samples are at the picture's least value, and which at its greatest."""
    low, high = model.limits or (-math.inf, math.inf)
    return samples <= low + _TOUCHING * model.value_range, samples >= high - _TOUCHING * model.value_range


def unclip(means: Array, data: Array, sigma: float, model: Model, method: Method) -> Array:
    """Move means of `data` outwards, as far as both their value and the clipped samples around them call for."""
    if model.limits is None:
        return means
    grid = model.grid(data.shape[1:])
    halo, limits = blur_reach(grid, _WINDOW), model.limits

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
            near = share > 1e-3
            depth = np.maximum((values[near] - limit) * (inwards / sigma), 0)
            bias = np.minimum(np.interp(depth, _DEPTHS + _BIASES, _BIASES), depth)
            moves[near] -= inwards * sigma * np.minimum(bias, _EVIDENCE * share[near])
        return [result + (mix_channels(OPPONENT_BASIS, moves) if model.rotated else moves)]

    return by_tiles(work, [means, data], halo, grid, method)[0]
