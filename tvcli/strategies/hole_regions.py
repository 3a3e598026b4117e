"""Rectangles around a mask's holes, and their packing into one atlas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, any_along
from tvcli.layout import Window
from tvcli.records import record

_CELL = 4  # holes are mapped in squares of this many pixels
_OVERLAP = 16
_SMALL_CELLS, _LONG_CELLS = 8, 24
_DENSE = 0.4
_CUTTING_COST = 4


@record
class HoleRegion:
    """Windows on the last two axes: the pixels that it fills, and all that it reads."""

    own: Window
    window: Window
    cut: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)


def pack(shapes: Sequence[tuple[int, ...]]) -> tuple[list[Window], tuple[int, int]]:
    """Shelves, tallest pieces first."""
    width = max(
        max(shape[1] for shape in shapes), math.isqrt(sum(map(math.prod, shapes))) * (len(shapes) > 1)
    )
    places: dict[int, Window] = {}
    top = left = bottom = 0
    for index in sorted(range(len(shapes)), key=lambda index: -shapes[index][0]):
        rows, columns = shapes[index]
        if left + columns > width:
            top, left = bottom, 0
        places[index] = (slice(top, top + rows), slice(left, left + columns))
        left, bottom = left + columns, max(bottom, top + rows)
    return [places[index] for index in range(len(shapes))], (bottom, width)


def cut_out(missing: Mask, halo: int) -> list[HoleRegion]:
    """Scratches are cut across only if that saves more than solving the overlapping pieces again costs."""
    regions = _regions(missing, halo, _LONG_CELLS)
    if any(region.cut for region in regions):
        uncut = _regions(missing, halo, max(missing.shape))
        return uncut if area(uncut) < _CUTTING_COST * area(regions) else regions
    return regions


def area(regions: Sequence[HoleRegion]) -> int:
    return sum(math.prod(region.shape) for region in regions)


def _regions(missing: Mask, halo: int, longest: int) -> list[HoleRegion]:
    plan = any_along(missing, 0) if missing.ndim == 3 else missing
    rows = np.flatnonzero(plan.any(axis=1))
    columns = np.flatnonzero(plan[rows[0] : rows[-1] + 1].any(axis=0))
    corner, ends = (rows[0], columns[0]), (rows[-1] + 1, columns[-1] + 1)
    region = plan[corner[0] : ends[0], corner[1] : ends[1]]
    counts: Any = np.pad(region, [(0, -side % _CELL) for side in region.shape]).view(np.uint8)
    counts = sum(counts[i::_CELL] for i in range(_CELL))
    counts = np.asarray(sum(counts[:, i::_CELL] for i in range(_CELL)))
    regions = []
    for box, cut in _boxes(counts, (0, 0), False, longest):
        own = [
            (int(c + _CELL * start), int(min(c + _CELL * stop, end)))
            for (start, stop), c, end in zip(box, corner, ends, strict=True)
        ]
        width = halo + _OVERLAP * cut
        window = (
            slice(max(start - width, 0), min(stop + width, side))
            for (start, stop), side in zip(own, plan.shape, strict=True)
        )
        regions.append(HoleRegion(tuple(slice(*span) for span in own), tuple(window), cut))
    return regions


def _boxes(
    counts: Array, corner: tuple[int, ...], cut: bool, longest: int
) -> Iterator[tuple[list[tuple[int, int]], bool]]:
    """Split a map of missing pixels per cell at its empty rows and columns, or else across a thin place."""
    used = [np.flatnonzero(counts.any(axis=1 - axis)) for axis in (0, 1)]
    if not used[0].size:
        return
    counts = counts[used[0][0] : used[0][-1] + 1, used[1][0] : used[1][-1] + 1]
    corner = tuple(int(c + lines[0]) for c, lines in zip(corner, used, strict=True))
    axis, splits = 0, np.empty(0, int)
    sparse = np.count_nonzero(counts) < _DENSE * counts.size
    if sparse and max(counts.shape) > _SMALL_CELLS:
        gaps = [lines[1:][np.diff(lines) > 1] - lines[0] for lines in used]
        axis = int(len(gaps[1]) > len(gaps[0]))
        splits = gaps[axis]
        if not splits.size and min(counts.shape) > longest:
            axis = int(np.argmax(counts.shape))
            splits = _thin_place(counts, axis)
            cut = cut or bool(splits.size)
    if not splits.size:
        yield [(c, c + side) for c, side in zip(corner, counts.shape, strict=True)], cut
        return
    for start, part in zip([0, *splits], np.split(counts, splits, axis), strict=True):
        yield from _boxes(part, tuple(c + start * (a == axis) for a, c in enumerate(corner)), cut, longest)


def _thin_place(counts: Array, axis: int) -> Array:
    """The line nearest the middle, if any, that passes through no wide hole."""
    full = counts == _CELL**2
    wide = (full[1:, 1:] & full[1:, :-1] & full[:-1, 1:] & full[:-1, :-1]).any(axis=1 - axis)
    near_wide = np.convolve(wide, np.ones(2 * _OVERLAP // _CELL + 1), "same") > 0
    lines = np.flatnonzero(~near_wide)
    lines = lines[np.abs(lines - len(wide) / 2) < len(wide) / 3]
    return lines[np.argsort(np.abs(lines - len(wide) / 2))[:1]]
