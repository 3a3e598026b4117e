"""Steered TV: a pilot picture gives the weights of a convex problem, and the result is its minimiser."""

from __future__ import annotations

import numpy as np

from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.methods.steered import parameters, rounds
from tvcli.methods.tv import ExactTV

_MOST_LISTED = 0.25  # picked: of the pixels; with more missing, most sites would be on the list


class SteeredTV(ExactTV):
    def fill(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        from tvcli.methods.steered.thin_holes import fill_thin_holes
        from tvcli.methods.tv.holes import fill_holes

        thin = fill_thin_holes if _lists_thin_holes(model, block, options) else None
        return fill_holes(model, block, options, self.minimise, thin)

    def minimise(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        if model.holds_known:
            return rounds.inpaint(model, block, options, parameters.fills())
        return rounds.steer_by_plain_tv(model, block, options)


def _lists_thin_holes(model: Model, block: Block, options: SolveOptions) -> bool:
    """Decide whether thin holes are solved as a list of pixels, which only PDHG does, on a plain 2-D grid."""
    assert block.missing is not None
    grid = model.grid(block.shape)
    plain = len(grid.shape) == 2 and not grid.frame and all(grid.slope(axis) == 1 for axis in grid.axes)
    few = np.count_nonzero(block.missing) < _MOST_LISTED * block.missing.size
    return bool(plain and few and options.algorithm == "pdhg" and not options.multiscale)


METHOD = SteeredTV
