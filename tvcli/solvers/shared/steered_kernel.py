"""Setting up the C sweep for a problem with steered TV."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.data_terms import L1, L2, Poisson
from tvcli.core.operators import channel_weights
from tvcli.core.problem import Problem
from tvcli.core.regularisers.steered import LocalNorm, SteeredGradient
from tvcli.kernels import steered

_MISFITS = {L2: steered.SQUARES, L1: steered.ABSOLUTE, Poisson: steered.POISSON}


def steered_sweep(problem: Problem, threads: int) -> tuple[steered.SteeredSweep, Array | None] | None:
    """The sweep, if there is one, and any mix of the channels that it cannot apply by scaling each."""
    gradient, data = problem.regulariser[0].operators[0], problem.data
    if not (isinstance(gradient, SteeredGradient) and steered.available() and data.dtype == np.float32):
        return None
    first, second = (term.function for term in problem.regulariser)
    assert isinstance(first, LocalNorm) and isinstance(second, LocalNorm)
    weights = channel_weights(gradient.mix, len(data))
    grid = problem.grid
    kernel = steered.SteeredSweep(
        np.ascontiguousarray(data),
        None if problem.missing is None else np.ascontiguousarray(problem.missing),
        _MISFITS.get(type(problem.misfit), steered.SQUARES),  # fixed samples are squares at lam = 0
        gradient.matrices,
        (first.radii, second.radii),
        first.huber,
        (np.ones(len(data)) if weights is None else weights).astype(np.float32),
        tuple(grid.slope(axis) for axis in grid.axes),
        grid.wraps,
        grid.frame,
        threads,
        holes_only=problem.holds_known,
    )
    return kernel, gradient.mix if weights is None else None
