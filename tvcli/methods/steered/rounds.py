"""Solving steered TV in rounds: each takes its weights from the result of the one before."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model, build_problem
from tvcli.core.problem import Problem
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.pyramid import downsample, upsample
from tvcli.methods.steered import parameters
from tvcli.methods.steered.impulses import find_impulses, lower_tall_impulses
from tvcli.methods.steered.structure_tensor import steer
from tvcli.methods.tv import minimise_tv, multiscale
from tvcli.solvers import Start

# These were picked.
_PILOT_TOL, _PILOT_ITERATIONS = 0.006, 250
_PILOT_ITERATIONS_PER_DEPTH = 8  # a fill that only steers the next gains nothing from more
_PILOT_SHARE = 0.2  # of the work
_STEP_PER_DEPTH = 0.13  # of the range: the best primal step for a hole, for each pixel of its depth
_DEEPEST_SPREAD = 5.0  # pixels. Edges come sharp from the coarse fill, and a ramp must not count as one.
_REACH_AFTER_COARSE = 24  # pixels
_TYPICAL_BRIGHTNESS = 1 / 3  # of the range
# Huber's threshold, over the level. Without it, detail along Z takes a thousand iterations for no visible gain.
_VOLUME_HUBER = 0.04


def _for_pilot(options: SolveOptions, iterations: int = _PILOT_ITERATIONS) -> SolveOptions:
    return options.trial(share=options.share.part(_PILOT_SHARE), tol=_PILOT_TOL, max_iter=iterations)


def steer_by_plain_tv(model: Model, block: Block, options: SolveOptions) -> Solution:
    """Deblur or remove impulses, steered by the isotropic solution at the same weight."""
    plain = replace(model, tv="isotropic")
    if model.noise_row.robust:
        block = lower_tall_impulses(model, block)
    pilot = minimise_tv(plain, block, _for_pilot(options))
    image, gain = pilot.unknowns[0], None
    if model.noise_row.robust:
        missing, gain = find_impulses(
            model, block, build_problem(plain, block).data_term.apply([image]), options
        )
        block = Block(block.data, missing)
    rounds: Sequence[parameters.Steering]
    if model.forward.is_identity:
        rounds, level = [parameters.IMPULSES] * 2, model.value_range
    else:
        # A weight is about the noise's variance over a typical slope, so this level follows the noise.
        weight = (pilot.lam or model.value_range) / model.value_range
        if not model.noise_row.quadratic:
            weight = 1e-3 if model.noise_row.robust else (model.lam or 0.0) * _TYPICAL_BRIGHTNESS
        rounds, level, gain = [parameters.DEBLURRING], model.value_range * math.sqrt(weight), None
        if len(block.shape) == 3:
            rounds = [steering._replace(huber=_VOLUME_HUBER) for steering in rounds]
    del pilot

    def pose(guide: Array, steering: parameters.Steering) -> Problem:
        terms = steer(guide, level, steering, model.grid(block.shape), model.mix, options, gain=gain)
        return build_problem(model, block, terms)

    return _solve_rounds(pose, options, image, rounds, _PILOT_ITERATIONS)


def inpaint(
    model: Model, block: Block, options: SolveOptions, rounds: Sequence[parameters.Steering]
) -> Solution:
    """Fill a block's holes, from coarse to fine if they are deep."""
    image = block.data.copy()
    if block.missing is not None and multiscale.is_wanted(model, block, options):
        coarse = inpaint(
            *multiscale.coarsen(model, block), _for_pilot(options, 4 * _PILOT_ITERATIONS), rounds
        )
        np.copyto(image, upsample(coarse.image, block.shape), where=block.missing)
        rounds = rounds[1:] or rounds  # the first round only makes a pilot
        options = replace(options, reach=_REACH_AFTER_COARSE)
    depth, grid = _depth(block), model.grid(block.shape)

    def pose(pilot: Array, steering: parameters.Steering, shares: Array) -> Problem:
        terms = steer(pilot, model.value_range, steering, grid, model.mix, options, shares=shares)
        return build_problem(model, block, terms)

    return fill_in_rounds(pose, model, options, image, depth, rounds)


def fill_in_rounds(
    pose: Callable[[Array, parameters.Steering, Array], Problem],
    model: Model,
    options: SolveOptions,
    guess: Array,
    depth: Array,
    rounds: Sequence[parameters.Steering],
) -> Solution:
    """Fill holes in rounds, with steps that suit their `depth`, each site's distance from a known pixel.

    `pose` makes a round's problem from a pilot, a steering and `steer`'s shares.
    """
    deepest = max(float(depth.max()), 2)
    options = replace(options, step_length=_STEP_PER_DEPTH * model.value_range * deepest)
    # An edge spreads as it crosses a hole, so inside a gentler slope counts as one.
    shares = 1 / (1 + np.square(depth.clip(max=_DEEPEST_SPREAD) / parameters.HOLE_DEPTH))
    most = min(round(_PILOT_ITERATIONS_PER_DEPTH * deepest), _PILOT_ITERATIONS, options.max_iter)
    return _solve_rounds(lambda pilot, steering: pose(pilot, steering, shares), options, guess, rounds, most)


def _depth(block: Block) -> Array:
    """Estimate each pixel's distance from a known one."""
    if block.missing is None or block.missing.all():
        return np.zeros(block.shape, np.float32)
    coarse = _depth(downsample(Block(block.data[:0], block.missing)))
    return (block.missing * (0.5 + 2 * upsample(coarse, block.shape))).astype(np.float32)


def _solve_rounds(
    pose: Callable[[Array, parameters.Steering], Problem],
    options: SolveOptions,
    pilot: Array,
    rounds: Sequence[parameters.Steering],
    pilot_iterations: int,
) -> Solution:
    """Solve round by round, each steered by the one before and starting from it. `pilot` is overwritten."""
    start, last_share = Start([pilot]), 1 - _PILOT_SHARE * max(len(rounds) - 1, 1)
    for left, steering in enumerate(rounds, 1 - len(rounds)):
        each = _for_pilot(options, pilot_iterations) if left else options.part(last_share)
        solution = driver.solve(pose(start.unknowns[0], steering), each, start)
        each.share.reach(1)
        start = Start(solution.unknowns, solution.duals)
    return solution
