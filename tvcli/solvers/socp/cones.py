"""Second-order cones {x: |x[1:]| <= x[0]}, one in each column. With a single row they are the half-lines x >= 0."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.records import record

_SPREAD = 10  # a cone is far from the central path if its gap is off by this factor


def inner(a: Array, b: Array) -> Array:
    return np.einsum("km,km->m", a, b)


def lorentz(a: Array, b: Array) -> Array:
    """a0 b0 - a1.b1. For a = b it is the determinant, which is positive inside the cone."""
    return a[0] * b[0] - inner(a[1:], b[1:])


def product(a: Array, b: Array) -> Array:
    """The Jordan product (a.b, a0 b1 + b0 a1)."""
    result = a[0] * b
    result[1:] += b[0] * a[1:]
    result[0] = inner(a, b)
    return result


def quotient(r: Array, v: Array) -> Array:
    """The x with product(v, x) = r."""
    head = lorentz(v, r) / lorentz(v, v)
    result = r - head * v
    result /= v[0]
    result[0] = head
    return result


def into_range(x: Array, low: float, high: float) -> Array:
    """The change that brings the eigenvalues x0 +- |x1| into a range, but lowers none by more than `high`."""
    length = np.sqrt(inner(x[1:], x[1:]))
    upper, lower = (np.maximum(np.clip(e, low, high) - e, -high) for e in (x[0] + length, x[0] - length))
    change = x * ((upper - lower) / np.maximum(2 * length, np.finfo(float).tiny))
    change[0] = (upper + lower) / 2
    return change


def longest_step(x: Array, direction: Array) -> float:
    """How far all columns can go before one leaves its cone."""
    determinant, mixed = lorentz(x, x), lorentz(x, direction)
    root = np.sqrt(np.maximum(mixed * mixed - determinant * lorentz(direction, direction), 0))
    rate = float(np.max((root - mixed) / determinant, initial=0))
    return 1 / rate if rate else math.inf


@record
class Scaling:
    """The Nesterov-Todd matrix W, for which W z = W^-1 s. Its square is size^2 (2 w w' - diag(1, -1, ...))."""

    w: Array
    size: Array

    @classmethod
    def between(cls, slack: Array, dual: Array) -> Scaling:
        slack_size, dual_size = np.sqrt(lorentz(slack, slack)), np.sqrt(lorentz(dual, dual))
        a, b = slack / slack_size, dual / dual_size
        w = a - b
        w[0] = a[0] + b[0]
        w /= np.sqrt(2 + 2 * inner(a, b))
        return cls(w, np.sqrt(slack_size / dual_size))

    def apply(self, x: Array) -> Array:
        return self._boost(x, 1, self.size)

    def undo(self, x: Array) -> Array:
        return self._boost(x, -1, 1 / self.size)

    def _boost(self, x: Array, sign: int, size: Array) -> Array:
        w = self.w
        along = inner(w[1:], x[1:])
        result = (sign * x[0] + along / (1 + w[0])) * w
        result += x
        result[0] = w[0] * x[0] + sign * along
        result *= size
        return result


@record
class Move:
    slack: Array
    dual: Array


class Pair:
    """Slacks and their duals, both inside the cones. On the central path s.z = share * centre in each."""

    def __init__(self, slack: Array, dual: Array, share: float = 1.0) -> None:
        self.slack, self.dual, self.share = slack, dual, share
        self._rescale()

    def _rescale(self) -> None:
        self.scaling = Scaling.between(self.slack, self.dual)
        self._scaled = self.scaling.apply(self.dual)

    @property
    def degree(self) -> float:
        return self.share * self.slack.shape[1]

    @property
    def gap(self) -> float:
        return float(inner(self.slack, self.dual).sum())

    def target(self, centre: float, predicted: Move | None) -> Array:
        """The right side of ds + W^2 dz = target. Mehrotra's correction needs the `predicted` move."""
        if predicted is None:
            return -self.slack
        scaling = self.scaling
        wanted = product(scaling.undo(predicted.slack), scaling.apply(predicted.dual))
        wanted[0] -= centre * self.share
        result = scaling.apply(quotient(wanted, self._scaled))
        result += self.slack
        return np.negative(result, out=result)

    def centring(self, centre: float, move: Move, step: float) -> Array:
        """What to add to the target, for the cones that this step would carry far from the central path."""
        scaling, middle = self.scaling, centre * self.share
        extrapolated = product(
            scaling.undo(self.slack + step * move.slack), scaling.apply(self.dual + step * move.dual)
        )
        return scaling.apply(
            quotient(into_range(extrapolated, middle / _SPREAD, middle * _SPREAD), self._scaled)
        )

    def longest_step(self, move: Move) -> float:
        return min(longest_step(self.slack, move.slack), longest_step(self.dual, move.dual))

    def advance(self, move: Move, step: float) -> None:
        self.slack += step * move.slack
        self.dual += step * move.dual
        self._rescale()
