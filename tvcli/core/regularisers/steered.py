"""Steered TV: the sum over sites of r1 |A D u| + r2 |A H(u) A|, with a symmetric matrix A at each site.

D is the gradient and H the Hessian. A shortens the direction across an edge, and its eigenvalues are at most 1.
A symmetric matrix is stored as its diagonal, then each pair of axes once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import EllipsisType

import numpy as np

from tvcli.core.arrays import Array, dot
from tvcli.core.functions import Norm, lengths
from tvcli.core.grid import Grid, Step
from tvcli.core.operators import Operator, gradient, mix_channels
from tvcli.core.problem import Term
from tvcli.core.transforms import Basis
from tvcli.records import record

_SLAB = 1 << 15  # sites


def entries(dimensions: int) -> list[tuple[int, int]]:
    """The row and column of each stored entry of a symmetric matrix."""
    return [(a, a) for a in range(dimensions)] + list(itertools.combinations(range(dimensions), 2))


def as_rows(stored: Array | list[Array]) -> list[list[Array]]:
    dimensions = math.isqrt(2 * len(stored))
    by_place = dict(zip(entries(dimensions), stored, strict=True))
    return [[by_place[min(a, b), max(a, b)] for b in range(dimensions)] for a in range(dimensions)]


def _inner(row: list[Array], column: Array | list[Array], out: Array | None = None) -> Array:
    out = np.multiply(row[0], column[0], out=out)
    for a, b in zip(row[1:], column[1:], strict=True):
        out += a * b
    return out


def _slabs(matrices: Array) -> Iterator[tuple[EllipsisType | slice, ...]]:
    """Cuts along the first axis of the sites, so that the many products for each site stay in the cache."""
    side, *rest = matrices.shape[1:]
    step = max(_SLAB // math.prod(rest), 1)
    for start in range(0, side, step):
        yield (..., slice(start, start + step), *[slice(None)] * len(rest))


@dataclass(frozen=True, eq=False)
class LocalNorm(Norm):
    """The sum of lengths, each times its site's entry in `radii`, which takes the place of `weight`."""

    radii: Array = field(kw_only=True)

    def value(self, z: Array) -> float:
        size = lengths(z)
        if self.huber:
            small = np.minimum(size, self.huber)
            size += small * (small / (2 * self.huber) - 1)
        return dot(size, self.radii)

    def conjugate(self, y: Array) -> float:
        return self.huber * dot(np.square(lengths(y)), 1 / self.radii) / 2 if self.huber else 0.0

    def project(self, y: Array) -> None:
        size = lengths(y)
        np.maximum(size, self.radii, out=size)
        y *= np.divide(self.radii, size, out=size)

    def dual_prox(self, y: Array, step: Array | float) -> None:
        if self.huber:
            y *= self.radii / (self.radii + step * self.huber)
        self.project(y)


@record
class SteeredGradient(Operator):
    grid: Grid
    matrices: Array
    mix: Array | None = None

    def _steer(self, x: Array, out: Array | None) -> Array:
        out = np.empty_like(x) if out is None else out
        for slab in _slabs(self.matrices):
            for row, component in zip(as_rows(self.matrices[slab]), out[slab], strict=True):
                _inner(row, x[slab], component)
        return out

    def apply(self, x: Array, out: Array | None = None) -> Array:
        return self._steer(gradient(self.grid, self.mix).apply(x), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return gradient(self.grid, self.mix).adjoint(self._steer(y, None), out)

    @property
    def squared_norm(self) -> Array | float:
        return gradient(self.grid, self.mix).squared_norm

    def gram(self, basis: Basis) -> Array | float:
        return gradient(self.grid, self.mix).gram(basis)


@record
class SteeredHessian(Operator):
    """Centred second differences. In its field, the entries off the diagonal are multiplied by sqrt 2."""

    grid: Grid
    matrices: Array
    mix: Array | None = None

    def _steer(self, stored: list[Array], out: Array | None) -> Array:
        """A X A."""
        out = np.empty((len(stored), *stored[0].shape), stored[0].dtype) if out is None else out
        for slab in _slabs(self.matrices):
            rows, inner = as_rows(self.matrices[slab]), as_rows([entry[slab] for entry in stored])
            results = as_rows(out[slab])
            for a, row in enumerate(rows):
                product = [_inner(row, column) for column in inner]
                for b in range(a, len(rows)):
                    _inner(rows[b], product, results[a][b])
        return out

    def _centred(self, x: Array, axis: int, transposed: bool) -> Array:
        """Twice the centred difference."""
        forward, backward = (Step.FORWARD_T, Step.BACKWARD_T) if transposed else (Step.FORWARD, Step.BACKWARD)
        result = self.grid.step(x, axis, forward)
        result += self.grid.step(x, axis, backward)
        return result

    def _difference(self, x: Array, entry: tuple[int, int], transposed: bool, factor: float = 1.0) -> Array:
        grid = self.grid
        a, b = (grid.axes[index] for index in entry)
        if a == b:
            result = grid.step(grid.step(x, a, Step.FORWARD), a, Step.FORWARD_T)
        else:
            result = self._centred(self._centred(x, a, transposed), b, transposed)
        result *= factor * grid.slope(a) * grid.slope(b) * (-1 if a == b else 1 / 4)
        return result

    def apply(self, x: Array, out: Array | None = None) -> Array:
        on_sites = self.grid.embed(x if self.mix is None else mix_channels(self.mix, x))
        dimensions = len(self.grid.shape)
        out = self._steer([self._difference(on_sites, entry, False) for entry in entries(dimensions)], out)
        out[dimensions:] *= math.sqrt(2)
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        dimensions = len(self.grid.shape)
        steered = self._steer([*y[:dimensions], *(y[dimensions:] / math.sqrt(2))], None)
        on_sites = np.zeros_like(y[0])
        for (a, b), component in zip(entries(dimensions), steered, strict=True):
            on_sites += self._difference(component, (a, b), True, 1 if a == b else 2)
        image = np.ascontiguousarray(self.grid.crop(on_sites))
        return image if self.mix is None else mix_channels(self.mix.T, image, out)

    @property
    def squared_norm(self) -> Array | float:
        """The mixed differences vanish at the frequency where the others peak, and never make up for it."""
        channel_gain = gradient(self.grid, self.mix).squared_norm / gradient(self.grid).squared_norm
        return channel_gain * 16 * sum(self.grid.slope(a) ** 4 for a in self.grid.axes)

    def gram(self, basis: Basis) -> Array | float:
        grid = self.grid
        laplacian: Array | float = sum(grid.slope(a) ** 2 * basis.second_difference(a) for a in grid.axes)
        if basis.kind != grid.transform or basis.padded or grid.frame:
            laplacian = laplacian + max(map(grid.slope, grid.axes)) ** 2  # first differences at the border
        return gradient(grid, self.mix).gram(basis) * laplacian


def steered_terms(
    grid: Grid, mix: Array | None, matrices: Array, radii: Array, huber: float
) -> tuple[Term, ...]:
    """`radii` holds r1 and r2 on the grid's sites."""
    operators = SteeredGradient(grid, matrices, mix), SteeredHessian(grid, matrices, mix)
    return tuple(Term(LocalNorm(huber=huber, radii=r), {0: a}) for r, a in zip(radii, operators, strict=True))
