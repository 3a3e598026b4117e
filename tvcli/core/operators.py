"""Linear maps between pictures and fields."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tvcli.core.arrays import Array, pieces
from tvcli.core.grid import Grid, Step
from tvcli.core.transforms import Basis
from tvcli.records import record

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Operator(ABC):
    """`apply` and `adjoint` return an array that the caller may overwrite: `out` if they use it, or a new one."""

    @abstractmethod
    def apply(self, x: Array, out: Array | None = None) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array, out: Array | None = None) -> Array: ...

    @property
    @abstractmethod
    def squared_norm(self) -> Array | float:
        """A bound on A'A: one number, or one for each channel, shaped to broadcast over a picture."""

    def gram(self, basis: Basis) -> Array | float:
        """A bound on A'A that is diagonal in `basis`. The tighter it is, the faster ADMM runs."""
        return self.squared_norm


@record
class Identity(Operator):
    sign: float = 1.0
    squared_norm = 1.0

    def apply(self, x: Array, out: Array | None = None) -> Array:
        return np.multiply(x, self.sign, out=out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.apply(y, out)


@record
class Rotation(Operator):
    """Rotates the channels by an orthonormal matrix."""

    matrix: Array
    squared_norm = 1.0

    def apply(self, x: Array, out: Array | None = None) -> Array:
        return mix_channels(self.matrix, x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return mix_channels(self.matrix.T, y, out)


@record
class Transposed(Operator):
    operator: Operator

    def apply(self, x: Array, out: Array | None = None) -> Array:
        return self.operator.adjoint(x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.operator.apply(y, out)

    @property
    def squared_norm(self) -> Array | float:
        return self.operator.squared_norm


@dataclass(frozen=True)
class Stencil:
    """One component of a field: a factor times a chain of differences, applied left to right."""

    factor: float
    steps: tuple[tuple[int, Step], ...]


@record
class Differences(Operator):
    """A picture's field of differences, after its channels are multiplied by the matrix `mix`."""

    grid: Grid
    stencils: tuple[Stencil, ...]
    mix: Array | None = None

    def apply(self, x: Array, out: Array | None = None) -> Array:
        on_sites = self.grid.embed(x if self.mix is None else mix_channels(self.mix, x))
        out = np.empty((len(self.stencils), *on_sites.shape), x.dtype) if out is None else out
        for stencil, component in zip(self.stencils, out, strict=True):
            self._chain(on_sites, stencil.factor, stencil.steps, component)
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        direct = self.mix is None and not self.grid.frame
        on_sites = out if direct and out is not None else np.empty(y.shape[1:], y.dtype)
        for index, (stencil, component) in enumerate(zip(self.stencils, y, strict=True)):
            steps = tuple((axis, kind.transposed) for axis, kind in reversed(stencil.steps))
            if index == 0:
                self._chain(component, stencil.factor, steps, on_sites)
            else:
                on_sites += self._chain(component, stencil.factor, steps, None)
        image = np.ascontiguousarray(self.grid.crop(on_sites))
        return image if self.mix is None else mix_channels(self.mix.T, image, out)

    def _chain(
        self, x: Array, factor: float, steps: tuple[tuple[int, Step], ...], out: Array | None
    ) -> Array:
        for axis, kind in steps[:-1]:
            x = self.grid.step(x, axis, kind)
        out = self.grid.step(x, *steps[-1], out)
        if factor != 1:
            out *= factor
        return out

    @property
    def _channel_gain(self) -> Array | float:
        if self.mix is None:
            return 1.0
        if (weights := channel_weights(self.mix, len(self.mix))) is None:
            return float(np.linalg.norm(self.mix, 2)) ** 2
        return (weights**2).reshape(-1, *[1] * len(self.grid.shape))

    @property
    def squared_norm(self) -> Array | float:
        return self._channel_gain * sum(s.factor**2 * 4 ** len(s.steps) for s in self.stencils)

    def gram(self, basis: Basis) -> Array | float:
        exact_border = basis.kind == self.grid.transform and not basis.padded and not self.grid.frame
        bound: Array | float = 0.0
        for stencil in self.stencils:
            axes = [axis for axis, _ in stencil.steps]
            product = math.prod(basis.second_difference(axis) for axis in axes)
            if len(set(axes)) < len(axes) and not exact_border:
                product = product + basis.second_difference(axes[0])  # at the border it is a first difference
            bound = bound + stencil.factor**2 * product
        return self._channel_gain * bound

    def matrices(self) -> list[csr_array]:
        """Each component as a matrix from one channel's row-major pixels to the sites."""
        components = []
        for stencil in self.stencils:
            matrix = stencil.factor * self.grid.embed_matrix()
            for axis, kind in stencil.steps:
                matrix = self.grid.step_matrix(axis, kind) @ matrix
            components.append(matrix)
        return components


def channel_weights(mix: Array | None, channels: int) -> Array | None:
    """What each channel is multiplied by, or None if `mix` does more than scale them."""
    if mix is None:
        return np.ones(channels)
    return None if np.count_nonzero(mix - np.diag(np.diag(mix))) else np.diag(mix).astype(float)


def mix_channels(matrix: Array, x: Array, out: Array | None = None) -> Array:
    out = np.empty(x.shape, x.dtype) if out is None else out
    matrix, given, mixed = matrix.astype(x.dtype), x.reshape(len(x), -1), out.reshape(len(x), -1)
    for piece in pieces(given.shape[1]):
        np.matmul(matrix, given[:, piece], out=mixed[:, piece])
    return out


def gradient(grid: Grid, mix: Array | None = None) -> Differences:
    return Differences(grid, tuple(Stencil(grid.slope(a), ((a, Step.FORWARD),)) for a in grid.axes), mix)


def upwind_differences(grid: Grid, mix: Array | None = None) -> Differences:
    """u minus each neighbour: the next and then the previous one along each axis."""
    sides = ((-1, Step.FORWARD), (1, Step.BACKWARD))
    stencils = (Stencil(sign * grid.slope(a), ((a, kind),)) for a in grid.axes for sign, kind in sides)
    return Differences(grid, tuple(stencils), mix)


def second_differences(grid: Grid, mix: Array | None = None, *, mixed: bool) -> Differences:
    stencils = [Stencil(grid.slope(a) ** 2, ((a, Step.FORWARD), (a, Step.FORWARD_T))) for a in grid.axes]
    if mixed:
        for a, b in itertools.combinations(grid.axes, 2):
            stencils.append(
                Stencil(2 * grid.slope(a) * grid.slope(b), ((a, Step.FORWARD), (b, Step.FORWARD)))
            )
    return Differences(grid, tuple(stencils), mix)


@record
class SymmetricGradient(Operator):
    """The strain of a vector field on the sites: its diagonal entries, then each pair once, times sqrt 2."""

    grid: Grid

    @property
    def _entries(self) -> list[tuple[int, int, float, int, Step]]:
        """(output component, input component, factor, axis, difference)."""
        grid = self.grid
        entries = [(i, a, grid.slope(a), a, Step.FORWARD_T) for i, a in enumerate(grid.axes)]
        for i, pair in enumerate(itertools.combinations(grid.axes, 2), len(grid.shape)):
            entries += [(i, a, grid.slope(b) / math.sqrt(2), b, Step.FORWARD) for a, b in (pair, pair[::-1])]
        return entries

    def apply(self, x: Array, out: Array | None = None) -> Array:
        strain = np.zeros((math.comb(len(x) + 1, 2), *x.shape[1:]), x.dtype)
        for row, column, factor, axis, kind in self._entries:
            strain[row] += factor * self.grid.step(x[column], axis, kind)
        return strain

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        field = np.zeros((len(self.grid.shape), *y.shape[1:]), y.dtype)
        for row, column, factor, axis, kind in self._entries:
            field[column] += factor * self.grid.step(y[row], axis, kind.transposed)
        return field

    @property
    def squared_norm(self) -> float:
        return 4 * sum(self.grid.slope(a) ** 2 for a in self.grid.axes)
