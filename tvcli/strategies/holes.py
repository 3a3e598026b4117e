"""Inpainting with the known pixels fixed, at a cost that follows the holes and not the picture.

Holes that lie apart do not affect each other, so each is cut out with a rim of known pixels, and the small
pieces are packed into one atlas and solved together. A long thin scratch is also cut across, into pieces that
overlap. Their ends are held at the latest fill, and all are solved again until they agree (Schwarz's method).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, along, counted_from, within
from tvcli.core.model import Block, Model, pose
from tvcli.driver import Method, Solution
from tvcli.report import Certificate
from tvcli.solvers.pdhg.native import variation_of_data
from tvcli.strategies import Solve
from tvcli.strategies.hole_regions import Piece, area, cut_out, pack
from tvcli.strategies.pyramid import fill_smoothly

_RIM = 2  # pixels that the widest stencil reaches
_STEERED_RIM = 12  # steering reads this far around a hole
_MOST_ROUNDS = 8


def fill_holes(model: Model, block: Block, method: Method, solve: Solve) -> Solution:
    assert block.missing is not None
    rim = _STEERED_RIM if model.tv == "steered" else _RIM
    pieces = cut_out(block.missing, rim)
    wrapped = model.boundary == "periodic" and any(_on_border(piece, block) for piece in pieces)
    watched_closely = method.watched and method.observer.every_iteration
    if wrapped or watched_closely or area(pieces) > 0.7 * math.prod(block.shape[-2:]):
        return solve(model, fill_smoothly(block), method)
    filled = Block(block.data.copy(), block.missing)
    solutions, iterations, disagreement = _fill_pieces(pieces, filled, model, method, solve)
    worst = max(solutions, key=lambda solution: solution.certificate.value)
    return Solution(
        filled.data,
        worst.certificate if disagreement <= worst.certificate.value else Certificate("step", disagreement),
        disagreement <= method.tol * model.value_range and all(solution.converged for solution in solutions),
        iterations,
        _energy(model, filled.data, solutions, method),
        backend=worst.backend,
        details={**worst.details, "pieces": len(pieces)},
    )


def _fill_pieces(
    pieces: Sequence[Piece], whole: Block, model: Model, method: Method, solve: Solve
) -> tuple[list[Solution], int, float]:
    """Fill `whole` in place. Returns the last solutions, the iterations, and the last round's rms change."""
    assert whole.missing is not None
    inner = [piece for piece in pieces if not _on_border(piece, whole)]
    groups = [[piece] for piece in pieces if _on_border(piece, whole)] + [inner] * bool(inner)
    each = replace(method, watched=method.watched and len(groups) == 1)
    samples = len(whole.data) * np.count_nonzero(whole.missing)
    solutions: dict[int, Solution] = {}
    iterations, due = 0, list(range(len(groups)))
    for turn in range(_MOST_ROUNDS):
        change = 0.0
        for done, index in enumerate(due, 1):
            solutions[index], moved = _solve_group(groups[index], whole, turn == 0, model, each, solve)
            change += moved
            if method.watched and not each.watched:
                method.observer.pieces(done, len(due))
        iterations += max(solutions[index].iterations for index in due)
        due = [index for index in due if any(piece.cut for piece in groups[index])]
        disagreement = math.sqrt(change / samples) if due else 0.0
        if disagreement <= method.tol * model.value_range or not all(s.converged for s in solutions.values()):
            break
    return list(solutions.values()), iterations, disagreement


def _energy(model: Model, picture: Array, solutions: Sequence[Solution], method: Method) -> float:
    """Steering and TGV's field exist only on the pieces, so there it is the pieces' energy."""
    if model.tv in ("steered", "tgv"):
        return sum(solution.energy or 0.0 for solution in solutions)
    return variation_of_data(pose(model, Block(picture)), method.threads)


def _on_border(piece: Piece, block: Block) -> bool:
    return any(
        own.start < _RIM or own.stop > side - _RIM or (piece.cut and (part.start == 0 or part.stop == side))
        for own, part, side in zip(piece.own, piece.window, block.shape[-2:], strict=True)
    )


def _solve_group(
    group: Sequence[Piece], whole: Block, first: bool, model: Model, method: Method, solve: Solve
) -> tuple[Solution, float]:
    """Fill `whole` in place, and return the solution with the sum of squared changes."""
    assert whole.missing is not None
    places, size = pack([piece.shape for piece in group])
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
        own = within(counted_from(piece.own, piece.window))
        holes, old = whole.missing[within(piece.own)], whole.data[within(piece.own)]
        new = solution.picture[within(place)][own][:, holes]
        change += float(np.sum(np.square(new - old[:, holes], dtype=np.float64)))
        old[:, holes] = new
    return solution, change
