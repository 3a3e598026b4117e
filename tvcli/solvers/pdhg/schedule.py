"""The step sizes of the primal-dual method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.duality import GapEvaluator
from tvcli.core.problem import Problem
from tvcli.records import record
from tvcli.solvers import SolverOptions
from tvcli.solvers.pdhg.restarts import PERIOD, Restarts
from tvcli.solvers.shared.step_balance import Balance, is_review

_RELAXATION = 1.8
_BIAS = 0.55  # of the balance; this and the lengths below are the best over a dozen kinds of problem
_LENGTH = 0.08  # of the data's range: about how far a sample moves while a dual field crosses its ball
_SHORTEST = 1e-4
_LONGEST = 2.0  # of the range: waves feed on longer steps, and would lengthen them further
_CONVEXITY = 0.5  # the share of the true strong convexity that the acceleration counts on
_FIRST_STEP = 0.5  # times lam
_WARM_FIRST_STEP = 0.25
_REVIEW_PERIOD = 8
# The opening steps are Zhu and Chan's (2008): little momentum, and dual steps three times what the proof of
# convergence allows. They halve the bound on every regulariser tried, but can stall later, so Algorithm 2 takes
# over. The numbers were picked by the bound after 16 to 80 iterations, on crops of seven photographs.
_OPENING_STEPS, _OPENING_FIRST_STEP, _OPENING_CONVEXITY = 96, 3.0, 0.63
_OPENING_MOMENTUM, _OPENING_DUAL_GAIN = 0.16, 3.0
_RESPONSE = 0.6  # the dual field gives way too, so the residual follows lam less than it would alone


class StepSizes(NamedTuple):
    """One iteration: the unit primal steps times `length`, then the unit dual steps over `dual_length`."""

    length: float
    dual_length: float
    momentum: float
    relaxation: float
    lam: float | None  # the weight that stands for a constraint, in an engine that cannot project on it


@record
class UnitSteps:
    primal: list[Array | float]  # for each unknown: one number, or one for each channel
    dual: dict[int, float]  # for each term that has a dual field


class Engine(ABC):
    """Takes the steps, and holds the state."""

    unknowns: Sequence[Array]
    duals: Sequence[Array]
    derived: Sequence[Array] = ()  # arrays that are linear in the state, so a restart must average them too
    lam: float | None = None
    backend = "native"
    depth = 1  # the most steps to take in one go
    projects = False  # it meets a constraint on the residual by itself

    @property
    @abstractmethod
    def evaluator(self) -> GapEvaluator: ...

    @abstractmethod
    def advance(self, steps: Sequence[StepSizes], measure: bool) -> None:
        """`measure` tells that the gap will be evaluated next."""


def unit_steps(problem: Problem) -> UnitSteps:
    """Diagonal preconditioning by blocks (Pock and Chambolle, 2011)."""
    loads: list[Array | float] = [0.0] * (1 + problem.has_field)
    dual = {}
    for index, term in enumerate(problem.terms):
        if index in problem.primal_terms.values():
            continue
        norms = {j: math.sqrt(np.max(operator.squared_norm)) for j, operator in term.operators.items()}
        dual[index] = 1 / sum(norms.values())
        for j, operator in term.operators.items():
            loads[j] = loads[j] + operator.squared_norm / norms[j]
    return UnitSteps([1 / load for load in loads], dual)


class Relaxed:
    """Constant steps between reviews of the balance. A caller that knows the best `length` may fix it."""

    reviewing = False

    def __init__(self, problem: Problem, options: SolverOptions, units: UnitSteps, engine: Engine) -> None:
        self._engine, self._lam, self._count = engine, problem.lam, 0
        self._restarts = Restarts()
        self._fixed = options.step_length
        self._range = problem.value_range
        self._balance = Balance(1 / (_LENGTH * problem.value_range), _BIAS)

    def take(self, count: int) -> list[StepSizes]:
        self._restarts.visit(
            [*self._engine.unknowns, *self._engine.duals, *self._engine.derived], self._count
        )
        if is_review(self._count):
            self._balance.review(self._engine.unknowns[0], self._engine.duals[0])
        count = min(count, max(4, 1 << self._count.bit_length()) - self._count, PERIOD - self._count % PERIOD)
        self._count += count
        length = self._fixed or min(
            max(1 / self._balance.ratio, _SHORTEST * self._range), _LONGEST * self._range
        )
        return [StepSizes(length, length, 1.0, _RELAXATION, self._lam)] * count


class Accelerated:
    """Primal steps shrink and dual steps grow. Under a constraint, the weight is reviewed as it runs."""

    def __init__(self, problem: Problem, options: SolverOptions, units: UnitSteps, engine: Engine) -> None:
        self._engine, self._delta = engine, problem.delta
        self._lam = problem.lam or (problem.delta or 0.0) / math.sqrt(problem.data.size)
        self._unit = float(np.min(units.primal[0]))
        self._spread = float(np.max(units.primal[0])) / self._unit
        warm = options.start is not None and len(options.start.duals) > 0
        self._pace = _WARM_FIRST_STEP if warm else _FIRST_STEP  # the primal step over lam
        self._count = 0
        self._opening = 0 if warm or problem.delta is not None else _OPENING_STEPS
        if self._opening:
            self._pace = _OPENING_FIRST_STEP

    @property
    def reviewing(self) -> bool:
        return self._delta is not None and self._count > 0 and self._count % _REVIEW_PERIOD == 0

    def take(self, count: int) -> list[StepSizes]:
        if self._delta is not None:
            if self.reviewing:
                self._review(self._delta)
            count = min(count, _REVIEW_PERIOD - self._count % _REVIEW_PERIOD)
        steps = []
        for index in range(self._count, self._count + count):
            length, opening = self._pace * self._lam / self._unit, index < self._opening
            shrink = 1 / math.sqrt(1 + 2 * (_OPENING_CONVEXITY if opening else _CONVEXITY) * self._pace)
            gain, momentum = (_OPENING_DUAL_GAIN, _OPENING_MOMENTUM * shrink) if opening else (1.0, shrink)
            steps.append(StepSizes(length, length * shrink / gain, momentum, 1.0, self._lam))
            self._pace *= shrink
        self._count += count
        return steps

    def _review(self, delta: float) -> None:
        sums = self._engine.evaluator.pair()
        if self._engine.projects:
            self._lam = sums.lam
            return
        # The next steps take the residual e this share of the way to lam G'p. Aim for a norm of delta there.
        # The quickest channel sets the share, or it would overshoot further each time.
        pace = self._pace * self._spread
        share = _RESPONSE * (1 - (1 + _CONVEXITY * pace * _REVIEW_PERIOD) ** (-1 / _CONVEXITY))
        along = (1 - share) * (sums.md + sums.lam * sums.dd)
        root = along**2 + sums.dd * (delta**2 - (1 - share) ** 2 * sums.ee)
        if sums.dd > 0:
            wanted = (math.sqrt(max(root, 0.0)) - along) / (share * sums.dd)
            self._lam = min(max(wanted, self._lam / 3), 3 * self._lam)
