"""Inpainting with the known pixels fixed, at a cost that follows the holes and not the picture.

Holes that lie apart do not affect each other, so each is cut out with a rim of known pixels, and the small
pieces are packed into one atlas and solved together. A long thin scratch is also cut across, into pieces that
overlap. Their ends are held at the latest fill, and all are solved again until they agree (Schwarz's method).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask, along, counted_from, within
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, Solve, SolveOptions
from tvcli.filters.hole_regions import HoleRegion, area, cut_out, pack
from tvcli.filters.pyramid import fill_smoothly
from tvcli.layout import Window
from tvcli.methods.tv.whole_image import WholeImage
from tvcli.report import Certificate

_HALO = 2  # derived: pixels that the widest stencil reaches
_MOST_ROUNDS = 8  # picked: of Schwarz's method
_WIDE_COST = 5  # picked: a pixel's time in a wide hole over that in a thin one, for the progress bar
FillThin = Callable[[Model, Array, Mask, SolveOptions], Solution]  # fills an image in place


def fill_holes(
    model: Model, block: Block, options: SolveOptions, solve: Solve, fill_thin: FillThin | None = None
) -> Solution:
    """Fill the block's holes piece by piece. With `fill_thin`, only the wide ones are cut out."""
    assert block.missing is not None
    regions = cut_out(block.missing, max(model.regulariser.halo[0], _HALO), only_wide=fill_thin is not None)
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
    if listed and fill_thin:
        solutions.append(fill_thin(model, filled.data, thin, options.part(thin_share)))
        iterations += solutions[-1].iterations
    worst = max(solutions, key=lambda solution: solution.certificate.value)
    return Solution(
        filled.data,
        worst.certificate if disagreement <= worst.certificate.value else Certificate("step", disagreement),
        disagreement <= options.tol * model.value_range and all(solution.converged for solution in solutions),
        iterations,
        sum(solution.energy or 0.0 for solution in solutions),
        backend=worst.backend,
        details={**worst.details, "pieces": len(regions) + bool(listed)},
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


def _edges(region: HoleRegion, block: Block) -> Iterator[tuple[Window, bool]]:
    """Give the strip along each side of the region's window, and whether it lies on the picture's border."""
    for axis, part in enumerate(region.window, -2):
        yield along(axis, slice(_HALO)), part.start == 0
        yield along(axis, slice(-_HALO, None)), part.stop == block.shape[axis]


def _on_border(region: HoleRegion, block: Block) -> bool:
    """Tell whether the region's holes touch the picture's border, whose rule an atlas would lose."""
    assert block.missing is not None
    missing = block.missing[within(region.window)]
    return any(outer and missing[edge].any() for edge, outer in _edges(region, block))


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
        for edge, outer in _edges(region, whole):
            missing[within(place)][edge] &= outer  # a cut end is held at the latest fill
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
