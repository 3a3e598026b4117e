"""Steered TV: a pilot picture gives the weights of a convex problem, and the result is its minimiser."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model, pose
from tvcli.core.problem import Term
from tvcli.driver import Method, Solution
from tvcli.solvers import Start
from tvcli.strategies import Solve, multiscale, recipes
from tvcli.strategies.clipping import unclip
from tvcli.strategies.likeness import average_alike
from tvcli.strategies.matching import meet_constraint
from tvcli.strategies.pyramid import double
from tvcli.strategies.structure import steer

_PILOT_TOL = 0.006
_DARKEST = 3 / 8  # photons added before a root is taken, as in Anscombe's transform


def solve_steered(model: Model, block: Block, method: Method, solve: Solve) -> Solution:
    """`block` holds the best guess at hand where it is missing."""
    if model.psf is not None:
        return _deblur(model, block, method, solve)
    if model.exact:
        return _inpaint(model, block, method)
    if model.lam is None:
        return meet_constraint(model, block, method, solve)
    if model.noise == "impulse":
        return _deblur(model, block, method, solve)
    return _denoise(model, block, method)


def _for_pilot(method: Method) -> Method:
    return method.trial(tol=_PILOT_TOL)


def _denoise(model: Model, block: Block, method: Method) -> Solution:
    assert model.lam
    grid, data, gain = model.grid(block.shape), block.data, None
    if block.missing is not None:
        data = _inpaint(
            replace(model, lam=None, noise="gaussian"), block, _for_pilot(method), rounds=0
        ).picture
    level = model.lam
    likeness, steering = recipes.for_denoising(level / model.value_range, len(data))
    means, variance = average_alike(data, block.missing, data, level, likeness, grid, model.mix, method)
    means = unclip(means, block.data, level, model, method)
    terms = steer(means, level, steering, grid, model.mix, method, variance=variance, gain=gain)
    del variance
    return driver.solve(pose(model, Block(means, block.missing), terms), method)


def _deblur(model: Model, block: Block, method: Method, solve: Solve) -> Solution:
    pilot = solve(replace(model, tv="isotropic"), block, _for_pilot(method))
    level = math.sqrt((pilot.lam or 0.0) * model.value_range) or model.value_range
    terms = steer(pilot.unknowns[0], level, recipes.DEBLURRING, model.grid(block.shape), model.mix, method)
    return driver.solve(pose(model, block, terms), method, Start(pilot.unknowns))


def _inpaint(model: Model, block: Block, method: Method, rounds: int = 2) -> Solution:
    grid, picture = model.grid(block.shape), block.data
    if multiscale.is_wanted(model, block, method):
        coarse = _inpaint(*multiscale.coarsen(model, block), _for_pilot(method), rounds)
        picture = np.where(block.missing, double(coarse.picture, block.shape).astype(picture.dtype), picture)
    duals = ()
    for turn in range(rounds + 1):
        steering = recipes.INPAINTING if turn else recipes.FIRST_FILL
        terms = steer(picture, model.value_range, steering, grid, model.mix, method)
        solution = driver.solve(
            pose(model, block, terms),
            method if turn == rounds else _for_pilot(method),
            Start([picture.copy()], duals),
        )
        picture, duals = solution.picture, solution.duals
    return solution
