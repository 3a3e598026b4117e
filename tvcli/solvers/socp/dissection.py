"""Nested dissection of a grid: number one half, then the other, then the band that separates them.

`reach` is how far apart two coupled pixels can be along each axis, and so how wide a band must be.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from tvcli.core.arrays import Array, Shape


def _with(values: Shape, axis: int, value: int) -> Shape:
    return (*values[:axis], value, *values[axis + 1 :])


def _cut(shape: Shape, reach: Shape) -> tuple[int, int, int] | None:
    """The axis with the smallest band, and the lengths before and after that band."""
    axes = [axis for axis, side in enumerate(shape) if side >= reach[axis] + 2]
    if not axes:
        return None
    axis = min(axes, key=lambda axis: reach[axis] / shape[axis])
    rest = shape[axis] - reach[axis]
    return axis, rest // 2, rest - rest // 2


def _opened(shape: Shape, reach: Shape, wraps: bool) -> Shape:
    """What is left of a periodic grid without the bands at its far sides: a grid that does not wrap."""
    return tuple(max(side - width * wraps, 0) for side, width in zip(shape, reach, strict=True))


def elimination_order(shape: Shape, reach: Shape, wraps: bool = False) -> Array:
    """Row-major pixel numbers, in the order in which to eliminate them."""
    pixels = np.arange(math.prod(shape)).reshape(shape)

    @functools.cache
    def order(box: Shape) -> Array:
        """Boxes of one shape differ only by an offset, and there are few shapes."""
        block = pixels[tuple(map(slice, box))]
        if not block.size or (cut := _cut(box, reach)) is None:
            return block.ravel()
        axis, before, after = cut
        offset = (box[axis] - after) * math.prod(shape[axis + 1 :])
        band = np.moveaxis(block, axis, -1)[..., before : box[axis] - after]
        halves = order(_with(box, axis, before)), order(_with(box, axis, after)) + offset
        return np.concatenate([*halves, band.ravel()])

    inside = order(_opened(shape, reach, wraps))
    return np.concatenate([inside, np.delete(pixels, inside)])


def factor_entries(shape: Shape, reach: Shape, wraps: bool = False) -> int:
    """A bound on the entries of the triangular factor in that order: a band couples to all around its box."""

    @functools.cache
    def entries(box: Shape, before: Shape, after: Shape) -> int:
        around = math.prod(map(sum, zip(box, before, after, strict=True))) - math.prod(box)
        if (cut := _cut(box, reach)) is None:
            return _dense(math.prod(box), around)
        axis, first, second = cut
        return (
            _dense(math.prod(_with(box, axis, reach[axis])), around)
            + entries(_with(box, axis, first), before, _with(after, axis, reach[axis]))
            + entries(_with(box, axis, second), _with(before, axis, reach[axis]), after)
        )

    inside, rim = _opened(shape, reach, wraps), tuple(width * wraps for width in reach)
    return entries(inside, rim, rim) + _dense(math.prod(shape) - math.prod(inside), 0)


def _dense(pixels: int, around: int) -> int:
    return pixels * (pixels + 1) // 2 + pixels * around
