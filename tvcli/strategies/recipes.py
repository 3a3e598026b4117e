"""The constants of steered TV.

Those for denoising, deblurring and inpainting were fitted by least squares on small crops of photographs, from
Set12, Kodak, McMaster and scikit-image. They trade against each other, so one that is changed alone does worse.
"""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import TypeVar

import numpy as np

from tvcli.strategies.likeness import Likeness
from tvcli.strategies.structure import Steering

Recipe = TypeVar("Recipe", Likeness, Steering)

# Each table has a row for each of these noise deviations, as shares of the picture's range. Faint noise is mixed
# with a photograph's own grain, so distant samples help less there.
_NOISE_SHARES = (0.02, 0.1, 0.2)

# softening, sharpness, allowance, tolerance, detail, gain, falloff, chroma, own_chroma
_GREY_LIKENESS = (
    Likeness(0.52, 0.62, 1.07, 0.24, 0.044, 0.38, 0.86),
    Likeness(0.92, 0.42, 0.99, 0.166, 0.146, 0.63, 0.05),
    Likeness(0.83, 0.38, 0.74, 0.125, 0.24, 0.43, -0.37),
)
_COLOUR_LIKENESS = (
    Likeness(0.52, 0.49, 0.9, 0.21, 0.063, 0.087, 0.54, 1.0, 0.25),
    Likeness(0.7, 0.39, 0.55, 0.18, 0.22, 0.37, -0.4, 0.58, 0.25),
    Likeness(0.81, 0.26, 0.48, 0.15, 0.37, 0.28, -0.55, 0.37, 0.25),
)

# first, second, edge, floor, easing, window, chroma, powers
_GREY_STEERING = (
    Steering(0.09, 0.26, 1.74, 0.39, 0.65, 0.75, 1.0, (0.64, 0.94, 0.85)),
    Steering(0.24, 0.32, 1.04, 0.18, 0.51, 0.79, 1.0, (0.48, 0.79, 0.43)),
    Steering(0.67, 0.31, 0.42, 0.03, 0.55, 1.58, 1.0, (0.42, 0.41, 0.23)),
)
_COLOUR_STEERING = (
    Steering(0.22, 0.3, 0.98, 0.2, 0.65, 0.93, 3.1, (0.54, 1.09, 0.95)),
    Steering(0.27, 0.35, 0.62, 0.12, 0.34, 0.82, 1.0, (0.89, 0.32, 0.73)),
    Steering(0.36, 0.35, 0.51, 0.04, 0.58, 0.73, 1.2, (0.78, 0.2, 0.43)),
)

# These have an entry for each round.
DEBLURRING = (Steering(0.8, 0.6, 0.46, 0.22, 0.16, 1.5),)
INPAINTING = (
    Steering(0.03, 1, 1e3, 1, 0, 0.1, huber=0.045),  # unsteered: nearly the biharmonic fill
    *[Steering(0.06, 1, 0.017, 0.18, 0.35, 2.3, powers=(1, 0, 0), huber=0.03)] * 2,
)
IMPULSES = (Steering(0.4, 0.5, 0.015, 0.2, 0.01, 1.5, huber=0.008),) * 2

HOLE_DEPTH = 3.0  # pixels; deeper than this, the slope that counts as an edge falls in proportion


def for_denoising(noise_share: float, channels: int) -> tuple[Likeness, Steering]:
    place = float(np.interp(math.log(noise_share), np.log(_NOISE_SHARES), range(len(_NOISE_SHARES))))
    if channels == 1:
        return _between(_GREY_LIKENESS, place), _between(_GREY_STEERING, place)
    return _between(_COLOUR_LIKENESS, place), _between(_COLOUR_STEERING, place)


def _between(rows: tuple[Recipe, ...], place: float) -> Recipe:
    row = min(int(place), len(rows) - 2)
    pairs = zip(astuple(rows[row]), astuple(rows[row + 1]), strict=True)
    return type(rows[0])(*(np.dot((row + 1 - place, place - row), pair).tolist() for pair in pairs))
