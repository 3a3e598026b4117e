"""The linear system of a step: H = B' diag(w) B + curvature K'K."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from tvcli.core.arrays import Array
from tvcli.core.problem import Problem

_NARROW_BLUR = 9  # taps; K'K of a wider one fills the factors in
_MOST_FACTORED = 1_200_000  # pixels; the factors then take about 1.7 GB
_ACCURACY = 1e-3
_MOST_STEPS = {True: 40, False: 3000}  # of conjugate gradients, by whether factors guide them

Solve = Callable[[Array], Array]


class Newton:
    """B and K on row-major pixels. K'K is formed only if the blur is narrow."""

    def __init__(self, problem: Problem) -> None:
        assert problem.single_norm is not None
        self.differences = sparse.vstack(problem.single_norm[1].matrices(), format="csr")
        self._blur = blur = problem.blur
        self._shape = problem.data.shape
        self._factored = problem.data.size <= _MOST_FACTORED
        self._direct = self._factored and (blur is None or blur.psf.size <= _NARROW_BLUR)
        if blur is not None and self._direct:
            matrix = blur.matrix()
            self._gram = matrix.T @ matrix
        else:
            # K'K's eigenvalues run from 1 to nearly 0, and their mean is the square of this.
            gain = 1.0 if blur is None else float(np.linalg.norm(blur.psf))
            self._gram = gain * sparse.eye_array(problem.data.size)

    def blur(self, x: Array) -> Array:
        return x if self._blur is None else self._blur.apply(x.reshape(self._shape)).reshape(-1)

    def blur_adjoint(self, y: Array) -> Array:
        return y if self._blur is None else self._blur.adjoint(y.reshape(self._shape)).reshape(-1)

    def inverse(self, weights: Array, curvature: float) -> Solve:
        """Give a solver of H: sparse factors, or conjugate gradients preconditioned with a multiple of I for K'K."""
        stiffness = self.differences.T @ sparse.diags_array(weights) @ self.differences
        near = (stiffness + curvature * self._gram).tocsc()
        guide = _factorise(near) if self._factored else sparse.diags_array(1 / near.diagonal()).dot
        if self._direct:
            return guide

        def product(x: Array) -> Array:
            return stiffness @ x + curvature * self.blur_adjoint(self.blur(x))

        exact, guess = (LinearOperator(near.shape, action, dtype=float) for action in (product, guide))
        return lambda right: cg(exact, right, rtol=_ACCURACY, maxiter=_MOST_STEPS[self._factored], M=guess)[0]


def _factorise(matrix: sparse.csc_array) -> Solve:
    """Factorise without pivoting, which a positive definite matrix does not need and which spoils the ordering."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
