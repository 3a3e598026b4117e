"""Affine scaling for anisotropic TV: Li and Santosa, "An affine scaling algorithm for minimizing total
variation in image enhancement".

It descends |B u|_1 + nu |K u - f|^2, where B stacks the differences and nu = 1 / (2 lam). As printed, the
method linearises the constraint and stalls far from the minimiser. Here the constraint's curvature is part
of the step and of the line search, and its multiplier nu is updated by Newton's method.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Generator

import numpy as np

from tvcli.core.arrays import Array, dot, norm
from tvcli.core.problem import Problem
from tvcli.errors import InputError
from tvcli.records import record
from tvcli.report import Certificate
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.affine_scaling.newton import Newton
from tvcli.solvers.shared.cgls import cgls

_MOST_FIRST_STEPS = 2000
_LEAST_SLOPE = 4e-11  # of the data's range
_MOST_RETREATS = 12
_MOST_FAILURES = 8
_FIRST_THETA, _LAST_THETA = 0.3, 1e-3  # caps, since a few unsettled differences would keep theta high


@record
class _Merit:
    """psi of (3.3), with the penalty weight 2 nu, which makes it exact."""

    system: Newton
    data: Array
    delta: float | None

    def error(self, u: Array) -> Array:
        return self.system.blur(u) - self.data

    def value(self, u: Array, nu: float) -> float:
        squares = norm(self.error(u)) ** 2
        misfit = squares if self.delta is None else 2 * max(squares - self.delta**2, 0.0)
        return float(np.abs(self.system.differences @ u).sum()) + nu * misfit

    def pull_back(self, u: Array) -> Array:
        """Move u along the constraint's normal until it is met, or as nearly as that line allows."""
        if self.delta is None:
            return u
        error = self.error(u)
        if (excess := dot(error, error) - self.delta**2) <= 0:
            return u
        normal = self.system.blur_adjoint(error)
        slope, curvature = dot(normal, normal), norm(self.system.blur(normal)) ** 2
        if not curvature:
            return u
        return u - (slope - math.sqrt(max(slope**2 - curvature * excess, 0.0))) / curvature * normal


def affine_scaling(problem: Problem, options: SolverOptions) -> Iterates:
    shape, delta = problem.data.shape, problem.delta
    u, first_steps = yield from _first_stage(problem)
    system = Newton(problem)
    merit = _Merit(system, problem.data.astype(np.float64).reshape(-1), delta)
    differences, u = system.differences, u.reshape(-1)
    y = np.zeros(differences.shape[0])
    nu = 1 / (2 * problem.lam) if problem.lam else _first_multiplier(system, u, delta or 0.0)
    reaches, failures = deque([problem.value_range], 3), 0
    for count in itertools.count():
        # Steps shrink about as the cube of the count, and then all those still to come add up to this.
        estimate = Certificate("step", max(reaches) * max(count / 2, 1))
        yield Iterate(
            count,
            (u.reshape(shape),),
            (np.clip(y, -1, 1).reshape(-1, *shape),),
            1 / (2 * nu),
            costly=count > 0,
            certificate=None if problem.is_gaussian_denoising else estimate,
            details={"first_stage_steps": first_steps},
        )
        if failures == _MOST_FAILURES:
            return
        r, error = differences @ u, merit.error(u)
        normal = 2 * system.blur_adjoint(error)
        signs, weights, theta = _scaling(r, y, count, problem.value_range)
        solve = system.inverse(weights, 2 * nu)
        step = -solve(differences.T @ signs + nu * normal)
        if delta is not None and count > 0 and normal.any():
            across = solve(normal)
            change = max((dot(normal, step) + dot(error, error) - delta**2) / dot(normal, across), -0.9 * nu)
            step -= change * across
            nu += change
        del solve  # its factors are most of the memory
        d = differences @ step
        y = signs + weights * d
        length = _line_search(r, d, nu * dot(normal, step), 2 * nu * norm(system.blur(step)) ** 2, theta)
        moved = _advance(merit, u, length * step, nu)
        u, failures = (u, failures + 1) if moved is None else (moved, 0)
        reaches.append(norm(step) / math.sqrt(u.size))


def _first_stage(problem: Problem) -> Generator[Iterate, int, tuple[Array, int]]:
    """A picture that meets the constraint, and the steps that it took."""
    if problem.blur is None or problem.delta is None:
        return problem.data.astype(np.float64), 0
    images = itertools.islice(cgls(problem.blur, problem.data), _MOST_FIRST_STEPS)
    for step, (image, residual) in enumerate(images):
        if residual < problem.delta:
            return image, step
        yield Iterate(0, (image,), certificate=Certificate("step", problem.value_range))
    raise InputError(
        "--sigma is too small: affine-scaling finds no picture that near the data; "
        f"give over {residual / problem.delta:.3g} times as much, or no number"
    )


def _signs(r: Array) -> Array:
    return np.where(r < 0, -1.0, 1.0)


def _scaling(r: Array, y: Array, count: int, value_range: float) -> tuple[Array, Array, float]:
    """(4.5)-(4.6): the signs, the weights, and theta, which falls to 0 as the step turns into Newton's.

    A difference below the floor counts as 0, and its sign is then the multiplier's latest value. With the
    paper's signs of 1 or -1 there, the multipliers never settle inside [-1, 1], and nothing is proved.
    """
    size, inside = np.abs(r), np.clip(y, -1, 1)
    slack = size - inside * r
    violation = max(float(slack.max()) * 255 / value_range, float(np.abs(y).max()) - 1)
    theta = min(violation / (0.9 + violation), max(_FIRST_THETA * 0.5**count, _LAST_THETA))
    floor = max(float(slack.mean()), 0.1 * 0.5**count * float(size.mean()), _LEAST_SLOPE * value_range)
    signs = np.clip(inside + r / floor, -1, 1)
    return signs, (1 - (1 - theta) * signs * inside) / np.maximum(size, floor), theta


def _first_multiplier(system: Newton, u: Array, delta: float) -> float:
    return (norm(system.differences.T @ _signs(system.differences @ u)) or 1.0) / (2 * delta)


def _line_search(r: Array, d: Array, slope: float, curvature: float, theta: float) -> float:
    """Minimise |r + t d|_1 + slope t + curvature t^2 / 2, but stop short of a breakpoint (Fig. 13)."""
    signs = _signs(r)
    slope += dot(signs, d)
    if slope >= 0:
        return 0.0
    crossing = signs * d < 0
    breaks = np.abs(r[crossing] / d[crossing])
    order = np.argsort(breaks)
    # Piece i lies between breaks[i] and breaks[i + 1], and there the derivative is slopes[i] + curvature t.
    breaks = np.concatenate([[0.0], breaks[order]])
    slopes = slope + np.concatenate([[0.0], 2 * np.cumsum(np.abs(d[crossing][order]))])
    piece = np.count_nonzero(slopes[1:] + curvature * breaks[1:] < 0)
    low, high = breaks[piece], breaks[piece + 1] if piece + 1 < len(breaks) else math.inf
    bottom = -slopes[piece] / curvature if curvature else math.inf
    return float(min(low + max(0.9, 1 - theta) * (high - low), bottom))


def _advance(merit: _Merit, u: Array, move: Array, nu: float) -> Array | None:
    """The longest of `move` and its tenths that lowers psi, once it is brought back to the constraint."""
    before = merit.value(u, nu)
    for retreat in range(_MOST_RETREATS):
        candidate = merit.pull_back(u + 0.1**retreat * move)
        if merit.value(candidate, nu) < before:
            return candidate
    return None
