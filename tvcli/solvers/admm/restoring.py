"""ADMM's linear step for denoising, inpainting and deblurring."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.data_terms import L2
from tvcli.core.problem import Problem
from tvcli.core.transforms import Basis, fast_shape
from tvcli.solvers.admm.multipliers import RELAXATION, Multiplier, total_adjoint


class Restoring:
    """The picture is kept as a spectrum. Any field beside it takes a plain gradient step."""

    def __init__(self, problem: Problem, unknowns: list[Array], threads: int) -> None:
        grid, self._data_index = problem.grid, len(problem.regulariser)
        basis = Basis(grid.transform, grid.shape, grid.shape, threads)
        if problem.forward is not None and problem.forward.boundary == "free":
            # No term sees the padding, so it is just more unknowns, and any fast size will do.
            basis = Basis("fft", grid.shape, fast_shape(grid.shape), threads)
        self._problem, self.unknowns, self._basis = problem, unknowns, basis
        padding = [(0, 0), *((0, size - side) for size, side in zip(basis.size, basis.shape, strict=True))]
        self._spectrum = basis.forward(np.pad(unknowns[0], padding, "edge"))
        symbol = problem.forward.symbol(basis) if problem.forward else None
        self._symbol = self._factor(1.0 if symbol is None else symbol)
        self._conjugate = self._symbol.conj()
        whole = problem.missing is None and problem.burnt is None and problem.data.shape[1:] == basis.size
        self._folded = (
            isinstance(problem.misfit, L2) and whole and (problem.forward is None or symbol is not None)
        )
        self._spectral = None if symbol is None or self._folded else self._data_index
        self.split = [i for i in range(len(problem.terms)) if not (self._folded and i == self._data_index)]
        self._grams = [
            np.asarray(term.operators[0].gram(basis), problem.data.dtype) if 0 in term.operators else 0.0
            for term in problem.terms
        ]
        if self._folded:
            assert problem.lam
            self._adjoint = basis.forward(problem.data) * self._conjugate / problem.lam
            self._stiffness = self._factor(self._grams[self._data_index] / problem.lam)

    def _factor(self, values: Array | float) -> Array:
        """Cast to the spectrum's type, since NumPy multiplies complex by real at half the speed."""
        return np.asarray(values, self._spectrum.dtype)

    def weigh(self, penalties: Sequence[float]) -> None:
        terms = self._problem.terms
        # A term of two unknowns is bounded by twice the sum of its parts.
        metric = sum(penalties[i] * len(terms[i].operators) * self._grams[i] for i in self.split)
        self._inverse = self._factor(
            -RELAXATION / (metric + self._stiffness.real if self._folded else metric)
        )
        loads = [
            rho * len(t.operators) * float(np.max(t.operators[1].squared_norm))
            for rho, t in zip(penalties, terms, strict=True)
            if 1 in t.operators
        ]
        self._field_step = 1 / sum(loads) if loads else 0.0

    def step(self, multipliers: dict[int, Multiplier]) -> None:
        problem, basis, symbol, spectral = self._problem, self._basis, self._symbol, self._spectral
        direct = [multipliers[i] for i in self.split if i != spectral and not multipliers[i].served]
        move = basis.forward(total_adjoint(direct, 0))
        if spectral is not None:
            part = basis.forward(multipliers[spectral].dual)
            part *= self._conjugate
            move += part
        if self._folded:
            move += self._stiffness * self._spectrum
            move -= self._adjoint
        move *= self._inverse
        self._spectrum += move
        move *= 2 / RELAXATION - 1
        move += self._spectrum
        if spectral is not None:
            multipliers[spectral].ascend_by(basis.inverse(symbol * move, problem.data.shape[1:]))
        extrapolated = [basis.inverse(move)]
        self.unknowns[0] -= extrapolated[0]
        self.unknowns[0] *= 1 - RELAXATION / 2
        self.unknowns[0] += extrapolated[0]
        if problem.has_field:
            field_move = total_adjoint(direct, 1) * -self._field_step
            extrapolated.append(self.unknowns[1] + 2 * field_move)
            self.unknowns[1] += RELAXATION * field_move
        for multiplier in direct:
            multiplier.ascend(extrapolated)
