"""The Newton system: a sparse matrix that is factorised in the order given, and a term of rank one."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tvcli.core.arrays import Array
from tvcli.solvers.socp.program import Part, Program


class NewtonSystem:
    """(coupling + sum of A' stiffness A) dx = right side."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._grams: dict[Part, sparse.csr_array] = {}
        self._spreads: list[tuple[Array, Array]] = []

    def factorise(self) -> None:
        """Take up the costs' stiffness. Raises ArithmeticError if rounding has made the matrix singular."""
        program = self._program
        self._factors, self._spreads = None, []
        matrix, *others = (self._sparse_share(part) for part in program.parts)
        for other in others if program.coupling is None else [*others, program.coupling]:
            matrix = matrix + other
        try:
            # Any pivoting would spoil the order, and the positive semidefinite symmetric part makes it needless.
            self._factors = splu(
                matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise ArithmeticError(str(error)) from error
        for part in program.parts:
            if part.cost.stiffness.spread is not None:
                column = part.force(part.cost.stiffness.spread)
                solved = self.solve(column)
                self._spreads.append((column, solved / (1 + column @ solved)))

    def solve(self, right: Array) -> Array:
        assert self._factors is not None
        dx = self._factors.solve(right)
        for column, solved in self._spreads:  # Sherman and Morrison
            dx -= (column @ dx) * solved
        return dx

    def _sparse_share(self, part: Part) -> sparse.csr_array:
        stiffness, matrix = part.cost.stiffness, part.matrix
        if stiffness.axis is None and stiffness.diagonal.size == 1:
            if part not in self._grams:
                self._grams[part] = sparse.csr_array(matrix.T @ matrix)
            return stiffness.diagonal.item() * self._grams[part]
        height, sites = part.offset.shape
        blocks = np.zeros((height, sites, height))
        if stiffness.axis is not None:
            np.multiply((stiffness.bend * stiffness.axis)[..., None], stiffness.axis.T, out=blocks)
        for row, diagonal in enumerate(np.broadcast_to(stiffness.diagonal, part.offset.shape)):
            blocks[row, :, row] += diagonal
        columns = np.tile(np.arange(height * sites).reshape(height, sites).T.ravel(), height)
        weights = sparse.csr_array((blocks.ravel(), columns, np.arange(0, blocks.size + 1, height)))
        return matrix.T.tocsr() @ (weights @ matrix)
