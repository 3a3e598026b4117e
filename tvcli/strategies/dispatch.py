"""Solve one block under a resolved model, by the shortest way that fits it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Array, norm, total
from tvcli.core.model import Block, Model, build_problem
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.options import catalog
from tvcli.report import Certificate
from tvcli.strategies import multiscale
from tvcli.strategies.clipping import unrotated
from tvcli.strategies.discrepancy import check_reachable, solve_by_discrepancy
from tvcli.strategies.pyramid import fill_smoothly


def solve_block(model: Model, block: Block, options: SolveOptions) -> Solution:
    _check_takes_forward(model, options)
    if model.holds_known and block.missing is None:
        return Solution(block.data.copy(), Certificate("bound", 0.0), lam=model.lam)
    if block.missing is not None:
        _check_takes_holes(options)
        if block.missing.all():
            return Solution(block.data.copy(), Certificate("step", 0.0), lam=model.lam)
        # An algorithm's own options speak of the whole picture, so with them it is not cut up.
        if model.holds_known and not options.tuning:
            from tvcli.strategies.holes import fill_holes

            return fill_holes(model, block, options, _solve_whole)
    if model.camera is not None:
        from tvcli.strategies.fluorescence import deconvolve_stack

        return deconvolve_stack(model, block, options)
    if model.lam is None and model.decomposition in (None, "rof"):
        flat = _flat_within_reach(model, block)
        if flat is not None and (model.floor is None or (unrotated(flat, model) >= model.floor).all()):
            return Solution(flat, Certificate("bound", 0.0), energy=0.0)
        check_reachable(model, block)
    return _solve_whole(model, fill_smoothly(block), options)


def _solve_whole(model: Model, block: Block, options: SolveOptions) -> Solution:
    """`block` holds the best guess at hand where it is missing."""
    if model.regulariser.adaptive:
        from tvcli.strategies.steered import solve_steered

        return solve_steered(model, block, options, _solve_whole)
    if model.lam is None and not catalog.ALGORITHMS[options.algorithm].constrained:
        return solve_by_discrepancy(model, block, options, _solve_whole)
    problem = build_problem(model, block)
    if not multiscale.is_wanted(model, block, options):
        return driver.solve(problem, options)
    trial = options.trial(tol=max(options.tol, multiscale.FINEST_TOL))
    coarse = _solve_whole(*multiscale.coarsen(model, block), trial)
    solution = driver.solve(problem, options, multiscale.refine(coarse, problem))
    coarse_work = coarse.details.get("equivalent_iterations", coarse.iterations) / 2 ** len(block.shape)
    details = {**solution.details, "equivalent_iterations": solution.iterations + coarse_work}
    return replace(solution, details=details)


def _check_takes_forward(model: Model, options: SolveOptions) -> None:
    if model.forward.name not in catalog.ALGORITHMS[options.algorithm].forwards:
        raise InputError(f"{options.algorithm} cannot undo a {model.forward.name}; use --algorithm auto")


def _check_takes_holes(options: SolveOptions) -> None:
    if not catalog.ALGORITHMS[options.algorithm].missing_samples:
        raise InputError(
            f"{options.algorithm} cannot leave out masked, NaN or no-data samples; use --algorithm auto"
        )


def _flat_within_reach(model: Model, block: Block) -> Array | None:
    """A flat picture has no variation, so if it meets the constraint it is the answer."""
    seen = block.data.reshape(len(block.data), -1) if block.missing is None else block.data[:, ~block.missing]
    absolute, free = model.noise_row.robust, model.boundary != "dirichlet"
    reach = (model.residual or 0.0) * (seen.size if absolute else math.sqrt(seen.size))
    # A part that is already too rough rules it out, and usually saves the passes over the rest.
    for part in (seen[:, ::4], seen):
        level = free * (np.median(part, 1) if absolute else part.mean(1, np.float64))[:, None]
        residual = part - level.astype(part.dtype)
        if (total(np.abs(residual)) if absolute else norm(residual)) > reach:
            return None
    return (
        np.broadcast_to(level, (len(seen), math.prod(block.shape)))
        .astype(seen.dtype)
        .reshape(block.data.shape)
    )
