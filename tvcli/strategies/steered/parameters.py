"""The constants of steered TV.

Those for denoising, deblurring and inpainting were fitted by least squares on small crops of 20 photographs, from
OpenCV's samples and the MATE desktop's backgrounds. The benchmarks use none of them. The constants trade against
each other, so one that is changed alone does worse.
"""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import TypeVar

import numpy as np

from tvcli.strategies.steered.nl_means import NLMeansParameters
from tvcli.strategies.steered.structure_tensor import Steering

Recipe = TypeVar("Recipe", NLMeansParameters, Steering)

# Each table has a row for each of these noise deviations, as shares of the picture's range. Faint noise is mixed
# with a photograph's own grain, so distant samples help less there.
_NOISE_SHARES = (0.02, 0.1, 0.2)

# softening, sharpness, allowance, tolerance, detail, gain, falloff, chroma, own_chroma
_GREY_NL_MEANS = (
    NLMeansParameters(0.86, 0.83, 1.09, 0.39, 0.098, 0.65, 0.97),
    NLMeansParameters(0.78, 0.41, 1.03, 0.075, 0.091, 0.31, -0.06),
    NLMeansParameters(0.92, 0.3, 0.95, 0.044, 0.091, 0.12, -0.26),
)
_COLOUR_NL_MEANS = (
    NLMeansParameters(0.88, 0.87, 1.02, 0.23, 0.079, 0.19, 1.06, 0.8, 0.25),
    NLMeansParameters(0.83, 0.42, 0.88, 0.1, 0.18, 0.16, -0.2, 0.56, 0.25),
    NLMeansParameters(0.92, 0.3, 0.63, 0.091, 0.41, 0.12, -0.51, 0.51, 0.25),
)

# first, second, edge, floor, easing, window, chroma, powers
_GREY_STEERING = (
    Steering(0.05, 0.32, 1.41, 0.28, 0.52, 0.94, 1.0, (-0.29, 1.08, 0.7)),
    Steering(0.23, 0.39, 1.09, 0.02, 0.88, 1.6, 1.0, (1.02, 0.14, 0.57)),
    Steering(0.79, 0.76, 0.29, 0.03, 0.66, 1.6, 1.0, (0.73, 0.13, 0.42)),
)
_COLOUR_STEERING = (
    Steering(0.21, 0.35, 0.76, 0.36, 0.23, 0.83, 1.24, (-0.31, 1.11, 0.59)),
    Steering(0.84, 0.33, 0.41, 0.11, 0.43, 0.8, 0.94, (0.72, 0.52, 0.57)),
    Steering(1.5, 0.5, 0.23, 0.02, 0.63, 1.18, 1.17, (0.84, 0.27, 0.29)),
)

# These have an entry for each round.
DEBLURRING = (Steering(0.59, 0.94, 0.21, 0.31, 0.14, 1.9),)
INPAINTING = (
    Steering(
        0.02, 1, 1e3, 1, 0, 0.1, huber=0.05
    ),  # not fitted: nearly the biharmonic fill, which carries ramps
    *[Steering(0.08, 1, 0.025, 0.13, 0.98, 2.66, powers=(0.6, 0, 0), huber=0.018)] * 2,
)
IMPULSES = (Steering(0.4, 0.5, 0.015, 0.2, 0.01, 1.5, huber=0.008),) * 2

HOLE_DEPTH = 3.0  # pixels; deeper than this, a gentler slope counts as an edge


def for_denoising(noise_share: float, channels: int) -> tuple[NLMeansParameters, Steering]:
    place = float(np.interp(math.log(noise_share), np.log(_NOISE_SHARES), range(len(_NOISE_SHARES))))
    if channels == 1:
        return _between(_GREY_NL_MEANS, place), _between(_GREY_STEERING, place)
    return _between(_COLOUR_NL_MEANS, place), _between(_COLOUR_STEERING, place)


def _between(rows: tuple[Recipe, ...], place: float) -> Recipe:
    row = min(int(place), len(rows) - 2)
    pairs = zip(astuple(rows[row]), astuple(rows[row + 1]), strict=True)
    return type(rows[0])(*(np.dot((row + 1 - place, place - row), pair).tolist() for pair in pairs))
