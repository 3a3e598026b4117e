"""What every linear step of ADMM shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from tvcli.core.arrays import Array
from tvcli.core.problem import Problem
from tvcli.core.transforms import Basis, fast_shape
from tvcli.solvers.admm.multipliers import Multiplier


class LinearStep(Protocol):
    split: list[int]  # the terms that have a multiplier

    @property
    def unknowns(self) -> Sequence[Array]: ...

    def weigh(self, penalties: Sequence[float]) -> None:
        """Take each term's rho."""

    def step(self, multipliers: dict[int, Multiplier]) -> None:
        """Move the unknowns, and then each split term's multiplier, by x + 2 move."""


def basis_for(problem: Problem, threads: int) -> Basis:
    shape = problem.grid.shape
    if problem.forward is not None and problem.forward.boundary == "free":
        # No term sees the padding, so it is just more unknowns, and any fast size will do.
        return Basis("fft", shape, fast_shape(shape), threads)
    return Basis(problem.grid.transform, shape, shape, threads)
