"""Goldfarb and Yin's second-order cone programs, solved by a primal-dual interior-point method.

The paper hands its programs to a commercial solver, and factorises a matrix over the edges. This iteration uses
Nesterov-Todd scaling and Mehrotra's correction, and factorises a matrix over the pixels, in the paper's
nested-dissection order. All its arithmetic is in float64.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.problem import Problem
from tvcli.core.psf import size_text
from tvcli.errors import InputError
from tvcli.machine import available_memory
from tvcli.report import Certificate
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.socp.memory import needed_bytes
from tvcli.solvers.socp.path import Path
from tvcli.solvers.socp.program import conic_form, pattern_of

_DISTANCE_PER_ROOT_GAP = 0.25  # of sqrt(range * gap per unknown); measured against an independent solver
_MOST_TIMES_USUAL = 6
_NEAR, _PATIENCE = 1e-4, 4
_SIGMA_TOO_SMALL = (
    "--sigma is too small: no blurred picture comes that near the data; give more, or no number"
)
_MOST_ITERATIONS = 200
_ON_THE_BALL = 1.001
_WILDEST_IMAGE = 100  # its rms distance from the data, in ranges


def socp(problem: Problem, options: SolverOptions) -> Iterates:
    pattern = pattern_of(problem)
    needed = needed_bytes(pattern.shape, pattern.reach, pattern.kinds, pattern.wraps)
    if needed > (available := available_memory()):
        raise InputError(
            f"socp needs about {needed / 1e9:.1f} GB for {size_text(pattern.shape)} pixels, "
            f"and {available / 1e9:.1f} GB are available; use --tile or --algorithm auto"
        )
    path = Path(conic_form(problem))
    least, outside = math.inf, True
    for count in range(_MOST_ITERATIONS):
        distance, outside = _distance(problem, path), outside and _is_outside_ball(problem, path)
        # Far from the minimiser the estimate may rise for a while. Near it, only rounding makes it rise.
        if distance < least or least > _NEAR * problem.value_range:
            best, least = _iterate(problem, path, count, distance), math.inf if outside else distance
        yield replace(best, count=count)
        if count - best.count >= _PATIENCE:
            break
        try:
            path.advance()
        except ArithmeticError:
            break
    if outside:
        raise InputError(_SIGMA_TOO_SMALL)


def _is_outside_ball(problem: Problem, path: Path) -> bool:
    """Whether the residual is still above delta. Refuses the problem once the dual proves that it must be."""
    if not problem.delta:
        return False
    program = path.program
    ball, p = program.parts[-1], path.duals[-1]
    if np.linalg.norm(ball.field(path.x)) <= _ON_THE_BALL * problem.delta:
        return False
    # Farkas: a picture start + d within the ball has p.(residual at the start) + (K'p).d <= delta |p|.
    excess = np.vdot(p, ball.field(program.start)) - problem.delta * np.linalg.norm(p)
    if excess > _WILDEST_IMAGE * problem.value_range * math.sqrt(path.x.size) * norm(ball.force(p)):
        raise InputError(_SIGMA_TOO_SMALL)
    return True


def _distance(problem: Problem, path: Path) -> float:
    """An estimate of the rms distance from the minimiser, which falls at least as the root of the gap does.

    Wide holes and heavy smoothing leave more than the usual multiple of that root. The last move shows it.
    """
    placing, scale = path.program.placing, _DISTANCE_PER_ROOT_GAP**2 * problem.value_range
    usual = math.sqrt(scale * path.gap / placing.nnz)
    ratio = min(math.sqrt(path.gap / path.last_gap), 0.99)
    to_go = norm(placing @ path.last_move) / math.sqrt(placing.nnz) * ratio / (1 - ratio)
    # The picture's equations are in slopes of the energy, and a multiplier's in the picture's own units.
    errors = path.residual * np.where(placing.sum(axis=0), scale, 1.0)
    # Among several minimisers the picture can drift for ever, hence the cap.
    return min(max(usual, to_go), _MOST_TIMES_USUAL * usual) + norm(errors) / math.sqrt(errors.size)


def _iterate(problem: Problem, path: Path, count: int, distance: float) -> Iterate:
    dtype, last = problem.data.dtype, path.program.parts[-1].cost
    unknowns = [path.program.image(path.x).astype(dtype)]

    def field(dual: Array) -> Array:
        return dual.reshape(-1, 1, *problem.grid.sites).astype(dtype)

    if problem.is_gaussian_denoising:
        assert problem.single_norm
        proof = field(path.duals[0])
        problem.single_norm[0].project(proof)  # rounding can carry it just outside
        return Iterate(count, unknowns, [proof], costly=True)
    if problem.has_field:
        unknowns.append(field(path.duals[-1]))
    lam = None if problem.lam else last.lam
    return Iterate(count, unknowns, lam=lam, costly=True, certificate=Certificate("gap", distance))
