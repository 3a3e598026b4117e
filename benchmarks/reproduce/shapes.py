"""Chambolle, Levine and Lucier's square and disk on the unit square, whose continuous solutions are known."""

from __future__ import annotations

import math

import numpy as np

import tvcli

# The rms distance between data and exact solution, and the paper's lambda that gives it.
WEIGHTS = {
    "square": {16: 3.771636443, 32: 7.820179629, 64: 16.26268646},
    "disk": {16: 4.513516668, 32: 9.02703337, 64: 18.05406674},
}


def exact(shape: str, side: int, weight: float) -> np.ndarray:
    """The continuous minimiser at the pixels' centres. At weight 0 it is the data."""
    offsets = np.abs((np.arange(side) + 0.5) / side - 0.5)
    if shape == "disk":
        return (255 - 8 * weight) * (np.hypot(offsets[:, None], offsets) <= 0.25)
    depth = np.maximum(0.25 - offsets, 0)
    a, b = depth[:, None], depth
    radius = np.clip(a + b + np.sqrt(2 * a * b), 1e-12, 0.5 / (2 + math.sqrt(math.pi)))
    return np.maximum(255 - weight / radius, 0) * (a * b > 0)


def solve(shape: str, side: int, weight: float, tv: str, eps: float, **options) -> tvcli.Result:
    """To a proven rms distance of `eps` grey levels from the discrete minimiser."""
    result = tvcli.denoise(
        exact(shape, side, 0),
        lam=side * weight,
        tv=tv,
        boundary="dirichlet",
        tol=eps / 255,
        max_iter=1_000_000,
        **options,
    )
    assert result.converged
    return result
