"""The two projections of Aujol, Aubert, Blanc-Feraud and Chambolle, as in Chambolle, Levine and Lucier
(5.9)-(5.10). With ROF(x, t) the denoised x at the weight t, one round is

    v = (f - u) - ROF(f - u, mu);    u = ROF(f - v, lam)

A round moves the cartoon by about lam at most, so a small change says little, and the paper's rule, which
stops on one, fires far from the minimiser. Here the rounds have momentum, and the verdict rests on how the
movement dies away over many rounds and on how far the two fields are from balancing.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from tvcli.core.arrays import Array, dot, norm
from tvcli.core.problem import Problem
from tvcli.core.stopping import Drift
from tvcli.report import Certificate
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.shared.dual_ascent import DualForm, accelerated_gradient

# Dual steps for each projection. Momentum adds up their errors, so later rounds take more.
_TEXTURE_STEPS, _CARTOON_STEPS = 20, 12
_DOUBLING_ROUNDS = 150
_MOST_EXTRA_EFFORT = 10


def alternating(problem: Problem, options: SolverOptions) -> Iterates:
    assert problem.single_norm is not None and problem.texture is not None and problem.lam is not None
    (ball, gradient), lam, mu = problem.single_norm, problem.lam, problem.texture.size
    data = problem.data.astype(_working_type(problem, mu, options.target))
    cartoon, extrapolated = np.zeros_like(data), np.zeros_like(data)
    field, field_extrapolated, dual = (np.zeros_like(gradient.apply(data)) for _ in range(3))
    drift, distance, run = Drift(problem.value_range), problem.value_range, 0
    for count in itertools.count():
        yield Iterate(count, (cartoon, mu * field), certificate=Certificate("step", distance))
        effort = 1 + min(count / _DOUBLING_ROUNDS, _MOST_EXTRA_EFFORT)
        rest = _denoise(
            DualForm(ball, gradient, data - extrapolated, mu), field_extrapolated, effort * _TEXTURE_STEPS
        )
        new = _denoise(DualForm(ball, gradient, extrapolated + rest, lam), dual, effort * _CARTOON_STEPS)
        move, push = new - cartoon, new - extrapolated
        run = run + 1 if dot(move, push) >= 0 else 1  # momentum starts again once it overshoots
        momentum = (run - 1) / (run + 2)
        cartoon, extrapolated = new, new + momentum * move
        field, field_extrapolated = (
            field_extrapolated,
            field_extrapolated + momentum * (field_extrapolated - field),
        )
        ball.project(field_extrapolated)
        if count >= drift.due:
            drift.record(cartoon, count)
        imbalance = norm(push) / (lam * math.sqrt(data.size))  # the energy's slope, which has no unit
        distance = max(drift.estimate, imbalance * problem.value_range)


def _working_type(problem: Problem, mu: float, target: float) -> np.dtype:
    """Choose float64 if rounding would swamp the imbalance, which is a difference of pictures over lam."""
    rounding = 16 * float(np.finfo(problem.data.dtype).eps) * max(mu, problem.value_range)
    enough = rounding * problem.value_range < target * (problem.lam or 0.0)
    return problem.data.dtype if enough else np.dtype(np.float64)


def _denoise(form: DualForm, field: Array, steps: float) -> Array:
    """Take about this many steps of FISTA from the dual `field`, which moves in place. Returns the picture."""
    image, _ = next(itertools.islice(accelerated_gradient(form, field), round(steps), None))
    return image
