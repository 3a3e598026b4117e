"""The alternating direction method of multipliers, over-relaxed, with its linear step solved by FFT or DCT.

It is written in its primal-dual form (Esser, Zhang and Chan, 2010), which stores no split variables:

    move = -M^-1 (sum of A'y);   y = prox(y + rho A (x + 2 move));   M = sum of rho A'A

Where a border keeps A'A from being diagonal, M is a diagonal bound on it, and the method is the preconditioned
ADMM of Bredies and Sun (2017). A quadratic data term that is diagonal joins M and needs no multiplier.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.data_terms import L2, Censored, DataTerm, L2Ball
from tvcli.core.functions import Floor, SquaredLength
from tvcli.core.problem import Problem, Term
from tvcli.core.regularisers.steered import LocalNorm
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.admm.decomposing import Decomposing, NegativeNorm
from tvcli.solvers.admm.multipliers import Multiplier, use_native
from tvcli.solvers.admm.restoring import Restoring
from tvcli.solvers.shared.step_balance import Balance, is_review

_FIRST_LENGTH = 0.12  # 1 / rho at the start, as a share of the data's range
_BIAS = 0.7
_BLUR_BIAS = 0.25  # most of a blur's spectrum is far below 1, and wants a softer tie to the data
# Of the usual rho. The linear step ignores the steering, and so holds detail across edges far too stiffly.
# On training photographs the error after 40 iterations is least near 0.3; flat parts then begin to lag.
_STEERED = 0.4
_WARM = 0.25  # of the usual rho, for OSV after a coarse start, which leaves only fine errors
_FLOOR = 0.1  # of the usual rho. A floor holds few samples, and its penalty slows all the others.


class LinearStep(Protocol):
    split: list[int]  # the terms that have a multiplier

    @property
    def unknowns(self) -> Sequence[Array]: ...

    def weigh(self, penalties: Sequence[float]) -> None:
        """Take each term's rho."""

    def step(self, multipliers: dict[int, Multiplier]) -> None:
        """Move the unknowns, and then each split term's multiplier, by x + 2 move."""


def admm(problem: Problem, options: SolverOptions) -> Iterates:
    balances = [_first_balance(problem, term) for term in problem.terms]
    if NegativeNorm.fits(problem) and options.start:
        balances[0].ratio *= _WARM
    system = _linear_step(problem, options, balances[0].ratio)
    unknowns, given = system.unknowns, options.start.duals if options.start else ()
    multipliers = {}
    for index in system.split:
        term = problem.terms[index]
        dual = given[index] if index < len(given) else np.zeros_like(term.apply(unknowns))
        multipliers[index] = Multiplier(term, np.ascontiguousarray(dual), balances[index])
    if options.native:
        use_native(multipliers, problem, options.threads)
    for count in itertools.count():
        if is_review(count):
            for each in multipliers.values():
                each.balance.review(each.term.apply(unknowns), each.dual)
        if count == 0 or is_review(count):
            system.weigh([balance.ratio for balance in balances])
        yield Iterate(
            count,
            unknowns,
            [multipliers[index].projected for index in range(len(problem.regulariser))],
            backend=multipliers[0].backend,
            details={"rho": balances[0].ratio * (problem.lam or 1.0)},
        )
        system.step(multipliers)


def _linear_step(problem: Problem, options: SolverOptions, rho: float) -> LinearStep:
    if options.native and NegativeNorm.fits(problem):
        from tvcli.solvers.admm.polynomial import PolynomialStep  # deblurring need not load numpy.polynomial

        if PolynomialStep.fits(problem, rho):
            return PolynomialStep(
                problem, options.start.unknowns[0] if options.start else None, options.threads
            )
    unknowns = list(options.start.unknowns) if options.start else problem.unknowns_from(problem.data)
    if problem.texture is None:
        return Restoring(problem, unknowns, options.threads)
    return (NegativeNorm if NegativeNorm.fits(problem) else Decomposing)(problem, unknowns, options.threads)


def _first_balance(problem: Problem, term: Term) -> Balance:
    """Each term's penalty rho follows the movement of its multiplier over that of its argument."""
    rho, function = 1 / (_FIRST_LENGTH * problem.value_range), term.function
    if isinstance(function, Censored):
        function = function.term
    if isinstance(function, Floor) and problem.floor is not None:
        return Balance(_FLOOR * rho, _BIAS)
    if isinstance(function, L2):
        bias = 1.0 if problem.forward is None else _BLUR_BIAS
        return Balance(bias / function.lam, bias)
    if isinstance(function, LocalNorm) and problem.forward:
        return Balance(_STEERED * rho, _STEERED * _BIAS)
    if isinstance(function, SquaredLength):
        rho = function.size
    elif isinstance(function, L2Ball) and function.delta and problem.forward:
        rho = 2 * math.sqrt(function.count) / function.delta
    elif isinstance(function, DataTerm):
        rho *= 10
    return Balance(rho, _BIAS)
