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
    (Likeness(0.5, 0.7, 1.2, 0.11, 0.04, 0.17, 0.55), Likeness(0.8, 0.53, 0.95, 0.08, 0.08, 0.55, 0.0)),
    (
        Steering(0.2, 0.28, 1.4, 0.27, 0.5, 0.8, 1, (0.7, 0.9, 0.7)),
        Steering(0.44, 0.18, 1.0, 0.15, 0.35, 0.9, 1, (0.65, 0.9, 0.25)),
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
