"""Inpainting with the known pixels fixed, at a cost that follows the holes and not the picture.

Holes that lie apart do not affect each other, so each is cut out with a rim of known pixels, and the small
pieces are packed into one atlas and solved together. A long thin scratch is also cut across, into pieces that
overlap. Their ends are held at the latest fill, and all are solved again until they agree (Schwarz's method).
Steered TV, the default, needs that only for wide holes, and takes the thin ones as a list of pixels.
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
from tvcli.report import Certificate
from tvcli.solvers.pdhg.native import variation_of_data
from tvcli.strategies import Solve
from tvcli.strategies.hole_regions import HoleRegion, area, cut_out, pack
from tvcli.strategies.pyramid import fill_smoothly
from tvcli.strategies.whole_image import WholeImage

_HALO = 2  # pixels that the widest stencil reaches
_MOST_ROUNDS = 8
_MOST_LISTED = 0.25  # of the pixels; with more missing, most sites would be on the list
_WIDE_COST = 5  # roughly, of a pixel in a wide hole over one in a thin hole


def fill_holes(model: Model, block: Block, options: SolveOptions, solve: Solve) -> Solution:
    assert block.missing is not None
    halo, lists = max(model.regulariser.halo[0], _HALO), _lists_thin_holes(model, block, options)
    regions = cut_out(block.missing, halo, only_wide=lists)
    wrapped = model.boundary == "periodic" and any(_on_border(region, block) for region in regions)
    if wrapped or area(regions) > 0.7 * math.prod(block.shape[-2:]):
        return solve(model, fill_smoothly(block), options)
    filled, count = Block(block.data.copy(), block.missing), np.count_nonzero(block.missing)
    thin = block.missing.copy()
    for region in regions:
        thin[within(region.own)] = False
    listed = np.count_nonzero(thin)
    thin_share = listed / (listed + _WIDE_COST * (count - listed))
    solutions, iterations, disagreement = _fill_regions(
        regions, filled, model, options.part(1 - thin_share), solve
    )
    if listed:
        from tvcli.strategies.steered.thin_holes import fill_thin_holes

        solutions.append(fill_thin_holes(model, filled.data, thin, options.part(thin_share)))
        iterations += solutions[-1].iterations
    worst = max(solutions, key=lambda solution: solution.certificate.value)
    return Solution(
        filled.data,
        worst.certificate if disagreement <= worst.certificate.value else Certificate("step", disagreement),
        disagreement <= options.tol * model.value_range and all(solution.converged for solution in solutions),
        iterations,
        _energy(model, filled.data, solutions, options),
        backend=worst.backend,
        details={**worst.details, "pieces": len(regions) + bool(listed)},
    )


def _lists_thin_holes(model: Model, block: Block, options: SolveOptions) -> bool:
    assert block.missing is not None
    grid = model.grid(block.shape)
    plain = len(grid.shape) == 2 and not grid.frame and all(grid.slope(axis) == 1 for axis in grid.axes)
    if not (plain and model.regulariser.adaptive) or options.algorithm != "pdhg" or options.multiscale:
        return False
    return bool(np.count_nonzero(block.missing) < _MOST_LISTED * block.missing.size)


def _fill_regions(
    regions: Sequence[HoleRegion], whole: Block, model: Model, options: SolveOptions, solve: Solve
) -> tuple[list[Solution], int, float]:
    """Fill `whole` in place. Returns the last solutions, the iterations, and the last round's rms change."""
    assert whole.missing is not None
    inner = [region for region in regions if not _on_border(region, whole)]
    groups = [[region] for region in regions if _on_border(region, whole)] + [inner] * bool(inner)
    samples = len(whole.data) * np.count_nonzero(whole.missing)
    solutions: dict[int, Solution] = {}
    iterations, due, repeats = 0, list(range(len(groups))), any(region.cut for region in regions)
    for turn in range(_MOST_ROUNDS):
        change = 0.0
        for index in due:
            each = options.part(area(groups[index]) / area(regions) * (0.5 ** (turn + 1) if repeats else 1))
            solutions[index], moved = _solve_group(groups[index], whole, turn == 0, model, each, solve)
            each.share.reach(1)
            change += moved
        iterations += max((solutions[index].iterations for index in due), default=0)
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
    """Whether a missing pixel in its window feels the picture's border, which an atlas would not have."""
    assert block.missing is not None
    missing = block.missing[within(region.window)]
    return any(
        touches and missing[along(axis, edge)].any()
        for axis, part in enumerate(region.window, -2)
        for touches, edge in (
            (part.start == 0, slice(_HALO)),
            (part.stop == block.shape[axis], slice(-_HALO, None)),
        )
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

        def shown(atlas: Array) -> Array:
            copy = Block(whole.data.copy(), whole.missing)
            _paste(atlas, copy, group, places)
            return copy.data

        options = replace(options, observer=WholeImage(options.observer, shown))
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
