"""ADMM's linear steps for a cartoon u and a texture G'g."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.functions import SquaredLength
from tvcli.core.problem import Problem
from tvcli.core.transforms import Basis
from tvcli.solvers.admm.multipliers import RELAXATION, Multiplier, total_adjoint


def _spectra(problem: Problem, threads: int) -> tuple[Basis, Array, Array]:
    """Give the grid's basis, and in it the spectra of G'G for the cartoon's variation and for the texture."""
    basis = Basis(problem.grid.transform, problem.grid.shape, problem.grid.shape, threads)
    operators = problem.regulariser[0].operators[0], problem.texture_gradient
    cartoon, texture = (np.asarray(operator.gram(basis), problem.data.dtype) for operator in operators)
    return basis, cartoon, texture


class Decomposing:
    """The step for any texture model. It solves for the move of u + G'g first, which makes the system diagonal."""

    def __init__(self, problem: Problem, unknowns: list[Array], threads: int) -> None:
        self.unknowns, self.split = unknowns, [0, 1, 2]
        self._gradient, self._texture_gradient = problem.regulariser[0].operators[0], problem.texture_gradient
        self._basis, self._gram, self._laplacian = _spectra(problem, threads)

    def weigh(self, penalties: Sequence[float]) -> None:
        self._penalties = cartoon, data, field = penalties
        self._inverse = -1 / (cartoon * self._gram * (1 + data / field * self._laplacian) + data)

    def step(self, multipliers: dict[int, Multiplier]) -> None:
        (cartoon, data, field), gradient, basis = self._penalties, self._texture_gradient, self._basis
        on_cartoon, on_field = (total_adjoint(multipliers.values(), unknown) for unknown in (0, 1))
        on_cartoon += (
            cartoon / field * self._gradient.adjoint(self._gradient.apply(gradient.adjoint(on_field)))
        )
        sum_move = basis.inverse(basis.forward(on_cartoon) * self._inverse)
        field_move = (on_field + data * gradient.apply(sum_move)) / -field
        moves = [sum_move - gradient.adjoint(field_move), field_move]
        extrapolated = [x + 2 * move for x, move in zip(self.unknowns, moves, strict=True)]
        for x, move in zip(self.unknowns, moves, strict=True):
            x += RELAXATION * move
        for multiplier in multipliers.values():
            multiplier.ascend(extrapolated)


class NegativeNorm:
    """If u + G'g = f and g costs its square, g drops out: the cost is (f - u).(G'G)^-1 (f - u) / (2 lam)."""

    @staticmethod
    def fits(problem: Problem) -> bool:
        squared = isinstance(problem.texture, SquaredLength) and not problem.texture.non_negative
        return squared and problem.delta == 0 and problem.missing is None

    def __init__(self, problem: Problem, unknowns: list[Array], threads: int) -> None:
        self._problem = problem
        self._basis, self._gram, self._laplacian = _spectra(problem, threads)
        self._change = self._basis.forward(unknowns[0] - problem.data)  # the spectrum of u - f
        self._change *= self._laplacian > 0
        self.unknowns = OnDemand(self._cartoon, self._field)
        self.split = [0]

    def weigh(self, penalties: Sequence[float]) -> None:
        assert self._problem.lam
        self._weighted = self._problem.lam * self._laplacian
        self._inverse = -1 / (1 + penalties[0] * self._weighted * self._gram)

    def step(self, multipliers: dict[int, Multiplier]) -> None:
        self.unknowns.forget()
        move = self._basis.forward(multipliers[0].adjoint(0))
        move *= self._weighted
        move += self._change
        move *= self._inverse
        self._change += RELAXATION * move
        move *= 2 - RELAXATION
        move += self._change
        extrapolated = self._basis.inverse(move)
        extrapolated += self._problem.data
        multipliers[0].ascend([extrapolated])

    def _cartoon(self) -> Array:
        return self._problem.data + self._basis.inverse(self._change.copy())

    def _field(self) -> Array:
        potential = self._change / np.where(self._laplacian > 0, -self._laplacian, 1)
        return self._problem.texture_gradient.apply(self._basis.inverse(potential))


class OnDemand(Sequence[Array]):
    """Unknowns that are computed when they are read, since most iterations need neither cartoon nor field."""

    def __init__(self, *makers: Callable[[], Array]) -> None:
        self._makers, self._made = makers, dict[int, Array]()

    def forget(self) -> None:
        self._made.clear()

    def __len__(self) -> int:
        return len(self._makers)

    def __getitem__(self, index: Any) -> Any:
        if index not in self._made:
            self._made[index] = self._makers[index]()
        return self._made[index]
