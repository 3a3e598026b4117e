"""Removes the bias that clipping at black or white leaves in the mean of noise."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.core.operators import mix_channels
from tvcli.filters import Workers
from tvcli.filters.gaussian import blur, blur_halo, by_tiles, trim

_WINDOW = 2.0  # picked: the deviation of the blur under which clipped samples are counted
_EVIDENCE = 1.5  # picked: the largest bias, in deviations, over the share of clipped samples nearby
_FEW = 1e-3  # picked: of a tile's samples. Any image has a least and a greatest one.
_TOUCHING = 1e-5  # picked: of the range
_DECAY = 2.33  # derived: d deviations inside a limit, the bias is nearly exp(-this d) deviations


def unrotated(image: Array, model: Model) -> Array:
    """Turn opponent colours back into RGB, which `model.limits` apply to."""
    return mix_channels(OPPONENT_BASIS.T, image) if model.rotated else image


def rotated(samples: Array, model: Model) -> Array:
    """Turn RGB into the model's channels: the inverse of `unrotated`."""
    return mix_channels(OPPONENT_BASIS, samples) if model.rotated else samples


def at_limits(samples: Array, model: Model) -> tuple[Array, Array]:
    """Mark the unrotated samples that are at the picture's least value, and those at its greatest."""
    low, high = model.limits or (-math.inf, math.inf)
    return samples <= low + _TOUCHING * model.value_range, samples >= high - _TOUCHING * model.value_range


def unclip(means: Array, samples: Array, deviations: Array, model: Model, workers: Workers) -> None:
    """Correct the local `means` of the unrotated `samples` for clipping, in place, where clipped samples lie near.

    `deviations` are the noise's before it was clipped: for each channel, at the least and at the greatest value.
    """
    if model.limits is None:
        return
    grid, (low, high) = model.grid(samples.shape[1:]), model.limits
    halo = blur_halo(grid, _WINDOW)
    dark, bright = deviations.T.reshape(2, -1, *[1] * len(halo)).astype(np.float32)

    def work(tile: Array, own: Array) -> list[Array]:
        marks, inner = np.logical_or(*at_limits(own, model)), trim(tile, halo)
        if np.count_nonzero(marks) < _FEW * marks.size:
            return [inner]
        outwards = (inner - (low + high) / 2).astype(np.float32, copy=False)
        sigma = np.where(outwards < 0, dark, bright)
        depth = np.clip(((high - low) / 2 - np.abs(outwards)) / sigma, 0, 10)
        bias = np.minimum(np.exp(-_DECAY * depth), depth)
        np.minimum(bias, _EVIDENCE * trim(blur(marks.astype(np.float32), _WINDOW, grid), halo), out=bias)
        return [inner + np.copysign(bias * sigma, outwards)]

    means[...] = by_tiles(work, [means, samples], halo, grid, workers)[0]
