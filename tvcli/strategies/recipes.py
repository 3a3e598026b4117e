"""The constants of steered TV."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import TypeVar

import numpy as np

from tvcli.strategies.likeness import Likeness
from tvcli.strategies.structure import Steering

Recipe = TypeVar("Recipe", Likeness, Steering)

_NOISE_SHARES = (0.02, 0.1, 0.2)
_GREY = (
    (
        Likeness(0.52, 0.62, 1.07, 0.24, 0.044, 0.38, 0.86, 1, 1),
        Steering(0.09, 0.26, 1.74, 0.39, 0.65, 0.75, 1, (0.64, 0.94, 0.85), 0),
    ),
    (
        Likeness(0.92, 0.42, 0.99, 0.166, 0.146, 0.63, 0.05, 1, 1),
        Steering(0.24, 0.32, 1.04, 0.18, 0.51, 0.79, 1, (0.48, 0.79, 0.43), 0),
    ),
    (
        Likeness(0.83, 0.38, 0.74, 0.125, 0.24, 0.43, -0.37, 1, 1),
        Steering(0.67, 0.31, 0.42, 0.03, 0.55, 1.58, 1, (0.42, 0.41, 0.23), 0),
    ),
)
_COLOUR = (
    (
        Likeness(0.52, 0.49, 0.9, 0.21, 0.063, 0.087, 0.54, 1, 0.25),
        Steering(0.22, 0.3, 0.98, 0.2, 0.65, 0.93, 3.1, (0.54, 1.09, 0.95), 0),
    ),
    (
        Likeness(0.723, 0.329, 0.606, 0.168, 0.278, 0.222, -0.222, 0.56, 0.25),
        Steering(0.388, 0.335, 0.651, 0.0882, 0.601, 0.79, 1.77, (0.71, 0.47, 0.59), 0),
    ),
    (
        Likeness(0.81, 0.26, 0.48, 0.15, 0.37, 0.28, -0.55, 0.37, 0.25),
        Steering(0.46, 0.35, 0.51, 0.04, 0.58, 0.73, 1.2, (0.78, 0.2, 0.43), 0),
    ),
)

DEBLURRING = (Steering(0.8, 0.6, 0.46, 0.22, 0.16, 1.5),)
HOLE_DEPTH = 3.0
INPAINTING = (
    Steering(0.03, 1, 1e3, 1, 0, 0.1, huber=0.045),
    *[Steering(0.06, 1, 0.017, 0.18, 0.35, 2.3, powers=(1, 0, 0), huber=0.03)] * 2,
)
IMPULSES = (Steering(0.4, 0.5, 0.015, 0.2, 0.01, 1.5, huber=0.008),) * 2


def for_denoising(noise_share: float, channels: int) -> tuple[Likeness, Steering]:
    """Faint noise is mixed with a photograph's own grain, so distant samples help less there."""
    place = float(np.interp(math.log(noise_share), np.log(_NOISE_SHARES), range(len(_NOISE_SHARES))))
    row = min(int(place), len(_NOISE_SHARES) - 2)
    faint, strong = (_GREY if channels == 1 else _COLOUR)[row : row + 2]
    return _between(faint[0], strong[0], place - row), _between(faint[1], strong[1], place - row)


def _between(faint: Recipe, strong: Recipe, place: float) -> Recipe:
    pairs = zip(astuple(faint), astuple(strong), strict=True)
    return type(faint)(*(np.add(np.multiply(a, 1 - place), np.multiply(b, place)).tolist() for a, b in pairs))
