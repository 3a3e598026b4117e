"""True error against time for every algorithm, drawn into out/error-against-time.png.

The picture is a 128 x 128 part of scikit-image's `camera` with noise 20. No one model suits every algorithm,
so there is a panel for each of three. A point is one whole call on one thread, at some tolerance: its CPU
time, and its rms distance from a far more accurate solution.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import skimage.data
from matplotlib.figure import Figure

import tvcli
from benchmarks.timing import rms, with_noise
from tvcli.options.catalog import ALGORITHMS, Algorithm

OUTPUT = Path("out/error-against-time.png")
TOLERANCES = (2e-2, 6e-3, 2e-3, 6e-4, 2e-4, 6e-5, 2e-5)
LONGEST = 1.0  # seconds; after a call this long, no tighter tolerance is tried
# Each panel's options, and those of its reference solution.
PANELS = {
    "Isotropic TV, lambda 15": ({"tv": "isotropic", "lam": 15}, {"algorithm": "socp", "tol": 1e-6}),
    "Anisotropic TV, lambda 15": ({"tv": "anisotropic", "lam": 15}, {"algorithm": "socp", "tol": 1e-6}),
    "Aujol's decomposition, lambda 2, mu 20": (
        {"tv": "isotropic", "model": "aujol", "lam": 2, "mu": 20},
        {"algorithm": "admm", "tol": 3e-5},
    ),
}


def _solve(noisy: np.ndarray, options: dict) -> np.ndarray:
    if "model" in options:
        return tvcli.decompose(noisy, jobs=1, **options).cartoon
    return tvcli.denoise(noisy, jobs=1, **options).image


def _takes(row: Algorithm, options: dict) -> bool:
    job = options["model"] in row.models if "model" in options else "denoise" in row.jobs
    return job and options["tv"] in row.regularisers


def _points(noisy: np.ndarray, exact: np.ndarray, options: dict) -> Iterator[tuple[float, float]]:
    _solve(noisy, {**options, "max_iter": 1})  # imports are not the algorithm's time
    for tol in TOLERANCES:
        began = time.process_time()
        image = _solve(noisy, {**options, "tol": tol})
        seconds = time.process_time() - began
        yield seconds, rms(image - exact)
        if seconds > LONGEST:
            return


def main() -> None:
    noisy = with_noise(skimage.data.camera()[100:228, 180:308], 20).astype(float)
    figure = Figure(figsize=(15, 5), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharex=True, sharey=True)
    print("CPU ms of the quickest call that came within 0.1 grey levels")
    for axes, (title, (options, reference)) in zip(panels, PANELS.items(), strict=True):
        exact, quickest = _solve(noisy, options | reference), []
        for index, row in enumerate(ALGORITHMS.values()):
            if _takes(row, options):
                points = list(_points(noisy, exact, {**options, "algorithm": row.name}))
                axes.loglog(*zip(*points, strict=True), "o-", color=f"C{index}", markersize=4, label=row.name)
                near = [seconds for seconds, error in points if error <= 0.1]
                quickest.append(f"{row.name} {1e3 * min(near):.0f}" if near else f"{row.name} -")
        print(f"{title}: {', '.join(quickest)}", flush=True)
        axes.set(title=title, xlabel="CPU seconds")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left")
    panels[0].set_ylabel("rms error, grey levels")
    OUTPUT.parent.mkdir(exist_ok=True)
    figure.savefig(OUTPUT, dpi=110)
    print(f"Wrote {OUTPUT}")
