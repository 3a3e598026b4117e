"""Multifrontal Cholesky factorisation. All the fronts of one kind go through dense products together.

With two unknowns for each pixel the matrix is quasi-definite: positive definite in the first and negative
definite in the second. Then it is L S L' with S = +-1, still with no pivoting (Vanderbei, 1995).
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from tvcli.core.arrays import Array
from tvcli.solvers.socp.dissection import Box
from tvcli.solvers.socp.fronts import Fronts, Pattern

_SMALL = 24  # LAPACK inverts a factor up to this size; beyond it, products are faster


class Factors:
    """Raises LinAlgError if a pivot has the wrong sign."""

    def __init__(self, pattern: Pattern, stencils: Array) -> None:
        self._pattern = pattern
        self._blocks: list[tuple[Fronts, Array, Array]] = []
        readers = Counter(half.box for fronts in pattern.fronts for half in fronts.halves)
        updates: dict[Box, Array] = {}  # what each box's elimination takes from its surroundings' matrix
        for fronts in pattern.fronts:
            rows, size = self._band_rows(fronts, stencils, updates), fronts.band.shape[1]
            inverse = _inverse_factor(rows[..., :size], pattern.kinds)
            coupling = inverse @ rows[..., size:]
            del rows
            update = updates[fronts.box] = coupling.mT @ self._signed(coupling)
            for half in fronts.halves:
                passed = updates[half.box][half.batch]
                for row_from, row_to in half.around:
                    source, target = passed[:, row_from], update[:, row_to]
                    for column_from, column_to in half.around:
                        block = target[..., column_to]
                        block += source[..., column_from]
                readers[half.box] -= 1
                if not readers[half.box]:
                    del updates[half.box]
            self._blocks.append((fronts, inverse, coupling))

    def _band_rows(self, fronts: Fronts, stencils: Array, updates: dict[Box, Array]) -> Array:
        count, size = fronts.band.shape
        rows = np.zeros((count, size, size + fronts.around.shape[1]))
        sources = fronts.band[:, :1] * self._pattern.width + fronts.sources
        rows.reshape(count, -1)[:, fronts.places] = stencils.take(sources)
        for half in fronts.halves:
            passed = updates[half.box][half.batch]
            for row_from, row_to in half.in_band:
                source = passed[:, row_from]
                for target, runs in (rows[:, row_to], half.in_band), (rows[:, row_to, size:], half.around):
                    for column_from, column_to in runs:
                        block = target[..., column_to]
                        block -= source[..., column_from]
        return rows

    def _signed(self, rows: Array) -> Array:
        """S times the rows of a band."""
        if self._pattern.kinds == 1:
            return rows
        return np.repeat([[1.0], [-1.0]], rows.shape[1] // 2, axis=0) * rows

    def solve(self, right: Array) -> Array:
        x, halfway = right.copy(), []
        for fronts, inverse, coupling in self._blocks:
            halfway.append(inverse @ x[fronts.band][..., None])
            np.subtract.at(x, fronts.around.ravel(), (self._signed(halfway[-1]).mT @ coupling).ravel())
        for fronts, inverse, coupling in reversed(self._blocks):
            rest = halfway.pop() - coupling @ x[fronts.around][..., None]
            x[fronts.band] = (self._signed(rest).mT @ inverse)[:, 0]
        return x


def _inverse_factor(matrices: Array, kinds: int = 1) -> Array:
    """T with T M T' = S, for each M. If there are two kinds, they alternate in M, and S has the first's first."""
    size = matrices.shape[-1]
    if kinds == 1 and size <= _SMALL:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    middle = size // 2
    first, second = (
        (slice(middle), slice(middle, None)) if kinds == 1 else (slice(0, None, 2), slice(1, None, 2))
    )
    top = _inverse_factor(matrices[:, first, first])
    across = top @ matrices[:, first, second]
    rest = matrices[:, second, second] - across.mT @ across
    bottom = _inverse_factor(rest if kinds == 1 else -rest)
    inverse = np.zeros(matrices.shape)
    inverse[:, :middle, first], inverse[:, middle:, second] = top, bottom
    inverse[:, middle:, first] = bottom @ -(across.mT @ top)
    return inverse
