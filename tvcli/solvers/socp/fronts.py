"""Where each number goes in a multifrontal factorisation (Duff and Reid, 1983) of a matrix on a grid.

A box's front is a dense matrix over its band and then the pixels around it. Unknown k of pixel i is number
`kinds * i + k`, in the grid and in a front alike.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tvcli.core.arrays import Array, Shape
from tvcli.records import record
from tvcli.solvers.socp.dissection import Box, Cut, dissect

Run = tuple[slice, slice]  # unknowns that are consecutive in a half's surroundings, and in its parent's front


@record
class Half:
    """Some fronts of another kind, one for each front of this kind, and where their surroundings lie in it."""

    box: Box
    batch: slice
    in_band: list[Run]
    around: list[Run]  # counted from the end of the band


@record
class Fronts:
    """All the boxes of one kind. `band` and `around` hold a row of unknowns for each."""

    box: Box
    band: Array
    around: Array
    halves: list[Half]
    sources: Array  # places in the stencils, counted from the band's first row
    places: Array  # where those entries go in the band's rows of the front


@dataclass(frozen=True)
class Pattern:
    """Matrices that couple pixels within `reach`, stored as stencils: each row's entries, by their offset."""

    shape: Shape
    reach: Shape
    wraps: bool = False
    kinds: int = 1

    @cached_property
    def _offsets(self) -> list[range]:
        """A stencil's offsets along each axis, cut short so that no two lead to the same pixel."""
        limits = [((n - 1) // 2, n // 2) if self.wraps else (n - 1, n - 1) for n in self.shape]
        return [range(-min(r, a), min(r, b) + 1) for r, (a, b) in zip(self.reach, limits, strict=True)]

    @cached_property
    def width(self) -> int:
        return self.kinds * math.prod(map(len, self._offsets))

    @property
    def size(self) -> int:
        return self.kinds * math.prod(self.shape)

    def columns(self, rows: Array, columns: Array) -> Array:
        """Where in its row's stencil each entry of a matrix is kept."""
        coordinates = np.indices((*self.shape, self.kinds), np.int32).reshape(len(self.shape) + 1, -1)
        place = np.zeros(len(rows), np.int32)
        for side, offsets, along in zip(self.shape, self._offsets, coordinates, strict=False):
            offset = along[columns] - along[rows] - offsets.start
            place = place * len(offsets) + (offset % side if self.wraps else offset)
        return place * self.kinds + coordinates[-1][columns]

    def stencils(self, matrix: sparse.sparray) -> Array:
        entries = sparse.coo_array(matrix)
        stencils = np.zeros((self.size, self.width))
        stencils[entries.row, self.columns(entries.row, entries.col)] = entries.data
        return stencils

    @cached_property
    def diagonal(self) -> tuple[Array, Array]:
        """The index of the matrix's diagonal in the stencils."""
        rows = np.arange(self.size)
        return rows, self.columns(rows, rows)

    @cached_property
    def fronts(self) -> list[Fronts]:
        """The fronts of each kind of box, in the order of elimination."""
        kinds = dissect(self.shape, self.reach, self.wraps)
        surroundings = {box: _surroundings(box) for box, _, _ in kinds}
        corners: dict[Box, list[Array]] = defaultdict(list)
        corners[kinds[0][0]].append(np.zeros((len(self.shape), 1), int))
        fronts = []
        for box, _, cut in kinds:
            corner, band, around = np.hstack(corners[box]), _points(cut.band), surroundings[box]
            table, halves = self._table(box, np.hstack([band, around])), []
            for half, place in cut.halves:
                taken, shift = sum(c.shape[1] for c in corners[half]), np.reshape(place, (-1, 1))
                corners[half].append(corner + shift)
                runs = self._runs(self._look_up(table, surroundings[half] + shift), cut)
                halves.append(Half(half, slice(taken, taken + corner.shape[1]), *runs))
            unknowns = self._unknowns(corner, band), self._unknowns(corner, around)
            entries = self._entries(table, band, unknowns[0][0], sum(u.shape[1] for u in unknowns))
            fronts.append(Fronts(box, *unknowns, halves, *entries))
        return fronts[::-1]

    def _table(self, box: Box, points: Array) -> Array:
        """Each pixel's place in the front, or -1, over the box and a margin of `reach`."""
        margins = [width * (not span.wraps) for span, width in zip(box, self.reach, strict=True)]
        table = np.full([span.length + 2 * m for span, m in zip(box, margins, strict=True)], -1, np.int32)
        table[tuple(points + np.reshape(margins, (-1, 1)))] = np.arange(points.shape[1])
        wrapped = [(width - m,) * 2 for width, m in zip(self.reach, margins, strict=True)]
        return np.pad(table, wrapped, "wrap") if self.wraps else table

    def _look_up(self, table: Array, points: Array) -> Array:
        return table[tuple(along + width for along, width in zip(points, self.reach, strict=True))]

    def _unknowns(self, corners: Array, points: Array) -> Array:
        """Number the unknowns at these points of each box. Those beyond a border wrap, as nothing couples to them."""
        pixels = np.ravel_multi_index(tuple(corners[:, :, None] + points[:, None]), self.shape, "wrap")
        return (self.kinds * pixels[..., None] + np.arange(self.kinds)).reshape(corners.shape[1], -1)

    def _runs(self, places: Array, cut: Cut) -> tuple[list[Run], list[Run]]:
        breaks = np.flatnonzero((np.diff(places) != 1) | np.isin(places[1:], (0, cut.pixels))) + 1
        in_band: list[Run] = []
        around: list[Run] = []
        for start, stop in itertools.pairwise([0, *breaks.tolist(), len(places)]):
            if (place := int(places[start])) >= 0:
                runs, place = (in_band, place) if place < cut.pixels else (around, place - cut.pixels)
                first, to, length = (self.kinds * n for n in (start, place, stop - start))
                runs.append((slice(first, first + length), slice(to, to + length)))
        return in_band, around

    def _entries(self, table: Array, band: Array, unknowns: Array, front_size: int) -> tuple[Array, Array]:
        neighbours = self._look_up(table, band[:, :, None] + _points(self._offsets)[:, None])
        columns = self.kinds * neighbours[..., None] + np.arange(self.kinds)
        columns = np.repeat(columns.reshape(len(neighbours), -1), self.kinds, axis=0)
        row, entry = np.nonzero(columns >= 0)
        return (unknowns[row] - unknowns[0]) * self.width + entry, row * front_size + columns[row, entry]


def _points(ranges: tuple[range, ...] | list[range]) -> Array:
    """The coordinates in a block, in row-major order, with a row for each axis."""
    starts = np.reshape([r.start for r in ranges], (-1, 1))
    return np.indices([len(r) for r in ranges]).reshape(len(ranges), -1) + starts


def _surroundings(box: Box) -> Array:
    """List the pixels around a box, by corners and sides, so that most keep their order in the parent's front."""
    zones = [(range(-s.before, 0), range(s.length), range(s.length, s.length + s.after)) for s in box]
    blocks = list(itertools.product(*zones))
    del blocks[len(blocks) // 2]
    return np.hstack([_points(block) for block in blocks])
