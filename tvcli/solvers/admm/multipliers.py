"""The multiplier of each term that ADMM splits off, in NumPy and in C."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.balance import Balance
from tvcli.core.functions import Norm
from tvcli.core.operators import Differences, gradient
from tvcli.core.problem import Term
from tvcli.kernels import split

RELAXATION = 1.8


class Multiplier:
    backend = "numpy"

    def __init__(self, term: Term, dual: Array, balance: Balance) -> None:
        self.term, self.dual, self.balance = term, dual, balance
        self.projected = dual  # before over-relaxation, so it lies in the dual ball

    def pull(self, unknown: int) -> Array:
        """A'y, which the caller may overwrite."""
        return self.term.operators[unknown].adjoint(self.dual)

    def ascend(self, ahead: Sequence[Array]) -> None:
        self.ascend_by(self.term.apply(ahead))

    def ascend_by(self, argument: Array) -> None:
        """`argument` is the term's linear map of x + 2 move. It is overwritten and kept."""
        rho, self.projected = self.balance.ratio, argument
        argument *= rho
        argument += self.dual
        self.term.function.dual_prox(argument, rho)
        self.dual -= argument
        self.dual *= 1 - RELAXATION
        self.dual += argument


class NativeMultiplier(Multiplier):
    """Isotropic TV. The pass that updates y also makes the next step's A'y."""

    backend = "native"

    def __init__(self, term: Term, dual: Array, balance: Balance, slopes: Differences) -> None:
        super().__init__(term, np.ascontiguousarray(dual), balance)
        weights = np.ones(dual.shape[1]) if slopes.mix is None else np.diag(slopes.mix)
        self._factors = [(weights * slopes.grid.slope(axis)).tolist() for axis in slopes.grid.axes]
        self._wraps, self._pull = slopes.grid.wraps, slopes.adjoint(self.dual)
        self.projected = self.dual.copy()

    def pull(self, unknown: int) -> Array:
        return self._pull

    def ascend(self, ahead: Sequence[Array]) -> None:
        state = (self.dual, self.projected, self._pull)
        split.step(
            np.ascontiguousarray(ahead[0]), state, self._factors, self._wraps, self.balance.ratio, RELAXATION
        )


def make_multiplier(term: Term, dual: Array, balance: Balance, native: bool) -> Multiplier:
    slopes = term.operators.get(0)
    if native and term.function == Norm() and len(term.operators) == 1 and isinstance(slopes, Differences):
        diagonal = slopes.mix is None or slopes.channel_weights is not None
        plain = slopes.stencils == gradient(slopes.grid).stencils and not slopes.grid.frame
        if diagonal and plain and split.takes(dual[0]):
            return NativeMultiplier(term, dual, balance, slopes)
    return Multiplier(term, dual, balance)


def total_pull(multipliers: Iterable[Multiplier], unknown: int) -> Array:
    first, *others = (each.pull(unknown) for each in multipliers if unknown in each.term.operators)
    for other in others:
        first += other
    return first
