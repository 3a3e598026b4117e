"""The Newton system: a matrix on the grid, and a term of rank one for each cost that ties all sites together."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tvcli.core.arrays import Array
from tvcli.solvers.socp.cholesky import Factors
from tvcli.solvers.socp.program import Part, Program

_SHIFTS = (
    1e-15,
    1e-13,
    1e-11,
    1e-9,
)  # shares of the diagonal, added to keep rounding from turning a pivot's sign


class NewtonSystem:
    """(coupling + sum of A' stiffness A) dx = right side. Negating the multipliers' rows makes it symmetric."""

    def __init__(self, program: Program) -> None:
        self._program, pattern = program, program.pattern
        self._signs = np.resize([1.0, -1.0][: pattern.kinds], pattern.size)
        self._coupling = 0.0 if program.coupling is None else pattern.stencils(program.coupling)
        self._grams: dict[Part, Array] = {}
        # If one front holds a whole tiny picture, its block is singular until the multipliers are eliminated.
        self._shifts = list(_SHIFTS[-1:] if pattern.kinds > len(pattern.fronts) else _SHIFTS)
        self._factors: Factors | None = None
        self._spreads: list[tuple[Array, Array]] = []

    def stencils(self) -> Array:
        """The matrix at the costs' present stiffness, without the terms of rank one."""
        stencils = self._share(self._program.parts[0])
        for part in self._program.parts[1:]:
            stencils += self._share(part)
        stencils += self._coupling
        # Nothing depends on a fixed pixel or on a missing sample's multiplier, so they may as well stand alone.
        diagonal = self._program.pattern.diagonal
        stencils[diagonal] += stencils[diagonal] == 0
        stencils *= self._signs[:, None]
        return stencils

    def factorise(self) -> None:
        """Raises ArithmeticError if rounding has made the matrix singular."""
        pattern, stencils = self._program.pattern, self.stencils()
        self._factors, self._spreads = None, []
        while self._factors is None:
            if not self._shifts:
                raise ArithmeticError("the Newton matrix is singular")
            stencils[pattern.diagonal] *= 1 + self._shifts[0]
            try:
                self._factors = Factors(pattern, stencils)
            except np.linalg.LinAlgError:
                del self._shifts[0]
        for part in self._program.parts:
            if (stiffness := part.cost.stiffness).spread is not None:
                column = part.force(stiffness.spread)
                solved = self.solve(column)
                self._spreads.append((column, solved / (stiffness.sign + column @ solved)))

    def solve(self, right: Array) -> Array:
        assert self._factors is not None
        dx = self._factors.solve(self._signs * right)
        for column, solved in self._spreads:  # Sherman and Morrison
            dx -= (column @ dx) * solved
        return dx

    def _share(self, part: Part) -> Array:
        stiffness, matrix, pattern = part.cost.stiffness, part.matrix, self._program.pattern
        if stiffness.axis is None:
            if stiffness.diagonal.size > 1:
                weights = sparse.diags_array(np.broadcast_to(stiffness.diagonal, part.offset.shape).ravel())
                return pattern.stencils(part.transposed @ (weights @ matrix))
            if part not in self._grams:
                self._grams[part] = pattern.stencils(part.transposed @ matrix)
            return stiffness.diagonal.item() * self._grams[part]
        height, sites = part.offset.shape
        blocks = np.zeros((height, sites, height))
        np.multiply((stiffness.bend * stiffness.axis)[..., None], stiffness.axis.T, out=blocks)
        for row, diagonal in enumerate(np.broadcast_to(stiffness.diagonal, part.offset.shape)):
            blocks[row, :, row] += diagonal
        columns = np.tile(np.arange(height * sites).reshape(height, sites).T.ravel(), height)
        weights = sparse.csr_array((blocks.ravel(), columns, np.arange(0, blocks.size + 1, height)))
        return pattern.stencils(part.transposed @ (weights @ matrix))
