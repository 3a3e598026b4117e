"""Weighing primal steps against dual ones by how far each side has lately moved (Applegate and others, 2021)."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array

_GLIMPSE = 20_000  # samples that stand for a whole array
_MOST_CHANGE = 4.0


def is_review(count: int) -> bool:
    """Reviews grow rarer and end, so the method's proof of convergence holds from the last one on."""
    return 4 <= count <= 4096 and count & (count - 1) == 0


class Balance:
    """Follows the ratio of a dual array's movement to a primal array's, times `bias`."""

    def __init__(self, ratio: float, bias: float) -> None:
        self.ratio, self._bias = ratio, bias
        self._previous: list[Array] = []

    def review(self, primal: Array, dual: Array) -> None:
        latest = [glimpse(primal), glimpse(dual)]
        if self._previous:
            primal_move, dual_move = (
                math.sqrt(whole.size * np.mean(np.square(new - old)))
                for whole, new, old in zip((primal, dual), latest, self._previous, strict=True)
            )
            if primal_move > 0 and dual_move > 0:
                change = math.sqrt(self._bias * dual_move / primal_move / self.ratio)
                self.ratio *= min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)
        self._previous = latest


def glimpse(values: Array) -> Array:
    """An even sample of an array."""
    stride = values.size // _GLIMPSE + 1
    while math.gcd(stride, values.shape[-1]) > 1:  # or it would see only a few columns
        stride += 1
    return values.reshape(-1)[::stride].astype(np.float64)
