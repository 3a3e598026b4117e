"""The alternating direction method of multipliers, over-relaxed, with its linear step solved by FFT or DCT.

It is written in its primal-dual form (Esser, Zhang and Chan, 2010), which stores no split variables:

    move = -M^-1 (sum of A'y);   y = prox(y + rho A (x + 2 move));   M = sum of rho A'A

Where a border keeps A'A from being diagonal, M is a diagonal bound on it, and the method is the preconditioned
ADMM of Bredies and Sun (2017). A quadratic data term that is diagonal joins M and needs no multiplier.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.balance import Balance, is_review
from tvcli.core.functions import SquaredLength
from tvcli.core.misfits import Ball, Misfit, Squares
from tvcli.core.problem import Problem, Term
from tvcli.core.spectral import Basis, fast_shape
from tvcli.solvers import Iterate, Iterates, Setup

_RELAXATION = 1.8
_FIRST_LENGTH = 0.12  # 1 / rho at the start, as a share of the data's range
_BIAS = 0.7
_BLUR_BIAS = 0.25  # most of a blur's spectrum is far below 1, and wants a softer tie to the data


def admm(problem: Problem, setup: Setup) -> Iterates:
    start = setup.start
    unknowns = list(start.unknowns) if start else problem.unknowns_from(problem.data)
    system = (_Decomposing if problem.texture else _Restoring)(problem, unknowns, setup.threads)
    duals = dict(enumerate(start.duals)) if start else {}
    for index in system.split:
        duals.setdefault(index, np.zeros_like(problem.terms[index].apply(unknowns)))
    projected = [duals[index].copy() for index in range(len(problem.regulariser))]
    balances = [_first_balance(problem, term) for term in problem.terms]
    system.weigh([balance.ratio for balance in balances])
    count = 0
    while True:
        yield Iterate(count, unknowns, projected, details={"rho": balances[0].ratio * (problem.lam or 1.0)})
        for index, new in system.step(duals):
            rho = balances[index].ratio
            new *= rho
            new += duals[index]
            problem.terms[index].function.dual_prox(new, rho)
            duals[index] -= new
            duals[index] *= 1 - _RELAXATION
            duals[index] += new
            if index < len(projected):
                projected[index] = new
        count += 1
        if is_review(count):
            for index in system.split:
                balances[index].review(problem.terms[index].apply(unknowns), duals[index])
            system.weigh([balance.ratio for balance in balances])


def _first_balance(problem: Problem, term: Term) -> Balance:
    """Each term's penalty rho follows the movement of its multiplier over that of its argument."""
    rho, function = 1 / (_FIRST_LENGTH * problem.value_range), term.function
    if isinstance(function, Squares):
        bias = 1.0 if problem.blur is None else _BLUR_BIAS
        return Balance(bias / function.lam, bias)
    if isinstance(function, SquaredLength):
        rho = function.size
    elif isinstance(function, Ball) and function.delta and problem.blur:
        rho = 2 * math.sqrt(function.count) / function.delta
    elif isinstance(function, Misfit):
        rho *= 10
    return Balance(rho, _BIAS)


def _basis(problem: Problem, threads: int) -> Basis:
    shape = problem.grid.shape
    if problem.blur is not None and problem.blur.boundary == "free":
        # No term sees the padding, so it is just more unknowns, and any fast size will do.
        return Basis("fft", shape, fast_shape(shape), threads)
    return Basis(problem.grid.transform, shape, shape, threads)


class _Restoring:
    """The linear step for a picture, kept as a spectrum, and for any field beside it."""

    def __init__(self, problem: Problem, unknowns: list[Array], threads: int) -> None:
        self._problem, self._unknowns, self._basis = problem, unknowns, _basis(problem, threads)
        basis, self._data_index = self._basis, len(problem.regulariser)
        padding = [(0, 0), *((0, size - side) for size, side in zip(basis.size, basis.shape, strict=True))]
        self._spectrum = basis.forward(np.pad(unknowns[0], padding, "edge"))
        symbol = problem.blur.symbol(basis) if problem.blur else None
        self._symbol = np.asarray(1.0 if symbol is None else symbol, self._spectrum.dtype)
        whole = problem.missing is None and problem.data.shape[1:] == basis.size
        self._folded = (
            isinstance(problem.misfit, Squares) and whole and (problem.blur is None or symbol is not None)
        )
        self._spectral = None if symbol is None or self._folded else self._data_index
        self.split = [i for i in range(len(problem.terms)) if not (self._folded and i == self._data_index)]
        self._grams = [
            self._real(term.operators[0].gram(basis)) if 0 in term.operators else 0.0
            for term in problem.terms
        ]
        if self._folded:
            assert problem.lam
            self._pull = basis.forward(problem.data) * np.conj(self._symbol) / problem.lam
            self._stiffness = self._grams[self._data_index] / problem.lam

    def _real(self, values: Array | float) -> Array:
        return np.asarray(values, self._problem.data.dtype)

    def weigh(self, penalties: Sequence[float]) -> None:
        terms = self._problem.terms
        # A term of two unknowns is bounded by twice the sum of its parts.
        metric = sum(penalties[i] * len(terms[i].operators) * self._grams[i] for i in self.split)
        self._inverse = -1 / self._real(metric + self._stiffness if self._folded else metric)
        loads = [
            rho * len(t.operators) * float(np.max(t.operators[1].squared_norm))
            for rho, t in zip(penalties, terms, strict=True)
            if 1 in t.operators
        ]
        self._field_step = 1 / sum(loads) if loads else 0.0

    def step(self, duals: dict[int, Array]) -> Sequence[tuple[int, Array]]:
        """Move the unknowns, and give each split term's value at x + 2 move."""
        problem, basis, symbol, spectral = self._problem, self._basis, self._symbol, self._spectral
        pulls = {i: duals[i] for i in self.split if i != spectral}
        move = basis.forward(_adjoint_sum(problem, pulls, 0))
        if spectral is not None:
            part = basis.forward(duals[spectral])
            part *= np.conj(symbol)
            move += part
        if self._folded:
            move += self._stiffness * self._spectrum
            move -= self._pull
        move *= self._inverse
        self._spectrum += _RELAXATION * move
        move *= 2 - _RELAXATION
        move += self._spectrum
        values = (
            [] if spectral is None else [(spectral, basis.inverse(symbol * move, problem.data.shape[1:]))]
        )
        ahead = [basis.inverse(move)]
        self._unknowns[0] -= ahead[0]
        self._unknowns[0] *= 1 - _RELAXATION / 2
        self._unknowns[0] += ahead[0]
        if problem.has_field:
            field_move = _adjoint_sum(problem, pulls, 1) * -self._field_step
            ahead.append(self._unknowns[1] + 2 * field_move)
            self._unknowns[1] += _RELAXATION * field_move
        return [(i, problem.terms[i].apply(ahead)) for i in pulls] + values


class _Decomposing:
    """The linear step for a cartoon u and a field g. Solving for the move of u + G'g first makes it diagonal."""

    def __init__(self, problem: Problem, unknowns: list[Array], threads: int) -> None:
        self._problem, self._unknowns, self._basis = problem, unknowns, _basis(problem, threads)
        self._slopes = problem.regulariser[0].operators[0]
        self._laplacian = np.asarray(self._slopes.gram(self._basis), problem.data.dtype)
        self.split = [0, 1, 2]

    def weigh(self, penalties: Sequence[float]) -> None:
        self._penalties = cartoon, data, field = penalties
        self._inverse = -1 / (cartoon * self._laplacian * (1 + data / field * self._laplacian) + data)

    def step(self, duals: dict[int, Array]) -> Sequence[tuple[int, Array]]:
        (cartoon, data, field), slopes, basis = self._penalties, self._slopes, self._basis
        on_cartoon, on_field = (_adjoint_sum(self._problem, duals, unknown) for unknown in (0, 1))
        on_cartoon += cartoon / field * slopes.adjoint(slopes.apply(slopes.adjoint(on_field)))
        sum_move = basis.inverse(basis.forward(on_cartoon) * self._inverse)
        field_move = (on_field + data * slopes.apply(sum_move)) / -field
        moves = [sum_move - slopes.adjoint(field_move), field_move]
        ahead = [x + 2 * move for x, move in zip(self._unknowns, moves, strict=True)]
        for x, move in zip(self._unknowns, moves, strict=True):
            x += _RELAXATION * move
        return [(index, term.apply(ahead)) for index, term in enumerate(self._problem.terms)]


def _adjoint_sum(problem: Problem, duals: dict[int, Array], unknown: int) -> Array:
    operators = {index: problem.terms[index].operators.get(unknown) for index in duals}
    first, *others = (operator.adjoint(duals[index]) for index, operator in operators.items() if operator)
    for other in others:
        first += other
    return first
