"""Steered TV: a pilot picture shapes the regulariser of a second, convex solve."""

from __future__ import annotations

from dataclasses import replace

from tvcli.core.model import Block, Model
from tvcli.driver import Method, Solution
from tvcli.strategies import Solve


def solve_steered(model: Model, block: Block, method: Method, solve: Solve) -> Solution:
    # The pilot alone, so far. The second pass is driver.solve(pose(model, block, terms), method, Start(...)).
    return solve(replace(model, tv="isotropic"), block, method)
