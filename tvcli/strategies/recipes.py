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
_COLOUR = _GREY

DEBLURRING = (Steering(0.8, 0.4, 0.4, 0.25, 0.2, 1.5),)
INPAINTING = (
    Steering(0.1, 1, 1e3, 1, 0, 0.1, huber=0.03),
    *[Steering(0.3, 1, 0.015, 0.15, 0.01, 2, huber=0.008)] * 2,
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
