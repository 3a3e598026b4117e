"""The conic form of a Problem: costs of affine maps of one vector x.

The optimum has sum of A'p + coupling x = pull. Without a texture, x is the picture and the last two are absent.
With one, x also holds the multiplier y of u + G'g = f. The field g is then the dual of a cost on G y, namely the
conjugate of its own cost, so there are two unknowns for each pixel however many components g has.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.data_terms import L1, L2, L1Ball, L2Ball
from tvcli.core.functions import (
    BoundedLength,
    BoundedRmsLength,
    FieldCost,
    LargestLength,
    SquaredLength,
    TotalLength,
    lengths,
)
from tvcli.core.problem import Problem
from tvcli.records import record
from tvcli.solvers.socp.costs import (
    Cost,
    LengthsAtMost,
    NormAtMost,
    Quadratic,
    SumOfLengths,
    SumOfLengthsAtMost,
    WholeNorm,
)
from tvcli.solvers.socp.fronts import Pattern

_CONJUGATES: dict[type[FieldCost], Callable[[float, bool], Cost]] = {
    BoundedLength: SumOfLengths,
    TotalLength: LengthsAtMost,
    SquaredLength: Quadratic,
    LargestLength: SumOfLengthsAtMost,
}


@record
class Part:
    """cost(matrix x + offset). The offset has the field's shape: a row for each component, a column for each site."""

    cost: Cost
    matrix: sparse.csr_array
    offset: Array

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.matrix.T.tocsr()

    def change(self, dx: Array) -> Array:
        return (self.matrix @ dx).reshape(self.offset.shape)

    def field(self, x: Array) -> Array:
        return self.change(x) + self.offset

    def force(self, p: Array) -> Array:
        return self.transposed @ p.ravel()


@record
class Program:
    pattern: Pattern
    parts: list[Part]  # the regulariser's first; a texture's last
    start: Array
    centre: float  # a fitting gap for each cone at the start
    placing: sparse.csr_array  # the picture is placing x + fixed
    fixed: Array
    coupling: sparse.csr_array | None = None
    pull: Array | float = 0.0

    def image(self, x: Array) -> Array:
        return (self.placing @ x).reshape(self.fixed.shape) + self.fixed


def pattern_of(problem: Problem) -> Pattern:
    return Pattern(problem.grid.shape, _reach(problem), problem.grid.wraps, 1 + problem.has_field)


def _reach(problem: Problem) -> Shape:
    """How far apart two pixels that share a cone or a sample can be, along each axis."""
    assert problem.single_norm
    widths = []
    for axis in problem.grid.axes:
        # A step looks back if it is stored late or transposed, but not if it is both.
        looks = [
            [kind[0] != kind[1] for along, kind in stencil.steps if along == axis]
            for stencil in problem.single_norm[1].stencils
        ]
        width = max(back.count(True) for back in looks) + max(back.count(False) for back in looks)
        widths.append(max(width, problem.blur.psf.shape[axis] - 1) if problem.blur else width)
    return tuple(widths)


def conic_form(problem: Problem) -> Program:
    assert problem.single_norm
    size, differences = problem.single_norm
    data = problem.data.astype(np.float64)
    guess = problem.unknowns_from(data)[0]
    seen = np.ones(data.size, bool) if problem.missing is None else ~problem.missing.ravel()
    free = ~seen if problem.holds_known else np.ones(guess.size, bool)
    pattern = pattern_of(problem)
    placing = _placing(pattern, 0, free)
    fixed = np.where(free.reshape(guess.shape), 0.0, guess)

    components = differences.matrices()
    stacked = sparse.vstack(components, format="csr")
    height = len(components) if size.joint else 1
    variation = Part(
        SumOfLengths(size.weight, size.one_sided),
        stacked @ placing,
        (stacked @ fixed.ravel()).reshape(height, -1),
    )
    start = placing.T @ guess.ravel()
    if problem.holds_known:
        variation = _without_constant_sites(variation)
    mean_slope = float(lengths(variation.field(start)[:, None]).mean())
    centre = size.weight * max(mean_slope, 1e-3 * problem.value_range)

    if problem.texture is None:
        parts = [variation, *_data_parts(problem, placing, seen)]
        if problem.delta:  # from outside the ball, small gaps would allow only short steps
            centre *= max(norm(parts[-1].field(start).T) / problem.delta, 1.0)
        return Program(pattern, parts, start, centre, placing, fixed)
    multiplier = _placing(pattern, 1, seen)
    parts = [variation]
    if isinstance(problem.misfit, L2):
        observed = multiplier[seen]
        parts.append(Part(Quadratic(1 / problem.misfit.lam), observed, np.zeros((1, observed.shape[0]))))
    texture, shape = problem.texture, variation.offset.shape
    conjugate: Cost
    if isinstance(texture, BoundedRmsLength):
        conjugate = WholeNorm(texture.size * math.sqrt(shape[1]), texture.non_negative)
        shape = (variation.offset.size, 1)
    else:
        conjugate = _CONJUGATES[type(texture)](texture.size, texture.non_negative)
    parts.append(Part(conjugate, stacked @ multiplier, np.zeros(shape)))
    coupling = sparse.csr_array(multiplier.T @ placing - placing.T @ multiplier)
    return Program(pattern, parts, start, centre, placing, fixed, coupling, multiplier.T @ data.ravel())


def _placing(pattern: Pattern, kind: int, present: Array) -> sparse.csr_array:
    """From x to the picture of one kind of unknown, which is zero where it is not `present`."""
    pixels = np.flatnonzero(present)
    entries = np.ones(pixels.size), (pixels, pattern.kinds * pixels + kind)
    return sparse.csr_array(entries, (present.size, pattern.size))


def _without_constant_sites(part: Part) -> Part:
    rows = np.arange(part.offset.size).reshape(part.offset.shape)
    moving = np.diff(part.matrix.indptr)[rows].any(axis=0)
    return Part(part.cost, part.matrix[rows[:, moving].ravel()], part.offset[:, moving])


def _data_parts(problem: Problem, placing: sparse.csr_array, seen: Array) -> list[Part]:
    if problem.holds_known:
        return []
    misfit = problem.misfit
    matrix = (problem.blur.matrix() @ placing if problem.blur else placing)[seen]
    offset = -problem.data.reshape(1, -1)[:, seen].astype(np.float64)
    if isinstance(misfit, L2Ball):
        return [Part(NormAtMost(misfit.delta), matrix, offset.T)]
    if isinstance(misfit, L1Ball):
        return [Part(SumOfLengthsAtMost(misfit.delta), matrix, offset)]
    if isinstance(misfit, L1):
        return [Part(SumOfLengths(1 / misfit.lam), matrix, offset)]
    assert isinstance(misfit, L2)
    return [Part(Quadratic(misfit.lam), matrix, offset)]
