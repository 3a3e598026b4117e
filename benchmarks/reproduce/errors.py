"""Chambolle, Levine and Lucier, Tables 5.3 and 5.4: how far the discrete minimiser is from the continuous one.

The error is the rms difference on a 2048 x 2048 grid, with our pixels repeated. It belongs to the minimiser
and not to a solver, so the default one finds it, from a coarse start and to a proven grey level.
"""

from __future__ import annotations

import math

import numpy as np

from benchmarks.reproduce import shapes
from benchmarks.timing import rms

FINE, SIDES = 2048, (128, 256, 512)
# For each side, the errors at the distances 16, 32 and 64.
PUBLISHED = {
    ("square", "isotropic"): [(1.613, 1.889, 2.113), (0.962, 1.134, 1.249), (0.554, 0.654, 0.733)],
    ("square", "upwind"): [(1.533, 1.813, 2.045), (0.900, 1.041, 1.145), (0.508, 0.578, 0.639)],
    ("disk", "isotropic"): [(10.637, 9.223, 6.004), (7.929, 6.981, 4.542), (6.029, 5.360, 3.495)],
    ("disk", "upwind"): [(9.925, 8.312, 5.143), (7.061, 6.051, 3.795), (5.185, 4.503, 2.852)],
}


def error(shape: str, side: int, weight: float, tv: str) -> float:
    image = shapes.solve(shape, side, weight, tv, eps=1.0, multiscale=True).image
    return rms(np.kron(image, np.ones((FINE // side,) * 2)) - shapes.exact(shape, FINE, weight))


def _orders(rows: list) -> list[float]:
    return [math.log(a / b, SIDES[-1] / SIDES[0]) for a, b in zip(rows[0], rows[-1], strict=True)]


def _show(label: object, ours: list[float], published: list[float]) -> None:
    cells = (f"{a:8.3f} ({b:6.3f})" for a, b in zip(ours, published, strict=True))
    print(f"{label:>7}", *cells, flush=True)


def main() -> None:
    print("Rms error against the continuous solution: ours (published)")
    for (shape, tv), published in PUBLISHED.items():
        weights, rows = shapes.WEIGHTS[shape], []
        print(f"\n{shape}, {tv}\n   side", *(f"{f'distance {sigma}':>17}" for sigma in weights))
        for side, theirs in zip(SIDES, published, strict=True):
            rows.append([error(shape, side, weight, tv) for weight in weights.values()])
            _show(side, rows[-1], theirs)
        _show("order", _orders(rows), _orders(published))
