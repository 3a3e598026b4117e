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
from tvcli.core.model import Block, Model, build_problem
from tvcli.driver import Solution, SolveOptions
from tvcli.layout import Window
from tvcli.report import Certificate, Observer, Progress
from tvcli.solvers.pdhg.native import variation_of_data
from tvcli.strategies import Solve
from tvcli.strategies.hole_regions import HoleRegion, area, cut_out, pack
from tvcli.strategies.pyramid import fill_smoothly

_HALO = 2  # pixels that the widest stencil reaches
_MOST_ROUNDS = 8


def fill_holes(model: Model, block: Block, options: SolveOptions, solve: Solve) -> Solution:
    assert block.missing is not None
    halo = max(model.regulariser.halo[0], _HALO)
    regions = cut_out(block.missing, halo)
    wrapped = model.boundary == "periodic" and any(_on_border(region, block) for region in regions)
    if wrapped or area(regions) > 0.7 * math.prod(block.shape[-2:]):
        return solve(model, fill_smoothly(block), options)
    filled = Block(block.data.copy(), block.missing)
    solutions, iterations, disagreement = _fill_regions(regions, filled, model, options, solve)
    worst = max(solutions, key=lambda solution: solution.certificate.value)
    return Solution(
        filled.data,
        worst.certificate if disagreement <= worst.certificate.value else Certificate("step", disagreement),
        disagreement <= options.tol * model.value_range and all(solution.converged for solution in solutions),
        iterations,
        _energy(model, filled.data, solutions, options),
        backend=worst.backend,
        details={**worst.details, "pieces": len(regions)},
    )


def _fill_regions(
    regions: Sequence[HoleRegion], whole: Block, model: Model, options: SolveOptions, solve: Solve
) -> tuple[list[Solution], int, float]:
    """Fill `whole` in place. Returns the last solutions, the iterations, and the last round's rms change."""
    assert whole.missing is not None
    inner = [region for region in regions if not _on_border(region, whole)]
    groups = [[region] for region in regions if _on_border(region, whole)] + [inner] * bool(inner)
    samples = len(whole.data) * np.count_nonzero(whole.missing)
    solutions: dict[int, Solution] = {}
    iterations, due = 0, list(range(len(groups)))
    for turn in range(_MOST_ROUNDS):
        change = 0.0
        for index in due:
            each = options.part(area(groups[index]) / area(regions) / (turn + 1))
            solutions[index], moved = _solve_group(groups[index], whole, turn == 0, model, each, solve)
            change += moved
        iterations += max(solutions[index].iterations for index in due)
        due = [index for index in due if any(region.cut for region in groups[index])]
        disagreement = math.sqrt(change / samples) if due else 0.0
        if disagreement <= options.tol * model.value_range or not all(
            s.converged for s in solutions.values()
        ):
            break
    return list(solutions.values()), iterations, disagreement


def _energy(model: Model, image: Array, solutions: Sequence[Solution], options: SolveOptions) -> float:
    """Steering and TGV's field exist only on the pieces, so there it is the pieces' energy."""
    if model.regulariser.adaptive or model.regulariser.has_field:
        return sum(solution.energy or 0.0 for solution in solutions)
    return variation_of_data(build_problem(model, Block(image)), options.threads)


def _on_border(region: HoleRegion, block: Block) -> bool:
    return any(
        own.start < _HALO
        or own.stop > side - _HALO
        or (region.cut and (part.start == 0 or part.stop == side))
        for own, part, side in zip(region.own, region.window, block.shape[-2:], strict=True)
    )


def _solve_group(
    group: Sequence[HoleRegion], whole: Block, first: bool, model: Model, options: SolveOptions, solve: Solve
) -> tuple[Solution, float]:
    """Fill `whole` in place, and return the solution with the sum of squared changes."""
    assert whole.missing is not None
    places, size = pack([region.shape for region in group])
    data = np.empty((*whole.data.shape[:-2], *size), whole.data.dtype)
    data[...] = whole.data[within(slice(part.start, part.start + 1) for part in group[0].window)]
    missing = np.zeros(data.shape[1:], bool)
    for region, place in zip(group, places, strict=True):
        data[within(place)], missing[within(place)] = (
            whole.data[within(region.window)],
            whole.missing[within(region.window)],
        )
    if first:
        data = fill_smoothly(Block(data, missing)).data
    for region, place in zip(group, places, strict=True):
        for axis, part in enumerate(region.window, -2):
            for inside, edge in (
                (part.start > 0, slice(_HALO)),
                (part.stop < whole.shape[axis], slice(-_HALO, None)),
            ):
                if inside:
                    missing[within(place)][along(axis, edge)] = False
    if options.watched:
        options = replace(options, observer=_WholeImage(options.observer, whole, group, places))
    solution = solve(model, Block(data, missing), options)
    return solution, _paste(solution.image, whole, group, places)


def _paste(atlas: Array, whole: Block, group: Sequence[HoleRegion], places: Sequence[Window]) -> float:
    """Copy the fills into `whole`, and return the sum of squared changes."""
    assert whole.missing is not None
    change = 0.0
    for region, place in zip(group, places, strict=True):
        own = within(counted_from(region.own, region.window))
        holes, old = whole.missing[within(region.own)], whole.data[within(region.own)]
        new = atlas[within(place)][own][:, holes]
        change += float(np.sum(np.square(new - old[:, holes], dtype=np.float64)))
        old[:, holes] = new
    return change


class _WholeImage(Observer):
    """Shows the observer the image with its fills so far, and not the atlas."""

    def __init__(
        self, observer: Observer, whole: Block, group: Sequence[HoleRegion], places: Sequence[Window]
    ) -> None:
        self._observer, self._whole, self._regions = observer, whole, (group, places)
        self.every_iteration = observer.every_iteration

    def check_cancelled(self) -> None:
        self._observer.check_cancelled()

    def progress(self, progress: Progress) -> None:
        def image() -> Array:
            shown = Block(self._whole.data.copy(), self._whole.missing)
            _paste(progress.image(), shown, *self._regions)
            return shown.data

        self._observer.progress(replace(progress, image=image))
