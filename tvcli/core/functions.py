"""Convex functions of a field: the regularisers' norms, and the costs of a texture's field."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, dot, norm, total
from tvcli.records import record


class Function(ABC):
    """Both proximal maps work in place. A step is a number, or an array that broadcasts over the argument."""

    @abstractmethod
    def value(self, z: Array) -> float:
        """Evaluate the function. A constraint counts as met, and gives 0."""

    @abstractmethod
    def prox(self, z: Array, step: Array | float) -> None: ...

    def dual_prox(self, y: Array, step: float) -> None:
        """The conjugate's proximal map, by Moreau's identity."""
        z = y / step
        self.prox(z, 1 / step)
        z *= step
        y -= z


def lengths(field: Array, joint: bool = True) -> Array:
    """At each site, the length over channels and components, or over channels for each component."""
    squares = np.einsum("kc...,kc...->..." if joint else "kc...,kc...->k...", field, field)
    return np.sqrt(squares, out=squares) if joint else np.sqrt(squares, out=squares)[:, None]


@dataclass(frozen=True)
class Norm(Function):
    """The sum of lengths, times `weight`. It may count only positive entries, or round its kink (Huber)."""

    weight: float = 1.0
    joint: bool = True
    one_sided: bool = False
    huber: float = 0.0

    def value(self, z: Array) -> float:
        size = lengths(np.maximum(z, 0) if self.one_sided else z, self.joint)
        if not self.huber:
            return self.weight * total(size)
        small = np.minimum(size, self.huber)
        return self.weight * (total(size - small) + dot(small, small) / (2 * self.huber))

    def conjugate(self, y: Array) -> float:
        """Evaluate the convex conjugate at a `y` in the dual ball."""
        return self.huber * dot(y, y) / (2 * self.weight) if self.huber else 0.0

    def project(self, y: Array) -> None:
        """Project `y` onto the dual ball, in place."""
        if self.one_sided:
            np.maximum(y, 0, out=y)
        if not self.joint and y.shape[1] == 1:
            np.clip(y, -self.weight, self.weight, out=y)
            return
        size = lengths(y, self.joint)
        np.clip(size, self.weight, np.inf, out=size)
        y /= size if self.weight == 1 else size / self.weight

    def dual_prox(self, y: Array, step: Array | float) -> None:
        if self.huber:
            y /= 1 + step * self.huber / self.weight
        self.project(y)

    def prox(self, z: Array, step: Array | float) -> None:
        y = z / step
        self.dual_prox(y, 1 / step)
        y *= step
        z -= y


@record
class Floor(Function):
    """No entry is below `least`."""

    least: Array | float

    def value(self, z: Array) -> float:
        return 0.0

    def prox(self, z: Array, step: Array | float) -> None:
        np.maximum(z, self.least, out=z)

    def dual_prox(self, y: Array, step: float) -> None:
        y -= step * self.least
        np.minimum(y, 0, out=y)


@record
class FieldCost(Function):
    """A cost on the lengths of a texture's field, whose entries may be held non-negative."""

    size: float
    non_negative: bool = False

    @abstractmethod
    def shrink(self, length: Array, step: float) -> Array:
        """The lengths after a proximal step."""

    def prox(self, z: Array, step: Array | float) -> None:
        if self.non_negative:
            np.maximum(z, 0, out=z)
        length = lengths(z)
        z *= self.shrink(length, float(step)) / np.maximum(length, np.finfo(z.dtype).tiny)


class BoundedLength(FieldCost):
    """No length is above `size`."""

    def value(self, z: Array) -> float:
        return 0.0

    def shrink(self, length: Array, step: float) -> Array:
        return np.minimum(length, self.size)


class TotalLength(FieldCost):
    def value(self, z: Array) -> float:
        return self.size * total(lengths(z))

    def shrink(self, length: Array, step: float) -> Array:
        return np.maximum(length - step * self.size, 0)


class SquaredLength(FieldCost):
    """Half the sum of squared lengths, times `size`."""

    def value(self, z: Array) -> float:
        return self.size * dot(z, z) / 2

    def shrink(self, length: Array, step: float) -> Array:
        return length / (1 + step * self.size)


class LargestLength(FieldCost):
    def value(self, z: Array) -> float:
        return self.size * float(lengths(z).max())

    def shrink(self, length: Array, step: float) -> Array:
        return np.minimum(length, cutting_level(length, step * self.size))


class BoundedRmsLength(FieldCost):
    """The rms of the lengths is at most `size`."""

    def value(self, z: Array) -> float:
        return 0.0

    def shrink(self, length: Array, step: float) -> Array:
        radius = self.size * math.sqrt(length.size)
        return length * (radius / max(norm(length), radius))


def cutting_level(sizes: Array, excess: float, scales: Array | None = None) -> float:
    """The level t >= 0 at which `sizes` exceed t * `scales` by `excess` in all (Michelot's iteration)."""
    above, each = sizes.reshape(-1), None if scales is None else np.broadcast_to(scales, sizes.shape).ravel()
    while True:
        level = max((total(above) - excess) / (above.size if each is None else total(each)), 0.0)
        remaining = above > (level if each is None else level * each)
        if np.count_nonzero(remaining) in (0, above.size):
            return level
        above, each = above[remaining], None if each is None else each[remaining]
