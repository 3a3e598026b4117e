"""Primal-dual steps for steered TV by its C sweep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, dot
from tvcli.core.duality import GapTerms
from tvcli.core.problem import Problem
from tvcli.solvers import SolverOptions
from tvcli.solvers.pdhg.schedule import Engine, StepSizes, UnitSteps
from tvcli.solvers.shared.steered_sweep import MISFITS, SteeredSweep


def steered_engine(problem: Problem, options: SolverOptions, units: UnitSteps) -> Engine | None:
    sweep = SteeredSweep
    if hasattr(problem.regulariser[0].operators[0], "listed"):
        from tvcli.solvers.pdhg.listed import ListedSweep

        sweep = ListedSweep
    pointwise = not (problem.forward or problem.delta or len(problem.terms) > 3)
    if pointwise and type(problem.misfit) in MISFITS and sweep.fits(problem):
        return SteeredEngine(problem, options, units, sweep(problem, options.threads))
    return None


class SteeredEngine(Engine):
    """Steps by a sweep of the grid or of a list. It evaluates the duality gap too."""

    def __init__(
        self, problem: Problem, options: SolverOptions, units: UnitSteps, sweep: SteeredSweep
    ) -> None:
        self._problem, self._sweep, self.lam = problem, sweep, problem.lam
        self._primal = np.resize(units.primal[0], len(problem.data))
        self._dual = list(units.dual.values())
        start = options.start
        self.unknowns = [np.ascontiguousarray(start.unknowns[0]) if start else problem.data.copy()]
        self._divergence, self._extrapolated = sweep.buffers(self.unknowns[0])
        self.derived = [self._divergence]
        if start and start.duals:
            self.duals = [np.ascontiguousarray(field) for field in start.duals]
            sweep.ascend(self._extrapolated, self.duals, self._divergence, [0.0, 0.0], 0.0)
        else:
            entries, *sites = sweep.gradient.matrices.shape
            shapes = ((parts, len(problem.data), *sites) for parts in (len(problem.grid.shape), entries))
            self.duals = [np.zeros(shape, np.float32) for shape in shapes]

    @property
    def evaluator(self) -> SteeredEngine:
        return self

    def advance(self, steps: Sequence[StepSizes], measure: bool) -> None:
        state = self.unknowns[0], self._divergence, self._extrapolated
        for step in steps:
            primal = (self._primal * step.length).astype(np.float32)
            dual = [unit / step.dual_length for unit in self._dual]
            self._sweep.descend(state, primal, step.momentum, step.relaxation)
            self._sweep.ascend(self._extrapolated, self.duals, self._divergence, dual, step.relaxation)

    def _measure(self, image: Array) -> tuple[float, float]:
        return self._sweep.measure(image, self.duals, self._extrapolated)

    def _mismatch(self, lam: float) -> Array:
        mismatch = self._sweep.inside(self._divergence) * np.float32(-lam)
        mismatch += self._problem.data
        mismatch -= self.unknowns[0]
        return mismatch

    def pair(self) -> GapTerms:
        assert self.lam is not None and not self._sweep.huber
        m, d = self._mismatch(self.lam), self._sweep.inside(self._divergence)
        return GapTerms(self.lam, *self._measure(self.unknowns[0]), dot(m, m), dot(m, d), dot(d, d))

    def blend(self, lam: float, share: float) -> Array:
        result = self._mismatch(lam)
        result *= share
        result += self.unknowns[0]
        return result

    def energy(self, image: Array) -> float:
        assert self.lam is not None
        return self.lam * (self._problem.misfit.value(image) + self._measure(image)[0])
