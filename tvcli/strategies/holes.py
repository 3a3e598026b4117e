"""Inpainting with the known pixels fixed, at a cost that follows the holes and not the picture.

Holes that lie apart do not affect each other, so each is cut out with a rim of known pixels, and the small
pieces are packed into one atlas and solved together. A long thin scratch is also cut across, into pieces that
overlap. Their ends are held at the latest fill, and all are solved again until they agree (Schwarz's method).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, along, any_along, within
from tvcli.core.model import Block, Model
from tvcli.driver import Method, Solution
from tvcli.layout import Window
from tvcli.report import Certificate
from tvcli.strategies import Solve
from tvcli.strategies.pyramid import fill_smoothly

_CELL = 4  # holes are mapped in squares of this many pixels
_RIM = 2  # pixels that the widest stencil reaches
_STEERED_RIM = 12  # steering reads this far around a hole
_OVERLAP = 24
_SMALL_CELLS, _LONG_CELLS = 8, 48
_DENSE = 0.4
_MOST_ROUNDS = 8


@dataclass(frozen=True)
class _Piece:
    """Windows on the last two axes: the pixels that it fills, and all that it reads."""

    own: Window
    window: Window
    cut: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)


def fill_holes(model: Model, block: Block, method: Method, solve: Solve) -> Solution:
    assert block.missing is not None
    rim = _STEERED_RIM if model.tv == "steered" else _RIM
    pieces = _cut_out(block.missing, rim)
    area = sum(math.prod(piece.shape) for piece in pieces)
    wrapped = model.boundary == "periodic" and any(_on_border(piece, block) for piece in pieces)
    watched_closely = method.watched and method.observer.every_iteration
    if wrapped or watched_closely or area > 0.7 * math.prod(block.shape[-2:]):
        return solve(model, fill_smoothly(block), method)
    picture = block.data.copy()
    inner = [piece for piece in pieces if not _on_border(piece, block)]
    groups = [[piece] for piece in pieces if _on_border(piece, block)] + [inner] * bool(inner)
    quiet, solutions, iterations = replace(method, watched=False), {}, 0
    for turn in range(_MOST_ROUNDS):
        change = 0.0
        for index, group in enumerate(groups):
            if turn == 0 or any(piece.cut for piece in group):
                solutions[index], moved = _solve_group(
                    group, Block(picture, block.missing), turn == 0, model, quiet, solve
                )
                change += moved
            if method.watched and turn == 0:
                method.observer.pieces(index + 1, len(groups))
        iterations += max(solution.iterations for solution in solutions.values())
        disagreement = math.sqrt(change / (len(picture) * np.count_nonzero(block.missing)))
        if not any(piece.cut for piece in pieces):
            disagreement = 0.0
        if disagreement <= method.tol * model.value_range or not all(s.converged for s in solutions.values()):
            break
    worst = max(solutions.values(), key=lambda solution: solution.certificate.value)
    certificate = (
        Certificate("step", disagreement) if disagreement > worst.certificate.value else worst.certificate
    )
    converged = disagreement <= method.tol * model.value_range and all(
        s.converged for s in solutions.values()
    )
    return Solution(
        picture,
        certificate,
        converged,
        iterations,
        backend=worst.backend,
        details={**worst.details, "pieces": len(pieces)},
    )


def _on_border(piece: _Piece, block: Block) -> bool:
    return any(
        own.start < _RIM or own.stop > side - _RIM or (piece.cut and (part.start == 0 or part.stop == side))
        for own, part, side in zip(piece.own, piece.window, block.shape[-2:], strict=True)
    )


def _solve_group(
    group: Sequence[_Piece], whole: Block, first: bool, model: Model, method: Method, solve: Solve
) -> tuple[Solution, float]:
    """Fill `whole` in place, and return the solution with the sum of squared changes."""
    assert whole.missing is not None
    places, size = _pack([piece.shape for piece in group])
    data = np.empty((*whole.data.shape[:-2], *size), whole.data.dtype)
    data[...] = whole.data[within(slice(part.start, part.start + 1) for part in group[0].window)]
    missing = np.zeros(data.shape[1:], bool)
    for piece, place in zip(group, places, strict=True):
        data[within(place)], missing[within(place)] = (
            whole.data[within(piece.window)],
            whole.missing[within(piece.window)],
        )
    if first:
        data = fill_smoothly(Block(data, missing)).data
    for piece, place in zip(group, places, strict=True):
        for axis, part in enumerate(piece.window, -2):
            for inside, edge in (
                (part.start > 0, slice(_RIM)),
                (part.stop < whole.shape[axis], slice(-_RIM, None)),
            ):
                if inside:
                    missing[within(place)][along(axis, edge)] = False
    solution, change = solve(model, Block(data, missing), method), 0.0
    for piece, place in zip(group, places, strict=True):
        own = within(
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(piece.own, piece.window, strict=True)
        )
        holes, old = whole.missing[within(piece.own)], whole.data[within(piece.own)]
        new = solution.picture[within(place)][own][:, holes]
        change += float(np.sum(np.square(new - old[:, holes], dtype=np.float64)))
        old[:, holes] = new
    return solution, change


def _pack(shapes: Sequence[tuple[int, ...]]) -> tuple[list[Window], tuple[int, int]]:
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


def _cut_out(missing: Mask, rim: int) -> list[_Piece]:
    plan = any_along(missing, 0) if missing.ndim == 3 else missing
    rows = np.flatnonzero(plan.any(axis=1))
    columns = np.flatnonzero(plan[rows[0] : rows[-1] + 1].any(axis=0))
    corner, ends = (rows[0], columns[0]), (rows[-1] + 1, columns[-1] + 1)
    region = plan[corner[0] : ends[0], corner[1] : ends[1]]
    counts: Any = np.pad(region, [(0, -side % _CELL) for side in region.shape]).view(np.uint8)
    counts = sum(counts[i::_CELL] for i in range(_CELL))
    counts = np.asarray(sum(counts[:, i::_CELL] for i in range(_CELL)))
    pieces = []
    for box, cut in _boxes(counts, (0, 0), cut=False):
        own = [
            (int(c + _CELL * start), int(min(c + _CELL * stop, end)))
            for (start, stop), c, end in zip(box, corner, ends, strict=True)
        ]
        margin = rim + _OVERLAP * cut
        window = (
            slice(max(start - margin, 0), min(stop + margin, side))
            for (start, stop), side in zip(own, plan.shape, strict=True)
        )
        pieces.append(_Piece(tuple(slice(*span) for span in own), tuple(window), cut))
    return pieces


def _boxes(counts: Array, corner: tuple[int, ...], cut: bool) -> Iterator[tuple[list[tuple[int, int]], bool]]:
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
        if not splits.size and min(counts.shape) > _LONG_CELLS:
            axis = int(np.argmax(counts.shape))
            splits = _thin_place(counts, axis)
            cut = cut or bool(splits.size)
    if not splits.size:
        yield [(c, c + side) for c, side in zip(corner, counts.shape, strict=True)], cut
        return
    for start, part in zip([0, *splits], np.split(counts, splits, axis), strict=True):
        yield from _boxes(part, tuple(c + start * (a == axis) for a, c in enumerate(corner)), cut)


def _thin_place(counts: Array, axis: int) -> Array:
    """The line nearest the middle, if any, that passes through no wide hole."""
    full = counts == _CELL**2
    wide = (full[1:, 1:] & full[1:, :-1] & full[:-1, 1:] & full[:-1, :-1]).any(axis=1 - axis)
    near_wide = np.convolve(wide, np.ones(2 * _OVERLAP // _CELL + 1), "same") > 0
    lines = np.flatnonzero(~near_wide)
    lines = lines[np.abs(lines - len(wide) / 2) < len(wide) / 3]
    return lines[np.argsort(np.abs(lines - len(wide) / 2))[:1]]
