"""Undoing a blur with no regulariser: the pictures sharpen, and then grow noisy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tvcli.core.arrays import Array, dot, norm
from tvcli.core.operators import Operator


def cgls(blur: Operator, data: Array) -> Iterator[tuple[Array, float]]:
    """Conjugate gradients on K'K u = K'f: each u, starting with f, and the norm of its residual."""
    image = data.astype(np.float64)
    residual = image - blur.apply(image)
    direction, previous = np.zeros_like(image), np.inf
    while True:
        yield image, norm(residual)
        descent = blur.adjoint(residual)
        steepness = dot(descent, descent)
        direction = descent + steepness / previous * direction
        blurred = blur.apply(direction)
        if not steepness or not (curvature := dot(blurred, blurred)):
            return
        image = image + steepness / curvature * direction
        residual -= steepness / curvature * blurred
        previous = steepness
