"""ADMM's linear step for the OSV model without transforms, so that its time does not depend on the image's sides.

With the Laplacian L, the cartoon is f + L z, and the exact step moves z by -(1 + a L^2)^-1 (z + lam G'y), where a is
rho times lam. While a is small, a polynomial of low degree comes close to that inverse. It is kept below the
inverse, so the method is preconditioned ADMM and has the same minimiser.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from tvcli.core.arrays import Array
from tvcli.core.problem import Problem
from tvcli.kernels import compiled
from tvcli.kernels.threads import bands_of_rows, in_parallel
from tvcli.solvers.admm.decomposing import OnDemand
from tvcli.solvers.admm.multipliers import RELAXATION, Multiplier

_CLOSENESS = 0.7  # picked: the polynomial is at least this share of the inverse. Closer gains little.
_STIFFEST = 100.0  # picked: from this starting a, which needs 18 terms, the transforms are used
_NODES = chebyshev.chebpts2(256)


@functools.lru_cache(16)
def inverse_series(stiffness: float) -> Array:
    """Fit the shortest Chebyshev series in x = 1 - L / 4 that lies just below 1 / (1 + stiffness L^2)."""
    system = 1 + stiffness * np.square(4 * (1 - _NODES))
    for degree in itertools.count():
        series = chebyshev.chebfit(_NODES, 1 / system, degree, w=system)
        shares = chebyshev.chebval(_NODES, series) * system
        if shares.min() >= _CLOSENESS * shares.max():
            break
    return (series / shares.max()).astype(np.float32)


def move_potential(
    series: Sequence[Array], state: Sequence[Array], lam: float, relax: float, threads: int
) -> None:
    """From the state's (f, pull, z), write its last two: z + relax m and f + L (z + 2 m), with m = -P (z + lam pull).

    Arrays are contiguous float32 of (channels, rows, columns), and P is each channel's series.
    """

    def run(rows: tuple[int, int]) -> None:
        for terms, *planes in zip(series, *state, strict=True):
            compiled("_potential").step((len(terms), *planes[0].shape, lam, relax, rows), terms, *planes)

    in_parallel(run, bands_of_rows(state[0].shape, threads), threads)


class PolynomialStep:
    """Stands in for `NegativeNorm` on a float32 plane of square pixels with mirrored borders."""

    @staticmethod
    def fits(problem: Problem, rho: float) -> bool:
        """Tell whether it can take a problem that fits `NegativeNorm`."""
        if not (problem.lam and compiled("_potential")) or problem.gradient_weights is None:
            return False
        grid = problem.grid
        plain = [grid.slope(axis) for axis in grid.axes] == [1, 1] and grid.boundary == "neumann"
        return plain and problem.data.dtype == np.float32 and rho * problem.lam < _STIFFEST

    def __init__(self, problem: Problem, start: Array | None, threads: int) -> None:
        self._problem, self._start, self._threads = problem, start, threads
        self._data = np.ascontiguousarray(problem.data)
        self._potential, self._spare, self._ahead = (np.zeros_like(self._data) for _ in range(3))
        self.unknowns = OnDemand(self._cartoon, self._field)
        self.split = [0]

    def weigh(self, penalties: Sequence[float]) -> None:
        weights = self._problem.gradient_weights
        assert self._problem.lam and weights is not None
        self._stiffness = penalties[0] * self._problem.lam * np.square(weights)
        self._series = [inverse_series(float(each)) for each in self._stiffness]

    def step(self, multipliers: dict[int, Multiplier]) -> None:
        assert self._problem.lam
        self.unknowns.forget()
        pull = multipliers[0].adjoint(0)
        if self._start is not None:
            # An unrelaxed step from a cartoon u ends at z = P (a L (u - f) - lam G'y), whatever potential u has.
            operator, factors = self._problem.texture_gradient, self._stiffness / self._problem.lam
            detail = operator.adjoint(operator.apply(self._start - self._data))
            first = pull - factors.astype(np.float32)[:, None, None] * detail
            self._start = None
            self._move(self._series, first, 1.0, self._ahead)
        self._move(self._series, pull, RELAXATION, self._ahead)
        multipliers[0].ascend([self._ahead])

    def _move(self, series: Sequence[Array], pull: Array, relax: float, ahead: Array) -> None:
        state = self._data, np.ascontiguousarray(pull), self._potential, self._spare, ahead
        move_potential(series, state, self._problem.lam or 0.0, relax, self._threads)
        self._potential, self._spare = self._spare, self._potential

    def _cartoon(self) -> Array:
        if self._start is not None:
            return self._start
        cartoon = np.empty_like(self._data)
        self._move([np.zeros(1, np.float32)] * len(cartoon), self._data, 0.0, cartoon)
        return cartoon

    def _field(self) -> Array:
        field = self._problem.texture_gradient.apply(self._potential)
        return np.negative(field, out=field)
