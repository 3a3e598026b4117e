"""Goldfarb and Yin: iteration counts, the gain from nested dissection, and tiles; then a race with Clarabel.

The paper's pictures are not ours: this is scikit-image's `camera`, resized, with noise 20. Times are wall times.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import skimage.data
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

import tvcli
from benchmarks.timing import rms, with_noise
from tvcli.core.model import Block, Model, build_problem
from tvcli.solvers.socp.cholesky import Factors
from tvcli.solvers.socp.program import conic_form

NOISE, LAM, OVERLAP = 20, 13.33, 12
TIGHT = 1e-5  # about the relative gap of 1e-8 at which general conic solvers stop
PUBLISHED_ITERATIONS = {64: 15, 100: 16, 252: 17, 256: 16, 350: 16, 512: 16}
# For each count of tiles along a side: mean and largest difference, percentage above 1, and iterations.
PUBLISHED_TILES = {4: (0.04, 1.31, 0.0008, "17-20"), 8: (0.08, 1.47, 0.0015, "13-19")}

T = TypeVar("T")


def image(side: int) -> np.ndarray:
    clean = ndimage.zoom(skimage.data.camera().astype(float), side / 512, order=1)
    return with_noise(clean, NOISE).astype(float)


def timed(call: Callable[..., T], *arguments: object, **keywords: object) -> tuple[float, T]:
    began = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - began, result


def iteration_counts() -> None:
    print(
        f"Iterations at --sigma {NOISE} --tau 1\n{'side':>6}{'default tol':>13}{f'tol {TIGHT:g}':>11}  published"
    )
    for side, published in PUBLISHED_ITERATIONS.items():
        loose, tight = (
            tvcli.denoise(image(side), sigma=NOISE, tau=1, algorithm="socp", tol=tol) for tol in (None, TIGHT)
        )
        assert loose.converged and tight.converged
        print(f"{side:6}{loose.iterations:13}{tight.iterations:11}{published:11}", flush=True)


def dissection_gain(side: int = 512) -> None:
    """On a matrix with the Newton matrix's pattern; the values make no difference to the work."""
    program = conic_form(build_problem(Model(value_range=255.0, lam=LAM), Block(image(side)[None])))
    slopes, pattern, pixels = program.parts[0].matrix, program.pattern, side**2
    both = slopes[:pixels] + slopes[pixels:]
    matrix = sparse.csc_array(slopes.T @ slopes + both.T @ both + sparse.eye_array(pixels))
    order = np.concatenate([fronts.band.ravel() for fronts in pattern.fronts])

    def superlu(matrix: sparse.csc_array, ordering: str) -> float:
        return timed(splu, matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})[0]

    times = {
        "SuperLU, minimum degree": superlu(matrix, "MMD_AT_PLUS_A"),
        "SuperLU, nested dissection": superlu(matrix[order][:, order], "NATURAL"),
        "our fronts, nested dissection": timed(Factors, pattern, pattern.stencils(matrix))[0],
    }
    print(f"\nOne factorisation at {side} x {side}. Published: nested dissection saves 30% of a whole solve.")
    for name, seconds in times.items():
        print(f"  {name:31}{seconds:6.2f} s, saving {1 - seconds / times['SuperLU, minimum degree']:4.0%}")


def as_in_the_paper(f: np.ndarray, count: int) -> tuple[np.ndarray, list[int]]:
    """Equal tiles that overlap by OVERLAP pixels, and each give up half of that."""
    side = (len(f) + OVERLAP * (count - 1)) / count
    spans = [(round(i * (side - OVERLAP)), round(i * (side - OVERLAP) + side)) for i in range(count)]
    joined, iterations = np.empty_like(f), []
    for corner in itertools.product(spans, spans):
        window = tuple(slice(*span) for span in corner)
        kept = tuple(slice(OVERLAP // 2 if start else 0, None) for start, _ in corner)
        tile = tvcli.denoise(f[window], lam=LAM, algorithm="socp", tol=TIGHT)
        joined[window][kept] = tile.image[kept]
        iterations.append(tile.iterations)
    return joined, iterations


def tiles() -> None:
    f = image(512)
    whole = tvcli.denoise(f, lam=LAM, algorithm="socp", tol=TIGHT).image

    def show(name: str, mean: float, largest: float, percent: float, iterations: str) -> None:
        print(f"  {name:22}{mean:9.4f}{largest:9.2f}{percent:11.4f}{iterations:>12}", flush=True)

    def compare(name: str, tiled: np.ndarray, iterations: str) -> None:
        difference = np.abs(tiled - whole)
        show(name, difference.mean(), difference.max(), 100 * np.mean(difference > 1), iterations)

    print(f"\nTiles against the whole 512 x 512 picture, at --lambda {LAM}")
    print(f"{'':24}{'mean':>9}{'largest':>9}{'% above 1':>11}{'iterations':>12}")
    for count, published in PUBLISHED_TILES.items():
        joined, iterations = as_in_the_paper(f, count)
        compare(f"{count} x {count}, overlap {OVERLAP}", joined, f"{min(iterations)}-{max(iterations)}")
        show("  published", *published)
    tiled = tvcli.denoise(f, lam=LAM, algorithm="socp", tol=TIGHT, tile=128)
    compare("--tile 128", tiled.image, f"up to {tiled.iterations}")


def by_clarabel(
    f: np.ndarray, lam: float | None = None, sigma: float | None = None
) -> tuple[np.ndarray, float]:
    """The minimiser, and the share of the time that was Clarabel's own."""
    import cvxpy as cp

    began = time.perf_counter()
    step = sparse.diags_array([[-1.0] * (len(f) - 1) + [0.0], [1.0] * (len(f) - 1)], offsets=[0, 1])
    u, same = cp.Variable(f.size), sparse.eye_array(len(f))
    slopes = cp.vstack([sparse.kron(step, same, "csr") @ u, sparse.kron(same, step, "csr") @ u])
    variation, residual = cp.sum(cp.norm(slopes, axis=0)), u - f.ravel()
    if lam is None:
        problem = cp.Problem(cp.Minimize(variation), [cp.norm(residual) <= sigma * len(f)])
    else:
        problem = cp.Problem(cp.Minimize(cp.sum_squares(residual) / 2 + lam * variation))
    problem.solve(solver=cp.CLARABEL, max_threads=1)
    return u.value.reshape(f.shape), problem.solver_stats.solve_time / (time.perf_counter() - began)


def race(side: int = 256) -> None:
    f = image(side)
    by_clarabel(f[:8, :8], lam=LAM)  # loading CVXPY is not part of the race
    print(f"\n{side} x {side} at tol {TIGHT:g}, against CVXPY with Clarabel at its defaults")
    for number, tau in ({"lam": LAM}, None), ({"sigma": NOISE}, 1):
        ours, result = timed(tvcli.denoise, f, **number, tau=tau, algorithm="socp", tol=TIGHT)
        theirs, (exact, share) = timed(by_clarabel, f, **number)
        print(
            f"  {next(iter(number)):6}{ours:5.1f} s against {theirs:5.1f} s ({share:.0%} of it in Clarabel): "
            f"{theirs / ours:.1f} times as fast; rms difference {rms(result.image - exact):.4f}",
            flush=True,
        )


def main() -> None:
    iteration_counts()
    dissection_gain()
    tiles()
    race()
