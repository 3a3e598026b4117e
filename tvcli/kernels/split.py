"""ADMM's update of the multiplier of isotropic TV, in one pass of C."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.kernels.threads import bands_of_rows, in_parallel

Array = NDArray[Any]


def takes(image: Array) -> bool:
    fits = image.ndim == 3 and len(image) in (1, 3) and image.dtype == np.float32
    return fits and compiled("_split") is not None


def step(
    extrapolated: Array,
    state: tuple[Array, Array, Array],
    factors: Sequence[Sequence[float]],
    wraps: bool,
    rho: float,
    relax: float,
    threads: int,
) -> None:
    """Overwrite the state (y, p, pull): p = project(y + rho G ahead); y += relax (p - y); pull = G'y.

    `factors` multiply the differences, for each axis and channel.
    """
    module = compiled("_split")
    assert module is not None
    down, right = ((*axis, 0.0, 0.0)[:3] for axis in factors)
    run = partial(module.step, extrapolated, *state, extrapolated.shape, down, right, wraps, rho, relax)
    bands = bands_of_rows(extrapolated.shape, threads)
    in_parallel(run, bands, threads)
    for first, _ in bands:
        run((first, first))  # the pull of a band's first row
