"""Primal-dual steps for steered TV on a list of sites, in C."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.duality import ArrayGapEvaluator
from tvcli.core.operators import mix_channels
from tvcli.core.problem import Problem
from tvcli.core.regularisers.listed import ListedGradient
from tvcli.core.regularisers.steered import LocalNorm
from tvcli.kernels import listed
from tvcli.solvers import SolverOptions
from tvcli.solvers.pdhg.schedule import Engine, StepSizes, UnitSteps


def listed_engine(problem: Problem, options: SolverOptions, units: UnitSteps) -> Engine | None:
    native = options.native and listed.available() and problem.data.dtype == np.float32
    return ListedEngine(problem, options, units) if native else None


class ListedEngine:
    """The known pixels are fixed, so the primal step is a plain descent on the first of the list."""

    backend = "native"
    depth = 1
    projects = True
    lam = None

    def __init__(self, problem: Problem, options: SolverOptions, units: UnitSteps) -> None:
        gradient = problem.regulariser[0].operators[0]
        first, second = (term.function for term in problem.regulariser)
        assert isinstance(gradient, ListedGradient) and problem.holds_known
        assert isinstance(first, LocalNorm) and isinstance(second, LocalNorm)
        sites, start, mix = gradient.listed, options.start, gradient.mix
        around, radii = sites.around, (first.radii, second.radii)
        self._kernel = listed.ListedSweep(
            around, gradient.matrices, radii, first.huber, mix, sites.holes, sites.bands, options.threads
        )
        self._problem, self._dual = problem, list(units.dual.values())
        self._primal = np.resize(np.asarray(units.primal[0], np.float32), len(problem.data))
        image = np.ascontiguousarray(start.unknowns[0]) if start else problem.data.copy()
        self.unknowns, self._divergence = [image], np.zeros_like(image)  # it is valid only in the holes
        self._extrapolated = image.copy() if mix is None else mix_channels(mix, image)
        self.duals = [np.zeros((parts, len(problem.data), len(around)), np.float32) for parts in (2, 3)]
        if start and start.duals:
            self.duals = [np.ascontiguousarray(field) for field in start.duals]
            self._ascend([0.0, 0.0], 0.0)

    @property
    def derived(self) -> Sequence[Array]:
        return [self._divergence]

    @property
    def evaluator(self) -> ArrayGapEvaluator:
        return ArrayGapEvaluator(self._problem, self.unknowns[0], self.duals)

    def advance(self, steps: Sequence[StepSizes], measure: bool) -> None:
        state = self.unknowns[0], self._divergence, self._extrapolated
        for step in steps:
            self._kernel.descend(
                state, self._primal * np.float32(step.length), step.momentum, step.relaxation
            )
            self._ascend([unit / step.dual_length for unit in self._dual], step.relaxation)

    def _ascend(self, sizes: list[float], relaxation: float) -> None:
        self._kernel.ascend(self._extrapolated, self.duals, self._divergence, sizes, relaxation)
