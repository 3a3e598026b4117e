"""ADMM's linear step for the OSV model, as a polynomial of the Laplacian, in C."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.kernels.threads import bands_of_rows, in_parallel

Array = NDArray[Any]


def available() -> bool:
    return compiled("_potential") is not None


def step(
    series: Sequence[Array],
    given: tuple[Array, Array, Array],
    results: tuple[Array, Array],
    lam: float,
    relax: float,
    threads: int,
) -> None:
    """From the given (f, pull, z), write the results (z + relax m, f + L (z + 2 m)), where m = -P (z + lam pull).

    Arrays are contiguous float32 of (channels, rows, columns). L is the five-point Laplacian with mirrored borders.
    P is each channel's Chebyshev series in 1 - L / 4, the mean of the four neighbours.
    """
    module, shape = compiled("_potential"), given[0].shape[1:]
    assert module is not None

    def run(rows: tuple[int, int]) -> None:
        for planes in zip(series, *given, *results, strict=True):
            module.step(*planes, shape, rows, lam, relax)

    in_parallel(run, bands_of_rows(given[0].shape, threads), threads)
