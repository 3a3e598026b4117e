"""Rectangles around a mask's holes, and their packing into one atlas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, any_along
from tvcli.layout import Window
from tvcli.records import record

# These were picked.
CELL = 4  # holes are mapped in squares of this many pixels
_SMALL, _LONG = 32, 64  # pixels; a smaller box is not split, and a narrower one is not cut across
_LEAST_OVERLAP, _OVERLAP_PER_WIDTH = 16, 2  # at a cut, which a hole feels about as far as it is wide
_LEAST_OVERLAPS = 4  # in the side of a box that is worth cutting
_WIDE, _STUB = 12, 12  # pixels: the side of a wide hole, and how much of a thin one is solved with it
_DENSE = 0.4  # a box with holes in this share of its cells is not split
_CUTTING_COST = 2  # times as many iterations, for pieces that overlap


@record
class HoleRegion:
    """Windows on the last two axes: the pixels that it fills, and all that it reads."""

    own: Window
    window: Window
    cut: bool
    missing: int  # how many pixels it fills
    width: int  # roughly, of its widest hole

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)


def pack(shapes: Sequence[tuple[int, ...]]) -> tuple[list[Window], tuple[int, int]]:
    """Pack rectangles on shelves, tallest first. Returns their windows and the atlas's shape."""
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


def cut_out(missing: Mask, halo: int, *, only_wide: bool = False) -> list[HoleRegion]:
    """Find rectangles around the holes. Scratches are cut across only if that is quicker, overlaps counted.

    With `only_wide`, thin holes are left out, but for the stubs of those that run into a wide one.
    """
    plan = any_along(missing, 0) if missing.ndim == 3 else missing
    counts = count_by_cell(plan)
    if only_wide:
        counts *= _near_wide_holes(counts)
    regions = split_holes(counts, plan.shape, halo, _SMALL, _LONG)
    if any(region.cut for region in regions):
        uncut = split_holes(counts, plan.shape, halo, _SMALL, max(plan.shape))
        return uncut if area(uncut) < _CUTTING_COST * area(regions) else regions
    return regions


def area(regions: Sequence[HoleRegion]) -> int:
    return sum(math.prod(region.shape) for region in regions)


def widened(window: Window, margin: int, shape: Shape) -> Window:
    spans = zip(window, shape, strict=True)
    return tuple(slice(max(span.start - margin, 0), min(span.stop + margin, side)) for span, side in spans)


def count_by_cell(missing: Mask) -> Array:
    counts: Any = np.pad(missing, [(0, -side % CELL) for side in missing.shape]).view(np.uint8)
    counts = sum(counts[i::CELL] for i in range(CELL))
    return np.asarray(sum(counts[:, i::CELL] for i in range(CELL)))


def has_wide_hole(missing: Mask) -> bool:
    """Tell whether any hole is so wide that a smooth fill would show."""
    return bool(_wide_corners(count_by_cell(missing)).any())


def _wide_corners(counts: Array) -> Mask:
    """Mark the first cell of each missing square that counts as wide."""
    full = counts == CELL**2
    for _ in range(_WIDE // CELL - 1):
        full = _eroded(full)
    return full


def _near_wide_holes(counts: Array) -> Mask:
    side, stub = _WIDE // CELL, _STUB // CELL
    if not (corners := _wide_corners(counts)).any():
        return np.zeros(counts.shape, bool)
    far = np.pad(~corners, side - 1 + stub, constant_values=True)
    for _ in range(side - 1 + 2 * stub):
        far = _eroded(far)
    return ~far


def split_holes(counts: Array, shape: Shape, halo: int, small: int, long: int) -> list[HoleRegion]:
    """Box the holes. Boxes over `small` pixels are split between holes, and those over `long` across holes too."""
    regions = []
    for corner, part, overlap in _boxes(counts, (0, 0), 0, small // CELL, long // CELL):
        spans = zip(corner, part.shape, shape, strict=True)
        own = tuple(slice(CELL * start, min(CELL * (start + cells), side)) for start, cells, side in spans)
        window = widened(own, max(halo, overlap), shape)
        regions.append(HoleRegion(own, window, overlap > 0, int(part.sum()), int(_widths(part).max())))
    return regions


def _boxes(
    counts: Array, corner: tuple[int, ...], overlap: int, small: int, long: int
) -> Iterator[tuple[tuple[int, ...], Array, int]]:
    """Split a map of missing pixels per cell at its empty rows and columns, or else across a thin place."""
    used = [np.flatnonzero(counts.any(axis=1 - axis)) for axis in (0, 1)]
    if not used[0].size:
        return
    counts = counts[used[0][0] : used[0][-1] + 1, used[1][0] : used[1][-1] + 1]
    corner = tuple(int(c + lines[0]) for c, lines in zip(corner, used, strict=True))
    axis, splits = 0, list[int]()
    if np.count_nonzero(counts) < _DENSE * counts.size and max(counts.shape) > small:
        gaps = [lines[1:][np.diff(lines) > 1] - lines[0] for lines in used]
        axis = int(len(gaps[1]) > len(gaps[0]))
        splits = gaps[axis].tolist()
        if splits and small > _SMALL // CELL:  # near holes are to stay together
            splits = [min(splits, key=lambda line: abs(2 * line - counts.shape[axis]))]
        if not splits and max(counts.shape) > long:
            axis = int(np.argmax(counts.shape))
            line, needed = _thin_place(counts, axis)
            if min(counts.shape) * CELL > max(_LEAST_OVERLAPS * needed, _LONG):
                splits, overlap = [line], max(overlap, needed)
    if not splits:
        yield corner, counts, overlap
        return
    for start, part in zip([0, *splits], np.split(counts, splits, axis), strict=True):
        moved = tuple(c + start * (a == axis) for a, c in enumerate(corner))
        yield from _boxes(part, moved, overlap, small, long)


def _thin_place(counts: Array, axis: int) -> tuple[int, int]:
    """Find the line near the middle that crosses the thinnest holes, and the overlap that a cut there needs."""
    widths = np.pad(_widths(counts, axis), _LEAST_OVERLAP // CELL)
    nearby = np.lib.stride_tricks.sliding_window_view(widths, 2 * _LEAST_OVERLAP // CELL + 1).max(axis=1)
    overlaps = np.maximum(_OVERLAP_PER_WIDTH * nearby, _LEAST_OVERLAP)
    lines = np.arange(len(overlaps) // 4, len(overlaps) - len(overlaps) // 4)
    line = lines[np.lexsort((np.abs(2 * lines - len(overlaps)), overlaps[lines]))[0]]
    return int(line), int(overlaps[line])


def _widths(counts: Array, axis: int = 0) -> Array:
    """Estimate, for each line along the axis, the side of the largest missing square that starts there."""
    full, widths = counts == CELL**2, np.full(counts.shape[axis], CELL)
    while (found := full.any(axis=1 - axis)).any():
        widths[: len(found)] += CELL * found
        full = _eroded(full)
    return widths


def _eroded(cells: Mask) -> Mask:
    return cells[1:, 1:] & cells[1:, :-1] & cells[:-1, 1:] & cells[:-1, :-1]
