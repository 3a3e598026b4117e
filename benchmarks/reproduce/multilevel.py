"""Chan and Chen: a cycle costs O(N log N).

The problem is scikit-image's `camera`, resized, under a periodic 9 x 9 Gaussian blur with noise 2. The cost
of a cycle is the CPU time between two reports of progress, and the median of six is shown.
"""

from __future__ import annotations

import math
import time

import numpy as np
import skimage.data
from scipy import ndimage

from benchmarks.timing import with_noise
from tvcli import driver
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Block, Model, build_problem
from tvcli.report import Observer, Progress

SIDES, CYCLES = (128, 256, 512, 1024), 7


class _Stopwatch(Observer):
    every_iteration = True

    def __init__(self) -> None:
        self.times: list[float] = []

    def progress(self, progress: Progress) -> None:
        self.times.append(time.process_time())


def seconds_per_cycle(side: int) -> float:
    taps = np.exp(-(np.arange(-4, 5) ** 2) / (2 * 1.5**2))
    psf = np.outer(taps, taps) / taps.sum() ** 2
    clean = ndimage.zoom(skimage.data.camera().astype(float), side / 512, order=1)
    data = with_noise(ndimage.convolve(clean, psf, mode="wrap"), 2).astype(float)
    problem = build_problem(
        Model(value_range=255.0, boundary="periodic", lam=0.2, forward=Convolution(psf)), Block(data[None])
    )
    watch = _Stopwatch()
    driver.solve(problem, driver.SolveOptions("multilevel", max_iter=CYCLES, observer=watch, watched=True))
    return float(np.median(np.diff(watch.times)))


def main() -> None:
    print("The last column is level if a cycle costs O(N log N).")
    print(f"{'side':>6}{'ms a cycle':>12}{'ns / (N log2 N)':>18}")
    for side in SIDES:
        seconds, pixels = seconds_per_cycle(side), side**2
        print(
            f"{side:6}{1e3 * seconds:12.1f}{1e9 * seconds / (pixels * math.log2(pixels)):18.1f}", flush=True
        )
