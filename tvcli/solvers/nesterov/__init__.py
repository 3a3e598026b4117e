"""Nesterov's optimal gradient method on smoothed TV: Dahl, Hansen, Jensen and Jensen, "Algorithms and
software for total variation image reconstruction via first-order methods" (2010), Fig. 1.

With `eps_rel` it is the paper's single run, which ends when the duality gap is below eps. Otherwise it is a
series of such runs, each centred on the last one's result and with a smaller eps, since no one eps suits a
given distance from the minimiser. A penalised data term takes the projection's place as a proximal map.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from tvcli.core.arrays import Array, norm, total
from tvcli.core.functions import lengths
from tvcli.core.problem import Problem
from tvcli.core.stopping import Drift
from tvcli.records import record
from tvcli.report import Certificate
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.nesterov.fidelity import Fidelity, Pixels, SpectralFidelity, length

_PAPER_RHO = 1e-3
_RHO_PER_TOL = 0.01  # dropping eigenvalues moves the minimiser, so under a tolerance fewer are dropped
_FIRST_SMOOTHING = 0.03  # of the data's range
_FIRST_LENGTH = 24
_GROWTH = 1.6  # of a run's length; the smoothing falls by its square, so each run can travel as far
_REACH = 0.3  # of the data's range: how far the minimiser is taken to be from a run's centre
_CAUTION = 2.0  # smoothing's effect dies away more slowly in the end than the first runs suggest
_DISTANCE_PER_GAP = 2.0


@record
class _Point:
    x: Array  # in the fidelity's coordinates, as is `gradient`
    image: Array
    field: Array
    gradient: Array
    variation: float

    def gap(self, fidelity: Fidelity) -> float:
        return max(self.variation + fidelity.value(self.x) - fidelity.dual(self.gradient), 0.0)


def nesterov(problem: Problem, options: SolverOptions) -> Iterates:
    eps_rel, gamma = options.tuning.get("eps_rel"), options.tuning.get("gamma")
    fidelity: Fidelity
    if problem.blur is None:
        fidelity = Pixels(problem, gamma)
    else:
        rho = _PAPER_RHO if eps_rel else _RHO_PER_TOL * options.target / problem.value_range
        fidelity = SpectralFidelity(problem, options.tuning.get("rho", rho), gamma, options.threads)
    return _single_run(problem, fidelity, eps_rel) if eps_rel else _continuation(problem, fidelity)


def _descend(problem: Problem, fidelity: Fidelity, centre: Array, smoothing: float) -> Iterator[_Point]:
    """Fig. 1, whose third step must sum all the past gradients."""
    differences = problem.regulariser[0].operators[0]
    step = smoothing / float(np.max(differences.squared_norm))
    x, anchor, field = fidelity.prox(centre.copy(), step), centre.copy(), None
    for k in itertools.count():
        image = fidelity.image(x)
        field = differences.apply(image, field)
        size = lengths(field)
        variation = total(size)
        field /= np.maximum(size, smoothing, out=size)
        gradient = fidelity.coefficients(differences.adjoint(field))
        yield _Point(x, image, field, gradient, variation)
        gradient *= step
        y = fidelity.prox(x - gradient, step)
        gradient *= (k + 1) / 2
        anchor -= gradient
        x = fidelity.prox(anchor.copy(), step * (k + 1) * (k + 2) / 4)
        x -= y
        x *= 2 / (k + 3)
        x += y


def _single_run(problem: Problem, fidelity: Fidelity, eps_rel: float) -> Iterates:
    samples = problem.data.size
    unit = samples * (float(np.abs(problem.misfit.observed(problem.data.copy())).max()) or 1.0)
    eps = eps_rel * unit
    for count, point in enumerate(_descend(problem, fidelity, fidelity.centre, eps / samples)):
        gap = point.gap(fidelity)
        yield Iterate(
            count,
            (point.image,),
            (point.field,),
            costly=True,
            certificate=_from_gap(problem, point, gap),
            finished=gap < eps,
            details={"relative_gap": gap / unit, "iteration_bound": _iteration_bound(problem, fidelity, eps)},
        )


def _iteration_bound(problem: Problem, fidelity: Fidelity, eps: float) -> int:
    """(8), (12) and (16): how long a single run can take to bring the gap below `eps`."""
    return math.ceil(4 * math.sqrt(2 * problem.data.size) * fidelity.radius / eps)


def _from_gap(problem: Problem, point: _Point, gap: float) -> Certificate:
    """In denoising, f - lam D'p is within sqrt(2 lam gap) of the minimiser."""
    samples = problem.data.size
    if not problem.is_gaussian_denoising or not (size := norm(point.gradient)):
        return Certificate("gap", _DISTANCE_PER_GAP * gap / samples)
    lam = problem.lam or (problem.delta or 0.0) / size
    detour = norm(problem.data - lam * point.gradient - point.image)
    return Certificate("bound", (math.sqrt(2 * lam * gap) + detour) / math.sqrt(samples))


def _continuation(problem: Problem, fidelity: Fidelity) -> Iterates:
    """In denoising the driver turns the gap into a bound. Elsewhere the runs' results are compared."""
    drift = Drift(problem.value_range, problem.missing if problem.holds_known else None)
    centre, count = fidelity.coefficients(problem.data.astype(np.float64)), 0
    for stage in itertools.count():
        smoothing = _FIRST_SMOOTHING * problem.value_range / _GROWTH ** (2 * stage)
        details = {"iteration_bound": _iteration_bound(problem, fidelity, smoothing * problem.data.size)}
        shortest = _FIRST_LENGTH * _GROWTH**stage
        for k, point in enumerate(_descend(problem, fidelity, centre, smoothing)):
            # The paper's bound on the gap after k steps, with the way travelled for the unknown radius.
            travelled = length(point.x - centre) / math.sqrt(problem.data.size) if k >= shortest else math.inf
            done = 32 * travelled * max(travelled, _REACH * problem.value_range) <= (k * smoothing) ** 2
            if done:
                drift.record(point.image, count)
            estimate = (
                None if problem.is_gaussian_denoising else Certificate("step", _CAUTION * drift.estimate)
            )
            yield Iterate(
                count, (point.image,), (point.field,), costly=done, certificate=estimate, details=details
            )
            count += 1
            if done:
                centre = point.x
                break
