"""The coarse-to-fine warm start of Chambolle, Levine and Lucier, widened to masks, blurs and decompositions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, along, widest_hole
from tvcli.core.grid import Grid, Step
from tvcli.core.model import Block, Model
from tvcli.core.problem import Problem
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.pyramid import downsample, upsample
from tvcli.solvers import Start

# These were picked.
FINEST_TOL = 2e-4  # a coarse solution differs from the fine one by far more than this
_SMALLEST_SIDE = 4
_SMALLEST_OSV = 192  # pixels a side, from which a coarse start pays for that model
_DEEP_HOLE = 8  # pixels
_HEAVY = 0.25  # lam over the range, from which the coarse solves save more than they cost
# Derived: the factors on lam and mu when the pixels double in size, where that is not a half each.
_COARSE_WEIGHTS = {"osv": (1 / 8, 1 / 2), "meyer": (1.0, 1 / 2), "vese-osher": (1 / 2, 2.0)}


def is_wanted(model: Model, block: Block, options: SolveOptions) -> bool:
    """Decide on a coarse start. It pays for deep holes and heavy smoothing, where changes must spread far."""
    widths = model.forward.widths(len(block.shape))
    room = all(
        side >= 2 * max(_SMALLEST_SIDE, width // 2 + 2)
        for side, width in zip(block.shape[-2:], widths[-2:], strict=True)
    )
    if not room or not options.algorithm_row.warm_starts:
        return False
    if model.exact and (block.missing is None or widest_hole(block.missing) < 2):
        return False  # the coarse picture would have nothing to fill
    if options.multiscale is not None:
        return options.multiscale
    if block.missing is not None:
        return widest_hole(block.missing) >= _DEEP_HOLE
    if model.decomposition == "osv" and model.mu is None and options.algorithm == "admm":
        return min(block.shape[-2:]) >= _SMALLEST_OSV
    plain = model.noise_row.quadratic and model.forward.is_identity and model.decomposition in (None, "rof")
    return plain and model.regulariser.plain and (model.lam or 0.0) > _HEAVY * model.value_range


def coarsen(model: Model, block: Block) -> tuple[Model, Block]:
    """Halve the block, and scale the model's weights to match."""
    coarse = downsample(block)
    on_lam, on_mu = _COARSE_WEIGHTS.get(model.decomposition or "", (1 / 2, 1 / 2))
    on_lam /= model.regulariser.order
    # A mean of 2 ** d samples has that much less noise variance. With a blur or impulses, less is certain.
    on_residual = (
        2 ** (-len(block.shape) / 2) if model.forward.is_identity and model.noise_row.quadratic else 1.0
    )
    return replace(
        model,
        lam=model.lam and model.lam * on_lam,
        mu=model.mu and model.mu * on_mu,
        residual=model.residual and model.residual * on_residual,
        forward=model.forward.coarsened(coarse.shape),
        burnt=None,
        huber_eps=2 * (model.huber_eps or model.value_range / 255),
        tgv_ratio=model.tgv_ratio / 2,
    ), coarse


def refine(coarse: Solution, problem: Problem) -> Start:
    """Interpolate a coarse solution and its dual field, as the start of the fine solve."""
    data = problem.data
    image = upsample(coarse.image, data.shape[1:]).astype(data.dtype)
    if problem.missing is not None and problem.forward is None:
        image = np.where(problem.missing, image, data)
    duals = []
    if problem.single_norm is not None and coarse.duals:
        norm, operator = problem.single_norm
        if all(len(stencil.steps) == 1 for stencil in operator.stencils):
            pairs = zip(coarse.duals[0], operator.stencils, strict=True)
            duals = [
                np.stack([_inject(part, *stencil.steps[0], problem.grid) for part, stencil in pairs]).astype(
                    data.dtype
                )
            ]
            norm.project(duals[0])
    return Start(problem.unknowns_from(image), duals)


def _inject(coarse: Array, looks_along: int, kind: Step, grid: Grid) -> Array:
    """p[i] = (Q[i // 2] + Q[(i - o) // 2]) / 2 for the component that looks at offset o. Then G'p is half of G'Q."""
    offset = 1 if kind is Step.FORWARD else -1
    for axis in grid.axes:
        pixels = np.arange(grid.sites[axis]) - grid.frame
        fine = _pick(coarse, pixels // 2 + grid.frame, axis, grid)
        if axis == looks_along:
            fine = (fine + _pick(coarse, (pixels - offset) // 2 + grid.frame, axis, grid)) / 2
            if not grid.wraps:
                fine[along(axis, -1 if offset == 1 else 0)] = 0  # no difference is taken there
        coarse = fine
    return coarse


def _pick(field: Array, places: Array, axis: int, grid: Grid) -> Array:
    picked = field.take(places, axis, mode="wrap" if grid.wraps else "clip")
    if not grid.wraps:
        picked[along(axis, (places < 0) | (places >= field.shape[axis]))] = 0
    return picked
