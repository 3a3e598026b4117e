"""The multiplier of each term that ADMM splits off, in NumPy and in C."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.functions import Norm
from tvcli.core.operators import Differences, channel_weights, gradient
from tvcli.core.problem import Problem, Term
from tvcli.kernels import split
from tvcli.kernels.steered import SteeredSweep
from tvcli.solvers.shared.steered_kernel import steered_sweep
from tvcli.solvers.shared.step_balance import Balance

RELAXATION = 1.8


class Multiplier:
    backend = "numpy"
    served = False  # another multiplier pulls and ascends for it

    def __init__(self, term: Term, dual: Array, balance: Balance) -> None:
        self.term, self.dual, self.balance = term, dual, balance
        self.projected = dual  # before over-relaxation, so it lies in the dual ball

    def adjoint(self, unknown: int) -> Array:
        """A'y, which the caller may overwrite."""
        return self.term.operators[unknown].adjoint(self.dual)

    def ascend(self, extrapolated: Sequence[Array]) -> None:
        self.ascend_by(self.term.apply(extrapolated))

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

    def __init__(self, first: Multiplier, gradient: Differences, weights: Array, threads: int) -> None:
        super().__init__(first.term, first.dual, first.balance)
        self._threads = threads
        self._factors = [(weights * gradient.grid.slope(axis)).tolist() for axis in gradient.grid.axes]
        self._wraps, self._adjoint = gradient.grid.wraps, gradient.adjoint(self.dual)
        self.projected = self.dual.copy()

    def adjoint(self, unknown: int) -> Array:
        return self._adjoint

    def ascend(self, extrapolated: Sequence[Array]) -> None:
        state = (self.dual, self.projected, self._adjoint)
        split.step(
            np.ascontiguousarray(extrapolated[0]),
            state,
            self._factors,
            self._wraps,
            self.balance.ratio,
            RELAXATION,
            self._threads,
        )


class SteeredMultiplier(Multiplier):
    """Steered TV's first term. One pass of C serves it and its `partner`, the second term."""

    backend = "native"

    def __init__(self, first: Multiplier, partner: Multiplier, kernel: SteeredSweep) -> None:
        super().__init__(first.term, first.dual, first.balance)
        self._partner, self._kernel = partner, kernel
        self._extrapolated, self._divergence = kernel.new_padded(), kernel.new_padded()
        kernel.inside(self._divergence)[...] = first.adjoint(0) + partner.adjoint(0)
        partner.served = True

    def adjoint(self, unknown: int) -> Array:
        return self._kernel.inside(self._divergence)

    def ascend(self, extrapolated: Sequence[Array]) -> None:
        self._kernel.inside(self._extrapolated)[...] = extrapolated[0]
        self._divergence.fill(0)
        fields, steps = (self.dual, self._partner.dual), (self.balance.ratio, self._partner.balance.ratio)
        self._kernel.ascend(self._extrapolated, fields, self._divergence, steps, RELAXATION)


def use_native(multipliers: dict[int, Multiplier], problem: Problem, threads: int) -> None:
    """Put a C pass in the place of the regulariser's NumPy steps, where there is one."""
    first = multipliers[0]
    if problem.single_norm is not None and problem.single_norm[0] == Norm():
        operator = problem.single_norm[1]
        weights = channel_weights(operator.mix, len(problem.data))
        plain = operator.stencils == gradient(operator.grid).stencils and not operator.grid.frame
        if weights is not None and plain and split.takes(first.dual[0]):
            multipliers[0] = NativeMultiplier(first, operator, weights, threads)
    # The steered pass keeps only over-relaxed fields, and those prove nothing about denoising.
    elif problem.forward and (found := steered_sweep(problem, threads)) and found[1] is None:
        multipliers[0] = SteeredMultiplier(first, multipliers[1], found[0])


def total_adjoint(multipliers: Iterable[Multiplier], unknown: int) -> Array:
    first, *others = (each.adjoint(unknown) for each in multipliers if unknown in each.term.operators)
    for other in others:
        first += other
    return first
