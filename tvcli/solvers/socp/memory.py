"""How much memory the interior-point method takes, known before any of it is allocated."""

from __future__ import annotations

import math
import os

from tvcli.core.arrays import Shape
from tvcli.errors import InputError
from tvcli.solvers.socp.dissection import factor_entries

_PER_FACTOR_ENTRY = 28
_PER_MATRIX_ENTRY = 64
_PER_UNKNOWN = 700


def needed_bytes(shape: Shape, reach: Shape, unknowns: int = 1, wraps: bool = False) -> int:
    """A generous estimate of the peak for one channel.

    `reach` is how far apart coupled pixels can be on each axis: 1 for isotropic and anisotropic TV, 2 for
    upwind and LLT, and at least a PSF's side less one. A texture's field makes 2 `unknowns` for each pixel.
    """
    neighbours = math.prod(min(2 * width + 1, side) for side, width in zip(shape, reach, strict=True))
    per_pixel = unknowns * (_PER_UNKNOWN + _PER_MATRIX_ENTRY * neighbours)
    return per_pixel * math.prod(shape) + _PER_FACTOR_ENTRY * unknowns**2 * factor_entries(
        shape, reach, wraps
    )


def check_fits(shape: Shape, needed: int) -> None:
    if needed > (available := _machine_memory()):
        raise InputError(
            f"socp needs about {needed / 1e9:.1f} GB for {'x'.join(map(str, shape[::-1]))} pixels, "
            f"and {available / 1e9:.1f} GB are available; use --tile or --algorithm auto"
        )


def _machine_memory() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
