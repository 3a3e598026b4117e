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


class Drift:
    """Measures the rms movement between checkpoints, and sums the geometric series that the movements suggest.

    With checkpoints spaced geometrically the sum is exact for an error that falls as a power of the
    iteration count, and too large for one that falls faster.
    """

    def __init__(self, value_range: float, where: Mask | None = None) -> None:
        self.estimate = value_range
        # Earlier movement says little about the slow part of the error, which must first cross any hole.
        self.due = max(13, 0 if where is None else _ITERATIONS_PER_PIXEL * widest_hole(where))
        self._places = None if where is None else np.flatnonzero(where)
        self._previous: Array | None = None
        self._moves: list[float] = []

    def record(self, image: Array, count: int) -> None:
        self.due = max(count + 3, math.ceil(_GROWTH * count))
        samples = (
            image.copy() if self._places is None else image.reshape(len(image), -1).take(self._places, axis=1)
        )
        if self._previous is not None:
            self._previous -= samples
            self._moves.append(norm(self._previous) / math.sqrt(samples.size))
        self._previous = samples
        if len(self._moves) >= 3:
            first, second, last = self._moves[-3:]
            decay = max(second / first if first else 1.0, last / second if second else 1.0)
            decay = min(decay, _SLOWEST_DECAY)
            # A sudden lull may only mean that a fast part of the error has died and hides a slow one.
            doubt = min(_FASTEST_DECAY * self.estimate, _MOST_DOUBT * last)
            self.estimate = max(last * decay / (1 - decay), _LEAST_FACTOR * last, doubt)
