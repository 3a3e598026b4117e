"""Nested dissection of a grid: eliminate one half, then the other, then the band that separates them.

`reach` is how far apart two coupled pixels can be along each axis, and so how wide a band must be.
Boxes of one kind are dissected alike wherever they lie, and a grid of any size has only about a hundred kinds.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import TypeVar

from tvcli.core.arrays import Shape

_SMALLEST_HALF = 2
_SMALL = 8  # a box this many times shorter than the grid is treated as if it lay inside

T = TypeVar("T")


@dataclass(frozen=True)
class Span:
    """A box along one axis. Beside it lie bands of the widths `before` and `after`, unless it wraps round."""

    length: int
    before: int = 0
    after: int = 0
    wraps: bool = False


Box = tuple[Span, ...]


@dataclass(frozen=True)
class Cut:
    """The `band` of a box is eliminated after its `halves`, which come with their corners' places in it."""

    band: tuple[range, ...]
    halves: tuple[tuple[Box, Shape], ...] = ()

    @property
    def pixels(self) -> int:
        return math.prod(map(len, self.band))


def surrounding_pixels(box: Box) -> int:
    return math.prod(span.before + span.length + span.after for span in box) - _pixels(box)


def _pixels(box: Box) -> int:
    return math.prod(span.length for span in box)


def dissect(shape: Shape, reach: Shape, wraps: bool = False) -> list[tuple[Box, int, Cut]]:
    """Each kind of box, with how many there are and how they are cut. A box comes before its halves."""
    waiting = Counter([tuple(Span(side, wraps=wraps) for side in shape)])
    kinds = []
    while waiting:
        box = max(waiting, key=_pixels)
        count, cut = waiting.pop(box), _cut(box, shape, reach)
        kinds.append((box, count, cut))
        for half, _ in cut.halves:
            waiting[half] += count
    return kinds


def _cut(box: Box, shape: Shape, reach: Shape) -> Cut:
    whole = tuple(range(span.length) for span in box)
    long = [a for a, span in enumerate(box) if span.length >= reach[a] + max(2 * _SMALLEST_HALF, reach[a])]
    if not long:
        return Cut(whole)
    axis = min(long, key=lambda axis: reach[axis] / box[axis].length)
    span, width, corner = box[axis], reach[axis], (0,) * len(box)
    rest = span.length - width

    def half(part: Span, start: int) -> tuple[Box, Shape]:
        if _SMALL * part.length <= shape[axis]:
            part = replace(part, before=width, after=width)
        return _with(box, axis, part), _with(corner, axis, start)

    if span.wraps:
        return Cut(_with(whole, axis, range(rest, span.length)), (half(Span(rest, width, width), 0),))
    first = rest // 2
    halves = (
        half(Span(first, span.before, width), 0),
        half(Span(rest - first, width, span.after), first + width),
    )
    return Cut(_with(whole, axis, range(first, first + width)), halves)


def _with(values: tuple[T, ...], axis: int, value: T) -> tuple[T, ...]:
    return (*values[:axis], value, *values[axis + 1 :])
