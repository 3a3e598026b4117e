"""An estimate of the distance that iterates have still to travel, where nothing proves it."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array, Mask, norm, widest_hole

_GROWTH = 1.3  # of the iteration count, from one checkpoint to the next
_ITERATIONS_PER_PIXEL = 4
_SLOWEST_DECAY = 0.85
_FASTEST_DECAY = 0.35
_LEAST_FACTOR, _MOST_DOUBT = 1.0, 4.0  # times the last movement
# Picked on smooth training photographs with a textured patch, against solves of 900 iterations.
_CELL, _SLOWEST_CREEP = 16, 0.9  # pixels; a decay


class Drift:
    """Measures the rms movement between checkpoints, and sums the geometric series that the movements suggest.

    With checkpoints spaced geometrically the sum is exact for an error that falls as a power of the
    iteration count, and too large for one that falls faster. A part of the image that creeps
    one way can hide behind the rest while that settles, so the series is also summed cell by cell.
    """

    def __init__(self, value_range: float, where: Mask | None = None, reach: int | None = None) -> None:
        self.estimate = value_range
        # Earlier movement says little about the slow part of the error, which must first cross any hole.
        self.due = max(
            13, 0 if where is None else _ITERATIONS_PER_PIXEL * min(widest_hole(where), reach or where.size)
        )
        self._places = None if where is None else np.flatnonzero(where)
        self._previous: Array | None = None
        self._move: Array | None = None
        self._creep = 0.0
        self.moves: list[float] = []

    def record(self, image: Array, count: int) -> None:
        self.due = max(count + 3, math.ceil(_GROWTH * count))
        samples = (
            image.copy() if self._places is None else image.reshape(len(image), -1).take(self._places, axis=1)
        )
        creep = 0.0
        if (move := self._previous) is not None:
            move -= samples
            self.moves.append(norm(move) / math.sqrt(samples.size))
            if self._places is None:
                # A solver that retunes its steps jolts one movement, so the look before counts too.
                creep = self._creep - self.moves[-1]
                self._creep = 0.0 if self._move is None else _creep(self._move, move)
                self._move, creep = move, max(creep, self._creep)
        self._previous = samples
        if len(self.moves) >= 3:
            first, second, last = self.moves[-3:]
            decay = max(second / first if first else 1.0, last / second if second else 1.0)
            decay = min(decay, _SLOWEST_DECAY)
            # A sudden lull may only mean that a fast part of the error has died and hides a slow one.
            doubt = min(_FASTEST_DECAY * self.estimate, _MOST_DOUBT * last)
            self.estimate = max(last * decay / (1 - decay), _LEAST_FACTOR * last, doubt, creep)


def _creep(before: Array, move: Array) -> float:
    """The rms distance to come, if each cell keeps the share of its movement that it kept last time."""

    def by_cell(a: Array, b: Array) -> Array:
        sums = np.einsum("c...,c...->...", a, b)
        for axis in reversed(range(sums.ndim)):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], _CELL), axis)
        return sums.astype(np.float64)

    decay = np.clip(by_cell(before, move) / (by_cell(before, before) + 1e-300), 0, _SLOWEST_CREEP)
    return math.sqrt(np.sum(by_cell(move, move) * np.square(decay / (1 - decay))) / move.size)
