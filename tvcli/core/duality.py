"""The duality gap of Gaussian denoising, and the bound on the error that it proves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array, dot, norm
from tvcli.core.functions import Norm
from tvcli.core.problem import Problem
from tvcli.records import record


@record
class GapTerms:
    """Sums over a picture u and a field p in the dual ball, with d = G'p, e = f - u and m = e - lam d."""

    lam: float
    variation: float  # R(u)
    slack: float  # R(u) + R*(p) - u.d, which is never negative
    mm: float
    md: float
    dd: float
    # With c a picture that G sends to zero: |u - c|^2 and (u - c).e. Only for a regulariser that scales with u.
    uu: float = 0.0
    ue: float = 0.0

    @property
    def ee(self) -> float:
        return self.mm + 2 * self.lam * self.md + self.lam**2 * self.dd


class GapEvaluator(Protocol):
    """The passes over an iterate that a proof needs. A C sweep brings its own."""

    def pair(self) -> GapTerms: ...

    def blend(self, lam: float, share: float) -> Array:
        """A new array: u + share (f - u - lam G'p)."""

    def energy(self, image: Array) -> float: ...


@record
class Proof:
    """`blend(lam, share)` is within `distance`, rms, of the minimiser."""

    distance: float
    lam: float
    share: float


def prove(problem: Problem, gap_terms: GapTerms) -> Proof:
    rounding = 8 * float(np.finfo(problem.data.dtype).eps)
    slack = max(gap_terms.slack, 0.0) + rounding * gap_terms.variation
    if problem.delta is None:
        # Both the energy and its dual are strongly convex, so the midpoint of u and f - lam d is nearest.
        lam, share, squared = gap_terms.lam, 0.5, gap_terms.mm / 4 + gap_terms.lam * slack
    else:
        lam, share = problem.delta / math.sqrt(gap_terms.dd) if gap_terms.dd else 0.0, 1.0
        squared = _constrained(problem.delta, lam, slack, gap_terms, rounding)
    return Proof(math.sqrt(squared / problem.data.size) + rounding * problem.value_range, lam, share)


def _constrained(delta: float, lam: float, slack: float, sums: GapTerms, rounding: float) -> float:
    """|f - lam d - u*|^2 <= 2 lam gap = 2 lam slack + |e - lam d|^2 + delta^2 - |e|^2, for any feasible u."""
    bounds = [4 * delta**2]
    if not lam:
        return bounds[0]
    change = sums.lam - lam
    mismatch = max(sums.mm + 2 * change * sums.md + change**2 * sums.dd, 0.0)
    room = delta**2 - sums.ee
    if room >= -rounding * delta**2:
        bounds.append(2 * lam * slack + mismatch + abs(room) + rounding * delta**2)
    # Lowering u's contrast by the share `fade` puts it on the constraint, and scales R(u) and the slack exactly.
    if sums.ue > 0 and (root := sums.ue**2 + room * sums.uu) >= 0:
        fade = room / (sums.ue + math.sqrt(root))
        cross = sums.ue - lam * (sums.variation - sums.slack)
        faded = max(mismatch + 2 * fade * cross + fade**2 * sums.uu, 0.0)
        if fade <= 1:
            bounds.append(2 * lam * (1 - fade) * slack + faded + rounding * delta**2)
    return min(bounds)


@record
class ArrayGapEvaluator:
    """The definition, in NumPy. A solver may lend it `scratch`, one field for each term, to save memory."""

    problem: Problem
    image: Array
    fields: Sequence[Array]
    scratch: Sequence[Array] | None = None

    def _divergence(self) -> Array:
        parts = (
            term.operators[0].adjoint(p)
            for term, p in zip(self.problem.regulariser, self.fields, strict=False)
        )
        total = next(parts)
        for part in parts:
            total += part
        return total

    def _feasible(self) -> Array:
        f, delta = self.problem.data, self.problem.delta
        if delta is None or (size := norm(f - self.image)) <= delta:
            return self.image
        inside = max(delta - float(np.finfo(f.dtype).eps) * norm(f), 0.0)  # or rounding would undo the move
        return self.image + (1 - inside / size) * (f - self.image)

    def _differences(self, image: Array, index: int) -> Array:
        return self.problem.regulariser[index].apply([image], self.scratch[index] if self.scratch else None)

    def pair(self) -> GapTerms:
        u, variation, slack = self._feasible(), 0.0, 0.0
        for index, (term, p) in enumerate(zip(self.problem.regulariser, self.fields, strict=False)):
            assert isinstance(term.function, Norm)
            differences = self._differences(u, index)
            value = term.function.value(differences)
            variation += value
            slack += value + term.function.conjugate(p) - dot(p, differences)
        d = self._divergence()
        dd = dot(d, d)
        lam = self.problem.lam or ((self.problem.delta or 0.0) / math.sqrt(dd) if dd else 1.0)
        m = np.subtract(self.problem.data, u, out=None if u is self.image else u)
        d *= lam
        m -= d
        return GapTerms(lam, variation, slack, dot(m, m), dot(m, d) / lam, dd)

    def blend(self, lam: float, share: float) -> Array:
        result = self._divergence()
        result *= -lam
        result += self.problem.data
        if share != 1:
            result -= self.image
            result *= share
            result += self.image
        return result

    def energy(self, image: Array) -> float:
        problem = self.problem
        variation = sum(
            term.function.value(self._differences(image, i)) for i, term in enumerate(problem.regulariser)
        )
        return (problem.lam or 1.0) * (variation + problem.misfit.value(image))
