"""Undoing a blur with no regulariser: the pictures sharpen, and then grow noisy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tvcli.core.arrays import Array, dot, norm
from tvcli.core.operators import Operator


def sharpen(blur: Operator, data: Array) -> Iterator[tuple[Array, float]]:
    """Conjugate gradients on K'K u = K'f: each u, starting with f, and the norm of its residual."""
    picture = data.astype(np.float64)
    residual = picture - blur.apply(picture)
    direction, previous = np.zeros_like(picture), np.inf
    while True:
        yield picture, norm(residual)
        descent = blur.adjoint(residual)
        steepness = dot(descent, descent)
        direction = descent + steepness / previous * direction
        blurred = blur.apply(direction)
        if not steepness or not (curvature := dot(blurred, blurred)):
            return
        picture = picture + steepness / curvature * direction
        residual -= steepness / curvature * blurred
        previous = steepness
