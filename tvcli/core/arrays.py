"""Array types, indexing helpers, and sums that stay accurate in float32."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.layout import Window

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]


def dot(a: Array, b: Array) -> float:
    """Take the inner product. Rows are summed in their own type, which is fast, and the row sums in float64."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=np.float64))


def total(a: Array) -> float:
    return float(a.sum(axis=-1).sum(dtype=np.float64))


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))


def along(axis: int, index: int | slice | Mask) -> tuple[Any, ...]:
    """An index that applies to one axis, counted from the end (-1 is the last)."""
    return (..., index, *[slice(None)] * (-1 - axis))


def within(window: Iterable[slice | Array]) -> tuple[Any, ...]:
    """Make an index that applies a window, or arrays of places, to the last axes."""
    return (..., *window)


def any_along(mask: Mask, axis: int) -> Mask:
    return np.asarray(mask.any(axis=axis))


def invalid_samples(values: Array, nodata: float | None) -> Mask:
    """Where a sample is NaN, infinite or the no-data value."""
    invalid = ~np.isfinite(values)
    if nodata is not None:
        invalid |= values == (values.dtype.type(nodata) if values.dtype.kind == "f" else nodata)
    return invalid


def keep_freed_memory(size: int) -> None:
    """Spare an iteration's temporaries from being returned to the system and faulted in again at every step.

    glibc keeps twice the largest block that it has seen freed. This one is never touched, so it costs nothing.
    """
    np.empty(min(size, 16 << 20), np.uint8)


def widest_hole(missing: Mask) -> int:
    """The side, a power of two, of the largest aligned square or cube that is missing. A stack may be thinner."""
    side = 0
    while missing.any():
        side = 2 * side or 1
        for axis in range(-missing.ndim, 0):
            if (pairs := missing.shape[axis] // 2) or axis > -3:
                missing = (
                    missing[along(axis, slice(0, 2 * pairs, 2))] & missing[along(axis, slice(1, None, 2))]
                )
    return side


def counted_from(part: Window, window: Window) -> Window:
    """`part` in coordinates that start at the corner of `window`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, window, strict=True))


def partition(shape: Shape, steps: Sequence[int]) -> Iterator[Window]:
    """Cover a shape with windows of these sides, in row-major order."""
    spans = (
        [slice(start, min(start + step, side)) for start in range(0, side, step)]
        for step, side in zip(steps, shape, strict=True)
    )
    return itertools.product(*spans)


def pieces(count: int) -> list[slice]:
    """Cut a count of pixels into runs too short for BLAS to wake its threads, which would then spin against ours."""
    return [slice(start, start + (1 << 14)) for start in range(0, count, 1 << 14)]
