"""Gaussian denoising from its dual side: a field p in the dual ball gives the picture u = f - lam G'p."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.functions import Norm, lengths
from tvcli.core.operators import Differences
from tvcli.records import record

_LONGEST_STEP = 1.99  # over |G|^2; projected gradient converges for any step below 2

# Each yields the picture and the weight that go with the field, and then moves the field in place.
Ascent = Iterator[tuple[Array, float]]


@record
class DualForm:
    """Denoise `data` with the weight `lam`, or else with a residual of norm `delta`."""

    ball: Norm
    gradient: Differences
    data: Array
    lam: float | None
    delta: float = 0.0

    @property
    def step(self) -> float:
        """1/8 for a plane's gradient, and 1/16 for its upwind differences."""
        return 1 / float(np.max(self.gradient.squared_norm))

    def recover(self, field: Array, out: Array | None = None) -> tuple[Array, float]:
        """Under a constraint, the weight is the one that puts the picture on it (Chambolle, 2004)."""
        image = self.gradient.adjoint(field, out)
        lam = self.lam or self.delta / (norm(image) or math.sqrt(image.size))
        image *= -lam
        image += self.data
        return image, lam


def projected_gradient(form: DualForm, field: Array) -> Ascent:
    image, rise, step = None, None, _LONGEST_STEP * form.step
    while True:
        image, lam = form.recover(field, image)
        yield image, lam
        image *= step / lam
        rise = form.gradient.apply(image, rise)
        field += rise
        form.ball.project(field)


def accelerated_gradient(form: DualForm, field: Array) -> Ascent:
    """The gradient step is affine in the field, so momentum can act after it and one picture serves both."""
    image, extrapolated, behind, step = None, np.empty_like(field), np.zeros_like(field), form.step
    for count in itertools.count():
        image, lam = form.recover(field, image)
        yield image, lam
        image *= step / lam
        form.gradient.apply(image, extrapolated)
        extrapolated += field
        np.subtract(extrapolated, behind, out=field)
        field *= count / (count + 3)
        field += extrapolated
        form.ball.project(field)
        extrapolated, behind = behind, extrapolated


def semi_implicit(form: DualForm, field: Array) -> Ascent:
    image, rise, step = None, None, form.step
    while True:
        image, lam = form.recover(field, image)
        yield image, lam
        image *= step / lam
        rise = form.gradient.apply(image, rise)
        field += rise
        field /= 1 + lengths(rise)
