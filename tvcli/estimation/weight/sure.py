"""Choosing a denoising weight by Stein's unbiased risk estimate (SURE), or its counterpart for Poisson noise.

The risk is the residual plus twice the covariance of the result with the noise, less a constant. The covariance
is measured by perturbing the data with one fixed random probe (Ramani, Blu and Unser, 2008).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, dot
from tvcli.core.model import Block, Model
from tvcli.driver import Solve, SolveOptions

# Picked, to keep the estimate steady and the trial solves quick.
_NUDGE = 0.1  # the probe's size, over the noise's deviation
_THINNED = 0.1  # the share of the samples that lose a photon
_ACCURACY = 0.05  # the trial solves' tolerance, over the noise's deviation
_FINEST_TOL, _MOST_ITERATIONS = 0.001, 400  # limits on each trial solve
_MOST_STEPS = 4  # of the search, away from the guess


def minimise_sure(
    model: Model, block: Block, sigma: float, guess: float, ratio: float, options: SolveOptions, solve: Solve
) -> float:
    """Find the weight of least risk for denoising `block`, searching from `guess` by factors of `ratio`."""
    nudged, probe = _thin(block.data, model.gain) if model.noise_row.counts else _nudge(block.data, sigma)
    boundary = "neumann"  # the block is a sample, whose border is not the picture's
    tol = min(max(_ACCURACY * sigma / model.value_range, _FINEST_TOL), 2 * options.tol)
    options = replace(options, tol=tol, max_iter=_MOST_ITERATIONS)
    seen = 1 if block.missing is None else ~block.missing

    @functools.cache
    def risk(step: int) -> float:
        # Without limits nothing corrects for clipping, so the result estimates the data's own mean, as SURE needs.
        trial = replace(model, lam=guess * ratio**step, boundary=boundary, limits=None)
        result, moved = (
            solve(trial, Block(data, block.missing), options).image for data in (block.data, nudged)
        )
        residual = (result - block.data) * seen
        return dot(residual, residual) + 2 * dot(probe * seen, moved - result)

    return guess * ratio ** _lowest(risk)


def uniform(shape: tuple[int, ...]) -> Array:
    """Draw fixed numbers in 0..1 from a hash of the index, so that no release of NumPy changes a chosen weight."""
    bits = np.arange(1, math.prod(shape) + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(40)).astype(np.float32).reshape(shape) / 2**24


def _nudge(data: Array, sigma: float) -> tuple[Array, Array]:
    """Perturb the data by random signs. Also give the probe that turns the change of the result into the covariance."""
    signs = np.where(uniform(data.shape) < 0.5, -1, 1).astype(data.dtype)
    return data + _NUDGE * sigma * signs, signs * (sigma / _NUDGE)


def _thin(data: Array, gain: float) -> tuple[Array, Array]:
    """Take one photon from random samples, and give the matching probe (Hudson's identity for Poisson noise)."""
    chosen = (uniform(data.shape) < _THINNED).astype(data.dtype)
    return np.maximum(data - gain * chosen, 0), data * (_THINNED - chosen) / (_THINNED * (1 - _THINNED))


def _lowest(risk: Callable[[int], float]) -> float:
    """Walk downhill in whole steps, then take the vertex of the parabola through the last three."""
    step = 0
    while (best := min((step, step - 1, step + 1), key=risk)) != step:
        step = best
        if abs(step) == _MOST_STEPS:
            return step
    curvature = risk(step - 1) - 2 * risk(step) + risk(step + 1)
    return step + ((risk(step - 1) - risk(step + 1)) / (2 * curvature) if curvature > 0 else 0.0)
