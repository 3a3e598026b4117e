"""Data terms. Each is divided by lam, so that a regulariser's dual ball is the same in every problem."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, dot, norm, total
from tvcli.core.functions import Function, cutting_level
from tvcli.records import record


@record
class DataTerm(Function):
    """Compares a prediction with `data` wherever it is not `missing`. There, `data` holds a finite guess."""

    data: Array
    missing: Mask | None

    @cached_property
    def seen(self) -> Array | None:
        """1 where observed, else 0."""
        return None if self.missing is None else (~self.missing).astype(self.data.dtype)

    @cached_property
    def count(self) -> int:
        """Observed samples."""
        return self.data.size - (
            0 if self.missing is None else len(self.data) * int(np.count_nonzero(self.missing))
        )

    def observed(self, x: Array) -> Array:
        """Zero the missing samples, in place."""
        if self.seen is not None:
            x *= self.seen
        return x

    def residual(self, z: Array) -> Array:
        """Data minus prediction; 0 where missing."""
        return self.observed(self.data - z)

    @abstractmethod
    def prox_move(self, z: Array, step: Array | float) -> Array:
        """How far the proximal map moves `z`."""

    def prox(self, z: Array, step: Array | float) -> None:
        z += self.prox_move(z, step)

    def dual_prox(self, y: Array, step: float) -> None:
        y /= step
        np.multiply(self.prox_move(y, 1 / step), -step, out=y)


@record
class L2(DataTerm):
    lam: float

    def value(self, z: Array) -> float:
        residual = self.residual(z)
        return dot(residual, residual) / (2 * self.lam)

    def prox(self, z: Array, step: Array | float) -> None:
        if self.missing is None:  # with no temporary
            z -= self.data
            z *= self.lam / (step + self.lam)
            z += self.data
        else:
            super().prox(z, step)

    def prox_move(self, z: Array, step: Array | float) -> Array:
        move = self.residual(z)
        move *= step / (step + self.lam)
        return move


@record
class L2Ball(DataTerm):
    """The residual's norm is at most `delta`. At 0 the observed samples are fixed."""

    delta: float

    def value(self, z: Array) -> float:
        return 0.0

    def prox_move(self, z: Array, step: Array | float) -> Array:
        move = self.residual(z)
        if self.delta > 0:
            move *= self._share(move, step)
        return move

    def _share(self, residual: Array, step: Array | float) -> Array | float:
        """How much of the residual to remove. With a step for each channel, Newton finds the multiplier."""
        size = norm(residual)
        if size <= self.delta or isinstance(step, float):
            return max(1 - self.delta / size, 0.0) if size else 0.0
        steps = np.ravel(step).astype(float)
        squares, multiplier = np.array([dot(plane, plane) for plane in residual]), 0.0
        for _ in range(8):
            kept = squares / (1 + multiplier * steps) ** 2
            slope = (kept * steps / (1 + multiplier * steps)).sum()
            multiplier += (np.sqrt(kept.sum()) / self.delta - 1) * kept.sum() / slope
        return (multiplier * step / (1 + multiplier * step)).astype(residual.dtype)


@record
class L1(DataTerm):
    lam: float

    def value(self, z: Array) -> float:
        return total(np.abs(self.residual(z))) / self.lam

    def prox_move(self, z: Array, step: Array | float) -> Array:
        move = self.residual(z)
        return np.clip(move, -step / self.lam, step / self.lam, out=move)


@record
class L1Ball(DataTerm):
    """The absolute residuals add up to at most `delta`."""

    delta: float

    def value(self, z: Array) -> float:
        return 0.0

    def prox_move(self, z: Array, step: Array | float) -> Array:
        move = self.residual(z)
        if isinstance(step, float):
            limit: Array | float = cutting_level(np.abs(move), self.delta)
        else:
            limit = step * cutting_level(np.abs(move), self.delta, step)
        return np.clip(move, -limit, limit, out=move)


@record
class Poisson(DataTerm):
    """The sum of z - f + f log(f / z)."""

    lam: float

    def value(self, z: Array) -> float:
        tiny = np.finfo(z.dtype).tiny
        z = np.maximum(z, tiny)
        logs = np.log(np.maximum(self.data, tiny)) - np.log(z)
        return total(self.observed(z - self.data + self.data * logs)) / self.lam

    def prox_move(self, z: Array, step: Array | float) -> Array:
        weight = step / self.lam
        half = (z - weight) / 2
        product = weight * self.data
        larger = np.sqrt(half * half + product) + np.abs(half)
        # The positive root, without subtracting nearly equal numbers.
        root = np.where(half >= 0, larger, product / np.maximum(larger, np.finfo(z.dtype).tiny))
        return self.observed(root - z)


@record
class Censored(DataTerm):
    """A data term for saturated samples: where the data are `burnt`, a brighter prediction costs nothing.

    With a `rotation`, from the channels of `burnt` to the data's, the term must be a sum of squares.
    """

    term: DataTerm
    burnt: Mask
    rotation: Array | None

    @cached_property
    def _pixels(self) -> tuple[tuple[Any, ...], Array, Mask]:
        index: tuple[Any, ...] = (slice(None), *np.nonzero(self.burnt.any(axis=0)))
        return index, self.data[index], self.burnt[index]

    def _capped(self, z: Array) -> Array:
        index, data, burnt = self._pixels
        rotation = np.eye(len(z)) if self.rotation is None else self.rotation
        capped = z.copy()
        capped[index] -= rotation @ (np.maximum(rotation.T @ (z[index] - data), 0) * burnt)
        return capped

    def value(self, z: Array) -> float:
        return self.term.value(self._capped(z))

    def prox_move(self, z: Array, step: Array | float) -> Array:
        return self.term.prox_move(self._capped(z), step)
