"""The multiplier of each term that ADMM splits off, in NumPy and in C."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.functions import Norm
from tvcli.core.grid import Grid
from tvcli.core.problem import Problem, Term
from tvcli.kernels import compiled
from tvcli.kernels.threads import bands_of_rows, in_parallel
from tvcli.solvers.shared.steered_sweep import SteeredSweep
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

    def __init__(self, first: Multiplier, grid: Grid, weights: Array, threads: int) -> None:
        super().__init__(first.term, first.dual, first.balance)
        self._threads, self._wraps, self._adjoint = threads, grid.wraps, first.adjoint(0)
        self._factors = [(weights * grid.slope(axis)).astype(np.float32) for axis in grid.axes]
        self.projected = self.dual.copy()

    def adjoint(self, unknown: int) -> Array:
        return self._adjoint

    def ascend(self, extrapolated: Sequence[Array]) -> None:
        image = np.ascontiguousarray(extrapolated[0])
        numbers = *image.shape, self._wraps, self.balance.ratio, RELAXATION
        arrays = image, self.dual, self.projected, self._adjoint, *self._factors

        def run(rows: tuple[int, int]) -> None:
            compiled("_split").step((*numbers, rows), *arrays)

        bands = bands_of_rows(image.shape, self._threads)
        in_parallel(run, bands, self._threads)
        for first, _ in bands:
            run((first, first))  # the pull of a band's first row


class SteeredMultiplier(Multiplier):
    """Steered TV's first term. One pass of C serves it and its `partner`, the second term."""

    backend = "native"

    def __init__(self, first: Multiplier, partner: Multiplier, kernel: SteeredSweep) -> None:
        super().__init__(first.term, first.dual, first.balance)
        self._partner, self._kernel = partner, kernel
        pull = first.adjoint(0) + partner.adjoint(0)
        self._divergence, self._extrapolated = kernel.buffers(pull)
        kernel.inside(self._divergence)[...] = pull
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
    first, grid, weights = multipliers[0], problem.grid, problem.gradient_weights
    if weights is not None and first.term.function == Norm():
        fits = len(grid.shape) == 2 and not grid.frame and len(weights) in (1, 3)
        if fits and first.dual.dtype == np.float32 and compiled("_split"):
            multipliers[0] = NativeMultiplier(first, grid, weights, threads)
    # The steered pass keeps only over-relaxed fields, and those prove nothing about denoising.
    elif problem.forward and SteeredSweep.fits(problem):
        kernel = SteeredSweep(problem, threads)
        if kernel.mix is None:
            multipliers[0] = SteeredMultiplier(first, multipliers[1], kernel)


def total_adjoint(multipliers: Iterable[Multiplier], unknown: int) -> Array:
    first, *others = (each.adjoint(unknown) for each in multipliers if unknown in each.term.operators)
    for other in others:
        first += other
    return first
