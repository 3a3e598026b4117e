"""How much memory the interior-point method takes, known before any of it is allocated."""

from __future__ import annotations

import math
from collections import Counter

from tvcli.core.arrays import Shape
from tvcli.solvers.socp.dissection import Box, dissect, surrounding_pixels

_PER_NUMBER = 11  # of the factors: eight bytes, and some for the allocator
_PER_STENCIL_ENTRY = 64
_PER_UNKNOWN = 900


def needed_bytes(shape: Shape, reach: Shape, unknowns: int = 1, wraps: bool = False) -> int:
    """A generous estimate of the peak for one channel.

    `reach` is how far apart coupled pixels can be on each axis: 1 for isotropic and anisotropic TV, 2 for
    upwind and LLT, and at least a PSF's side less one. A texture's field makes 2 `unknowns` for each pixel.
    """
    neighbours = math.prod(min(2 * width + 1, side) for side, width in zip(shape, reach, strict=True))
    per_pixel = unknowns * (_PER_UNKNOWN + _PER_STENCIL_ENTRY * neighbours)
    return per_pixel * math.prod(shape) + _PER_NUMBER * unknowns**2 * _most_numbers(shape, reach, wraps)


def _most_numbers(shape: Shape, reach: Shape, wraps: bool) -> int:
    """Count the most numbers held at once: the factors so far, the updates not passed on, and the fronts in hand."""
    kinds = dissect(shape, reach, wraps)
    readers = Counter(half for _, _, cut in kinds for half, _ in cut.halves)
    updates: dict[Box, int] = {}
    factors = most = 0
    for box, count, cut in reversed(kinds):
        around = surrounding_pixels(box)
        rows = count * cut.pixels * (cut.pixels + around)
        factors += rows
        updates[box] = count * around**2
        most = max(most, factors + 2 * rows + sum(updates.values()))
        for half, _ in cut.halves:
            readers[half] -= 1
            if not readers[half]:
                del updates[half]
    return most
