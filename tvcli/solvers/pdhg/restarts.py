"""Restarting from the average when the iterates circle the solution (Applegate and others, 2021).

Inside a large hole, waves between the picture and its dual field take tens of thousands of iterations to
die away. Their average over a few periods is already still.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.solvers.shared.step_balance import glimpse

PERIOD = 16  # iterations between the states that are averaged
_FIRST = 128  # most solves end sooner, and never pay for the sums
_EPOCH = 0.33  # of the iterations so far
_DIRECTNESS = 0.6  # distance covered over distance travelled, below which the path counts as circling


class Restarts:
    def __init__(self) -> None:
        self._sums: list[Array] = []
        self._path: list[Array] = []
        self._end = 0.0

    def visit(self, state: Sequence[Array], count: int) -> None:
        """May overwrite the state, whose first array is the picture."""
        if count < _FIRST or count % PERIOD:
            return
        if not self._sums:
            self._sums = [np.zeros_like(part) for part in state]
        if self._path:
            for total, part in zip(self._sums, state, strict=True):
                total += part
            self._path.append(glimpse(state[0]))
        if count < self._end:
            return
        if self._path and self._circles():
            for total, part in zip(self._sums, state, strict=True):
                np.divide(total, len(self._path) - 1, out=part)
        for total in self._sums:
            total.fill(0)
        self._path, self._end = [glimpse(state[0])], (1 + _EPOCH) * count

    def _circles(self) -> bool:
        travelled = np.linalg.norm(np.diff(self._path, axis=0), axis=1).sum()
        return bool(np.linalg.norm(self._path[-1] - self._path[0]) < _DIRECTNESS * travelled)
