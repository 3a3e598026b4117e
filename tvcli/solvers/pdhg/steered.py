"""Primal-dual steps for steered TV by its C sweep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, dot
from tvcli.core.data_terms import L1, L2, L2Ball, Poisson
from tvcli.core.duality import GapTerms
from tvcli.core.operators import mix_channels
from tvcli.core.problem import Problem
from tvcli.kernels import steered
from tvcli.solvers import SolverOptions
from tvcli.solvers.pdhg.schedule import Engine, StepSizes, UnitSteps
from tvcli.solvers.shared.steered_kernel import steered_sweep


def steered_engine(problem: Problem, options: SolverOptions, units: UnitSteps) -> Engine | None:
    if hasattr(problem.regulariser[0].operators[0], "listed"):
        from tvcli.solvers.pdhg.listed import listed_engine

        return listed_engine(problem, options, units)
    pointwise = not (problem.forward or problem.delta or len(problem.terms) > 3)
    pointwise &= isinstance(problem.misfit, (L1, L2, L2Ball, Poisson))
    found = steered_sweep(problem, options.threads) if options.native and pointwise else None
    return SteeredEngine(problem, options, units, *found) if found else None


class SteeredEngine:
    """It evaluates the duality gap too. The sweep only scales each channel, so any other `mix` is applied around it."""

    backend = "native"
    depth = 1
    projects = False

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        units: UnitSteps,
        kernel: steered.SteeredSweep,
        mix: Array | None,
    ) -> None:
        self._problem, self._kernel, self._mix = problem, kernel, mix
        self._primal = np.resize(units.primal[0], len(problem.data))
        self._dual = list(units.dual.values())
        self._extrapolated, self._divergence = kernel.new_padded(), kernel.new_padded()
        self.lam = problem.lam
        start = options.start
        self.unknowns = [np.ascontiguousarray(start.unknowns[0]) if start else problem.data.copy()]
        shape = (len(problem.data), *problem.grid.sites)
        self.duals = [
            np.zeros((parts, *shape), np.float32) for parts in (len(shape) - 1, len(kernel.matrices))
        ]
        if start and start.duals:
            self.duals = [np.ascontiguousarray(field) for field in start.duals]
            self._ascend([0.0, 0.0], 0.0)

    @property
    def derived(self) -> Sequence[Array]:
        return [self._divergence]

    @property
    def evaluator(self) -> SteeredEngine:
        return self

    def advance(self, steps: Sequence[StepSizes], measure: bool) -> None:
        for step in steps:
            arrays = (self.unknowns[0], self._divergence, self._extrapolated, self._primal * step.length)
            self._kernel.descend(*arrays, lam=self.lam or 0.0, momentum=step.momentum, relax=step.relaxation)
            self._ascend([unit / step.dual_length for unit in self._dual], step.relaxation)

    def _mixed(self, image: Array) -> Array:
        return image if self._mix is None else mix_channels(self._mix, image)

    def _ascend(self, sizes: list[float], relaxation: float) -> None:
        self._kernel.ascend(self._mixed(self._extrapolated), self.duals, self._divergence, sizes, relaxation)
        if self._mix is not None:
            inside = self._kernel.inside(
                self._divergence
            )  # a frame is never cleared, and would grow without end
            inside[...] = mix_channels(self._mix.T, inside)

    def _measure(self, image: Array) -> tuple[float, float]:
        return self._kernel.measure(self._mixed(image), self.duals, self._extrapolated)

    def _mismatch(self, lam: float) -> Array:
        mismatch = self._kernel.inside(self._divergence) * np.float32(-lam)
        mismatch += self._problem.data
        mismatch -= self.unknowns[0]
        return mismatch

    def pair(self) -> GapTerms:
        assert self.lam is not None and not self._kernel.huber
        m, d = self._mismatch(self.lam), self._kernel.inside(self._divergence)
        return GapTerms(self.lam, *self._measure(self.unknowns[0]), dot(m, m), dot(m, d), dot(d, d))

    def blend(self, lam: float, share: float) -> Array:
        result = self._mismatch(lam)
        result *= share
        result += self.unknowns[0]
        return result

    def energy(self, image: Array) -> float:
        assert self.lam is not None
        return self.lam * (self._problem.misfit.value(image) + self._measure(image)[0])
