"""The dual iterations of Chambolle, Levine and Lucier, "An upwind finite-difference method for total
variation-based image smoothing".

Their error bound, N rms(u - u*)^2 <= lam (TV(u) - p.G u), is what the driver proves from the picture and
the field that are yielded here. Their lambda on the unit square is our lam over the picture's side.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.problem import Problem
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.shared.dual_ascent import (
    Ascent,
    DualForm,
    accelerated_gradient,
    projected_gradient,
    semi_implicit,
)


def chambolle(problem: Problem, options: SolverOptions) -> Iterates:
    """(2.10): p = (p + s G u) / (1 + s |G u|)."""
    return _iterate(semi_implicit, problem, options)


def projection(problem: Problem, options: SolverOptions) -> Iterates:
    """(2.13)-(2.14) and (3.11)-(3.13): p = project(p + s G u), with nearly twice the paper's step."""
    return _iterate(projected_gradient, problem, options)


def fista(problem: Problem, options: SolverOptions) -> Iterates:
    """The same with the paper's step and Beck and Teboulle's momentum."""
    return _iterate(accelerated_gradient, problem, options)


def _iterate(
    ascend: Callable[[DualForm, Array], Ascent], problem: Problem, options: SolverOptions
) -> Iterates:
    assert problem.single_norm is not None
    form = DualForm(*problem.single_norm, problem.data, problem.lam, problem.delta or 0.0)
    if options.start and options.start.duals:
        field = options.start.duals[0]
    else:
        field = np.zeros_like(form.gradient.apply(problem.data))
    ascent, count = ascend(form, field), 0
    while True:
        image, lam = next(ascent)
        if field.dtype == np.float32 and _rounding_floor(form, lam) > options.target:
            field = field.astype(np.float64)
            ascent = ascend(form, field)
            continue
        yield Iterate(count, (image,), (field,), lam)
        count += 1


def _rounding_floor(form: DualForm, lam: float) -> float:
    """A slope below eps lam / step does not move a float32 field, and holds the bound at about this."""
    return 2 * lam * math.sqrt(float(np.finfo(np.float32).eps) / form.step)
