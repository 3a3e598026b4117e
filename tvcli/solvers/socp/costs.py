"""Convex costs in conic form. Each is a function of a field a, with a column for each site, and has a dual p.

A cost solves its own share of the Newton equations, site by site, and is left with dp = push + stiffness da.
A one-sided cost sees only the positive part of a: it is the plain cost of a + shift, with shift >= 0 and p >= 0.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, dot
from tvcli.records import record
from tvcli.solvers.socp.cones import Move, Pair, inner

Targets = Mapping[Pair, Array]
Moves = dict[Pair, Move]

_INSIDE = 0.7  # a one-sided cost starts this far from the axis of its cones to their surface
_SIGN_SHARE = 0.5  # a half-line's barrier has half the degree of a cone's


@record
class Stiffness:
    """diag(diagonal), plus bend * axis axis' within each site, plus sign * spread spread' over all sites."""

    diagonal: Array
    bend: Array | None = None
    axis: Array | None = None
    spread: Array | None = None
    sign: float = 1.0

    def apply(self, a: Array) -> Array:
        result = self.diagonal * a
        if self.axis is not None:
            result += self.bend * inner(self.axis, a) * self.axis
        if self.spread is not None:
            result += self.sign * dot(self.spread, a) * self.spread
        return result


class Cost(ABC):
    """`start` comes first. Each Newton step then calls `linearise`, and `push` and `moves` for each direction."""

    stiffness: Stiffness

    def __init__(self, size: float, one_sided: bool = False) -> None:
        self.size, self.one_sided = size, one_sided
        self.pairs: list[Pair] = []

    @abstractmethod
    def start(self, a: Array, centre: float) -> None:
        """Take a point inside the cones, where each one's gap is about `centre`."""

    @abstractmethod
    def dual(self, a: Array) -> Array: ...

    @abstractmethod
    def linearise(self, a: Array) -> None: ...

    @abstractmethod
    def push(self, a: Array, targets: Targets) -> Array: ...

    @abstractmethod
    def moves(self, a: Array, targets: Targets, da: Array, dp: Array) -> Moves: ...

    @property
    def lam(self) -> float | None:
        """For a constraint, the weight of the penalised problem with the same solution (Theorem 5.1)."""
        return None

    def gap(self, a: Array) -> float:
        return sum(pair.gap for pair in self.pairs)

    def _start_signs(self, shift: Array, dual: float) -> None:
        self._signs = Pair(shift.reshape(1, -1).copy(), np.full((1, shift.size), dual), _SIGN_SHARE)
        self.pairs.append(self._signs)

    def _shifted(self, a: Array, targets: Targets | None = None) -> Array:
        """Add a one-sided cost's shift to `a`. With `targets`, add the shift that a step with dp = 0 would reach."""
        if not self.one_sided:
            return a
        shift = self._signs.slack if targets is None else self._signs.slack + targets[self._signs]
        return a + shift.reshape(a.shape)

    def _give(self, a: Array) -> Array:
        """How far the shift falls for each unit that p rises."""
        return np.square(self._signs.scaling.size).reshape(a.shape) if self.one_sided else np.zeros((1, 1))

    def _sign_moves(self, targets: Targets, dp: Array) -> Moves:
        if not self.one_sided:
            return {}
        signs, rise = self._signs, dp.reshape(1, -1)
        return {signs: Move(targets[signs] - np.square(signs.scaling.size) * rise, rise)}


class Quadratic(Cost):
    """|a|^2 / (2 size)."""

    def start(self, a: Array, centre: float) -> None:
        if self.one_sided:
            self._start_signs(np.full(a.shape, math.sqrt(centre * self.size)), math.sqrt(centre / self.size))

    def dual(self, a: Array) -> Array:
        return self._signs.dual.reshape(a.shape) if self.one_sided else a / self.size

    def linearise(self, a: Array) -> None:
        self.stiffness = Stiffness(1 / (self.size + self._give(a)))

    def push(self, a: Array, targets: Targets) -> Array:
        return self.stiffness.apply(self._shifted(a, targets) - self.size * self.dual(a))

    def moves(self, a: Array, targets: Targets, da: Array, dp: Array) -> Moves:
        return self._sign_moves(targets, dp)


class Conic(Cost):
    """A cone for each column, with the slack (t, a) and the dual (z0, -p). Subclasses tie down t or z0."""

    cones: Pair

    def _start_cones(self, a: Array, room: float, price: float, share: float = 1.0) -> None:
        """The slack starts as (room, about 0): the iteration draws it towards a, as it does every residual."""
        slack, dual = np.zeros((2, 1 + len(a), a.shape[1]))
        slack[0], dual[0] = room, price
        if self.one_sided:
            lean = _INSIDE / math.sqrt(len(a))
            slack[1:], dual[1:] = lean * room, -lean * price
            self._start_signs(slack[1:], lean * price)
        self.cones = Pair(slack, dual, share)
        self.pairs.append(self.cones)

    def dual(self, a: Array) -> Array:
        return -self.cones.dual[1:]

    def gap(self, a: Array) -> float:
        astray = self._shifted(a) - self.cones.slack[1:]
        return super().gap(a) + float(self.cones.dual[0] @ np.sqrt(inner(astray, astray)))

    def _bias(self, a: Array, targets: Targets) -> Array:
        return self._shifted(a, targets) - self.cones.slack[1:] - targets[self.cones][1:]

    def _all_moves(
        self, a: Array, targets: Targets, da: Array, dp: Array, dt: Array | float, dz0: Array | float
    ) -> Moves:
        moves = self._sign_moves(targets, dp)
        slack, dual = np.empty((2, *self.cones.slack.shape))
        slack[0], slack[1:] = dt, self._shifted(a) - self.cones.slack[1:] + da
        dual[0], dual[1:] = dz0, -dp
        if self.one_sided:
            slack[1:] += moves[self._signs].slack.reshape(a.shape)
        return moves | {self.cones: Move(slack, dual)}

    def _scaled(self, a: Array) -> tuple[Array, Array, Array, Array]:
        """With W^2's lower block plus the give written as D + 2 e w1 w1': e, 1/D, w1/D and a denominator.

        The last is 2 w0^2 - 1 - 2 e w1.(w1/D), in a form that subtracts nothing.
        """
        scaling, give = self.cones.scaling, self._give(a)
        e, w1 = np.square(scaling.size), scaling.w[1:]
        inverse = 1 / (e + give)
        axis = inverse * w1
        return e, inverse, axis, 1 + 2 * inner(give * axis, w1)


class SumOfLengths(Conic):
    """size * sum of t, with |a| <= t at each site."""

    def start(self, a: Array, centre: float) -> None:
        room = centre / self.size
        slack, dual = np.zeros((2, 1 + len(a), a.shape[1]))
        slack[1:], dual[0] = a, self.size
        if self.one_sided:
            lean = _INSIDE / math.sqrt(len(a))
            shift = np.maximum(-a, 0) + room
            slack[1:] += shift
            dual[1:] = -lean * self.size
            self._start_signs(shift, lean * self.size)
        slack[0] = np.sqrt(inner(slack[1:], slack[1:])) + room
        self.cones = Pair(slack, dual)
        self.pairs.append(self.cones)

    def linearise(self, a: Array) -> None:
        e, inverse, axis, rest = self._scaled(a)
        w = self.cones.scaling.w
        factor = e / (1 + 2 * e * inner(axis, w[1:]))
        self._slope, self._slackness = 2 * w[0] * factor * axis, factor * rest  # dt by da, and by -dz0
        if len(a) == 1 and not self.one_sided:
            self.stiffness = Stiffness(factor * inverse * inverse)
        else:
            self.stiffness = Stiffness(inverse, -2 * factor, axis)

    def push(self, a: Array, targets: Targets) -> Array:
        return self.stiffness.apply(self._bias(a, targets))

    def moves(self, a: Array, targets: Targets, da: Array, dp: Array) -> Moves:
        return self._all_moves(a, targets, da, dp, self._rise(a, targets, da), 0.0)

    def _rise(self, a: Array, targets: Targets, da: Array) -> Array:
        """dt, if z0 stands still."""
        return targets[self.cones][0] + inner(self._slope, da + self._bias(a, targets))


class SumOfLengthsAtMost(SumOfLengths):
    """The t add up to `size`. All sites share one z0, which makes a term of rank one."""

    def start(self, a: Array, centre: float) -> None:
        room = self.size / a.shape[1]
        self._start_cones(a, room, centre / room)

    def linearise(self, a: Array) -> None:
        super().linearise(a)
        self.stiffness = replace(self.stiffness, spread=self._slope / math.sqrt(self._slackness.sum()))

    def push(self, a: Array, targets: Targets) -> Array:
        return super().push(a, targets) + targets[self.cones][0].sum() / self._slackness.sum() * self._slope

    def moves(self, a: Array, targets: Targets, da: Array, dp: Array) -> Moves:
        rise = self._rise(a, targets, da)
        dz0 = rise.sum() / self._slackness.sum()
        return self._all_moves(a, targets, da, dp, rise - dz0 * self._slackness, dz0)

    @property
    def lam(self) -> float:
        return 1 / float(self.cones.dual[0, 0])


class WholeNorm(SumOfLengths):
    """size * |a|, for a field that is one column. Like NormAtMost, it counts for a small cone for each entry."""

    def start(self, a: Array, centre: float) -> None:
        self._start_cones(a, len(a) * centre / self.size, self.size, share=len(a))

    def linearise(self, a: Array) -> None:
        super().linearise(a)
        dense = self.stiffness
        assert dense.bend is not None
        self.stiffness = Stiffness(dense.diagonal, spread=np.sqrt(-dense.bend) * dense.axis, sign=-1.0)

    @property
    def lam(self) -> float:
        return self.size / float(self.cones.slack[0, 0])


class LengthsAtMost(Conic):
    """t = size at each site."""

    def start(self, a: Array, centre: float) -> None:
        self._start_cones(a, self.size, centre / self.size)

    def linearise(self, a: Array) -> None:
        e, inverse, axis, rest = self._scaled(a)
        w = self.cones.scaling.w
        q = 2 * w[0] * w[0] - 1
        self._tilt, self._firmness = 2 * w[0] / q * w[1:], 1 / (e * q)
        self.stiffness = Stiffness(inverse, 2 * e / rest, axis)

    def push(self, a: Array, targets: Targets) -> Array:
        return self.stiffness.apply(self._bias(a, targets) + targets[self.cones][0] * self._tilt)

    def moves(self, a: Array, targets: Targets, da: Array, dp: Array) -> Moves:
        dz0 = self._firmness * targets[self.cones][0] + inner(self._tilt, dp)
        return self._all_moves(a, targets, da, dp, 0.0, dz0)


class NormAtMost(LengthsAtMost):
    """The large cone: the whole field is one column. It counts for as much as a small cone for each entry."""

    def start(self, a: Array, centre: float) -> None:
        self._start_cones(a, self.size, len(a) * centre / self.size, share=len(a))

    def linearise(self, a: Array) -> None:
        super().linearise(a)
        dense = self.stiffness
        assert dense.bend is not None
        self.stiffness = Stiffness(dense.diagonal, spread=np.sqrt(dense.bend) * dense.axis)

    @property
    def lam(self) -> float:
        return self.size / float(self.cones.dual[0, 0])
