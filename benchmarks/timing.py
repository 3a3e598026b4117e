"""What the benchmarks share: clocks, a memory meter, noise and errors."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable

import numpy as np


def best_time(
    call: Callable[[], object], runs: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The least time, in seconds."""
    times = []
    for _ in range(runs):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def peak_bytes(call: Callable[[], object]) -> int:
    """The most that NumPy and Python held at once, beyond what they held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_noise(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    """Rounded and clipped to 8 bits, as a file would be."""
    noisy = clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape, np.float32)
    return noisy.round().clip(0, 255).astype(np.uint8)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def fewest(enough: Callable[[int], bool], first: int = 20) -> int:
    """The least count that is enough, to within 5%."""
    low, high = 0, first
    while not enough(high):
        low, high = high, 2 * high
    while high - low > max(0.05 * high, 1):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
