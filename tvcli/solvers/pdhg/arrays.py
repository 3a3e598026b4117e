"""The primal-dual step in NumPy: the definition, for every problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.duality import ArrayGapEvaluator
from tvcli.core.problem import Problem
from tvcli.solvers import SolverOptions
from tvcli.solvers.pdhg.schedule import Engine, StepSizes, UnitSteps


class ArrayEngine(Engine):
    unknowns: list[Array]
    duals: list[Array]
    backend = "numpy"
    projects = True

    def __init__(self, problem: Problem, options: SolverOptions, units: UnitSteps) -> None:
        self._problem = problem
        self._primal_steps = [
            np.asarray(step, problem.data.dtype) if np.ndim(step) else float(step) for step in units.primal
        ]
        self._dual_terms = [(problem.terms[index], step) for index, step in units.dual.items()]
        self._unit = units.dual[0]
        start = options.start
        self.unknowns = list(start.unknowns) if start else problem.unknowns_from(problem.data)
        self._spare = [np.empty_like(x) for x in self.unknowns]
        self._scratch = [term.apply(self.unknowns) for term, _ in self._dual_terms]
        self.duals = list(start.duals) if start else []
        self.duals += [np.zeros_like(field) for field in self._scratch[len(self.duals) :]]

    @property
    def evaluator(self) -> ArrayGapEvaluator:
        return ArrayGapEvaluator(self._problem, self.unknowns[0], self.duals, self._scratch)

    def advance(self, steps: Sequence[StepSizes], measure: bool) -> None:
        for step in steps:
            for index in range(len(self.unknowns)):
                self._descend(index, step)
            for index in range(len(self.duals)):
                self._ascend(index, step)

    def _descend(self, index: int, step: StepSizes) -> None:
        """Leaves new + momentum (new - old) in the spare array, already times the first dual step."""
        adjoints = [
            (term.operators[index], y)
            for (term, _), y in zip(self._dual_terms, self.duals, strict=True)
            if index in term.operators
        ]
        old, size = self.unknowns[index], self._primal_steps[index] * step.length
        new = adjoints[0][0].adjoint(adjoints[0][1], self._spare[index])
        for operator, y in adjoints[1:]:
            new += operator.adjoint(y)
        new *= -size
        new += old
        if index in self._problem.primal_terms:
            self._problem.terms[self._problem.primal_terms[index]].function.prox(new, size)
        if step.relaxation == 1:
            old *= -step.momentum / (1 + step.momentum)
            old += new
            old *= (1 + step.momentum) * self._unit / step.dual_length
        else:
            old -= new
            new += (1 - step.relaxation) * old
            old *= step.relaxation - 1 - step.momentum
            old += new
            old *= self._unit / step.dual_length
        self.unknowns[index], self._spare[index] = new, old

    def _ascend(self, index: int, step: StepSizes) -> None:
        term, unit = self._dual_terms[index]
        size, old = unit / step.dual_length, self.duals[index]
        new = term.apply(self._spare, self._scratch[index])
        if unit != self._unit:
            new *= unit / self._unit
        if step.relaxation == 1:
            old += new
            term.function.dual_prox(old, size)
            return
        new += old
        term.function.dual_prox(new, size)
        new -= old
        new *= step.relaxation
        old += new
