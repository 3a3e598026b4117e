"""The constants of steered TV."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import TypeVar

import numpy as np

from tvcli.strategies.likeness import Likeness
from tvcli.strategies.structure import Steering

Recipe = TypeVar("Recipe", Likeness, Steering)

_FAINT_NOISE, _STRONG_NOISE = 0.02, 0.2  # deviations, as shares of the picture's range

_GREY = (
    (
        Likeness(0.52, 0.62, 1.07, 0.24, 0.044, 0.38, 0.86),
        Likeness(0.83, 0.38, 0.74, 0.125, 0.24, 0.43, -0.37),
    ),
    (
        Steering(0.09, 0.26, 1.74, 0.39, 0.65, 0.75, 1, (0.64, 0.94, 0.85)),
        Steering(0.67, 0.31, 0.42, 0.03, 0.55, 1.58, 1, (0.42, 0.41, 0.23)),
    ),
)
_COLOUR = (
    (
        Likeness(0.52, 0.49, 0.9, 0.21, 0.063, 0.087, 0.54, 1.0, 0.1),
        Likeness(0.81, 0.26, 0.48, 0.15, 0.37, 0.28, -0.55, 0.37, 0.02),
    ),
    (
        Steering(0.22, 0.3, 0.98, 0.2, 0.65, 0.93, 3.1, (0.54, 1.09, 0.95)),
        Steering(0.46, 0.35, 0.51, 0.04, 0.58, 0.73, 1.2, (0.78, 0.2, 0.43)),
    ),
)

DEBLURRING = (Steering(0.6, 0.82, 0.47, 0.24, 0.16, 1.5),)
INPAINTING = (
    Steering(0.03, 1, 1e3, 1, 0, 0.1, huber=0.045),
    *[Steering(0.06, 1, 0.017, 0.18, 0.35, 2.3, huber=0.03)] * 2,
)
IMPULSES = (Steering(0.4, 0.5, 0.015, 0.2, 0.01, 1.5, huber=0.008),) * 2


def for_denoising(noise_share: float, channels: int) -> tuple[Likeness, Steering]:
    """Faint noise is mixed with a photograph's own grain, so distant samples help less there."""
    place = min(max(math.log(noise_share / _FAINT_NOISE) / math.log(_STRONG_NOISE / _FAINT_NOISE), 0), 1)
    likenesses, steerings = _GREY if channels == 1 else _COLOUR
    return _between(*likenesses, place), _between(*steerings, place)


def _between(faint: Recipe, strong: Recipe, place: float) -> Recipe:
    pairs = zip(astuple(faint), astuple(strong), strict=True)
    return type(faint)(*(np.add(np.multiply(a, 1 - place), np.multiply(b, place)).tolist() for a, b in pairs))
