"""Runs of primal-dual steps by the C sweep, for the problems that it knows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.data_terms import L1, L2
from tvcli.core.duality import GapTerms
from tvcli.core.functions import Norm
from tvcli.core.problem import Problem
from tvcli.kernels import sweep
from tvcli.solvers import SolverOptions
from tvcli.solvers.pdhg.schedule import Engine, StepSizes, UnitSteps

_NO_STEPS = np.empty((0, sweep.SCHEDULE_COLUMNS))
_UNLIMITED = 1e30


def native_engine(problem: Problem, options: SolverOptions, units: UnitSteps) -> Engine | None:
    kernel = _sweep_for(problem, options.threads)
    return SweepEngine(problem, options, units, kernel) if kernel else None


def _sweep_for(problem: Problem, threads: int) -> sweep.Sweep | None:
    grid, data, weights = problem.grid, problem.data, problem.gradient_weights
    if weights is None or problem.forward or problem.has_field or len(data) not in sweep.CHANNELS:
        return None
    norm = problem.regulariser[0].function
    pointwise = problem.is_gaussian_denoising or problem.delta == 0 or isinstance(problem.misfit, (L2, L1))
    if not (pointwise and norm in (Norm(), Norm(joint=False)) and sweep.available()):
        return None
    # Only the proof under a constraint uses the centre, and any constant serves it.
    centred = problem.delta and not grid.frame
    centre = [float(plane.reshape(-1)[::7].mean(dtype=np.float64)) if centred else 0.0 for plane in data]
    slopes = tuple(grid.slope(axis) for axis in grid.axes)
    joint, general = norm == Norm(), not problem.is_gaussian_denoising
    return sweep.Sweep(
        data, problem.missing, grid.wraps, grid.frame, slopes, weights, centre, joint, general, threads
    )


def _measured(kernel: sweep.Sweep, image: Array) -> GapTerms:
    return GapTerms(0.0, *kernel.run(_NO_STEPS, (image, None), (None, None), 0.0))


def variation_of_data(problem: Problem, threads: int) -> float:
    """The regulariser's value at the problem's own data, in one quick pass if there is a sweep for it."""
    kernel = _sweep_for(problem, threads)
    return (
        _measured(kernel, problem.data).variation if kernel else problem.regulariser[0].value([problem.data])
    )


class SweepEngine(Engine):
    """Each run reads one copy of the state and writes the other. It evaluates the duality gap too."""

    def __init__(
        self, problem: Problem, options: SolverOptions, units: UnitSteps, kernel: sweep.Sweep
    ) -> None:
        self._problem, self._kernel, self.depth = problem, kernel, kernel.depth
        self._primal = np.resize(units.primal[0], 3)
        self._dual = units.dual[0]
        start = options.start
        self.unknowns = [np.ascontiguousarray(start.unknowns[0]) if start else problem.data]
        self.duals = [np.ascontiguousarray(start.duals[0])] if start and start.duals else []
        self._spare: tuple[Array, Array | None] = (problem.data, None)
        self._gap_terms: GapTerms | None = None
        self.lam = problem.lam

    @property
    def _state(self) -> tuple[Array, Array | None]:
        return self.unknowns[0], self.duals[0] if self.duals else None

    @property
    def evaluator(self) -> SweepEngine:
        return self

    def advance(self, steps: Sequence[StepSizes], measure: bool) -> None:
        self.lam, data = steps[-1].lam, self._problem.data
        image, field = self._spare
        if field is None:
            image = np.empty_like(data)
            field = np.empty((data.ndim - 1, len(data), *self._problem.grid.sites), data.dtype)
        lam = self.lam if measure and self._problem.is_gaussian_denoising else None
        sums = self._kernel.run(self._schedule(steps), self._state, (image, field), lam)
        self._gap_terms = None if lam is None else GapTerms(lam, *sums)
        self._spare = self._state
        self.unknowns, self.duals = [image], [field]

    def _schedule(self, steps: Sequence[StepSizes]) -> Array:
        numbers = np.array([(*step[:4], step.lam or 0.0) for step in steps])
        sizes, lam = numbers[:, :1] * self._primal, numbers[:, 4:]
        if isinstance(self._problem.misfit, L1):
            pull, limit = np.ones_like(sizes), sizes / lam
        else:
            pull, limit = sizes / (sizes + lam), np.full_like(sizes, _UNLIMITED)
        return np.hstack([sizes, pull, limit, self._dual / numbers[:, 1:2], numbers[:, 2:4]])

    def pair(self) -> GapTerms:
        if self._gap_terms is None:
            assert self.lam is not None
            self._gap_terms = GapTerms(
                self.lam, *self._kernel.run(_NO_STEPS, self._state, (None, None), self.lam)
            )
        return self._gap_terms

    def blend(self, lam: float, share: float) -> Array:
        # The spare picture's pages are warm, and the next run is told to make another.
        image, field = self._spare
        image = np.empty_like(image) if field is None else image
        self._spare = (self._problem.data, None)
        self._kernel.run(_NO_STEPS, self._state, (image, None), lam, share)
        return image

    def energy(self, image: Array) -> float:
        sums = _measured(self._kernel, image)
        return (
            sums.variation if self._problem.lam is None else sums.mm / 2 + self._problem.lam * sums.variation
        )
