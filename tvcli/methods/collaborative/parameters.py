"""The constants of the collaborative denoiser.

`python -m benchmarks.fit` fits them, and docs/automatic.md names its pictures. `JPEG` and `tail_gain` were then
adjusted by trial. They trade against each other, so one that is changed alone may do worse.
"""

from __future__ import annotations

from typing import NamedTuple

from tvcli.filters.collaborative import Pass
from tvcli.kernels.collaborative import Shrinkage
from tvcli.methods.steered.structure_tensor import Steering


class Recipe(NamedTuple):
    first: Pass
    second: Pass
    steering: Steering
    blotches: float  # the noise that is left at half size, over the variance of a patch's mean
    chroma_blotches: float = 1.0


class Correlated(NamedTuple):
    """Gains on the measured noise, where that is correlated or skewed."""

    grey_gain: float  # on the variance
    gain: float  # on that of brightness, in colour: cameras smooth their flattest places most
    chroma_gain: float
    tilt: float  # and both grow by exp(tilt (frequency - 2))
    streak_gain: float  # on the variance's logarithm, times the spread of that between the two axes
    curve_power: float  # flattens the curve of variance against brightness
    blotches: float  # as in `Recipe`
    chroma_blotches: float
    tail_gain: float  # photons and speckle count by 1 + this times the slope of their deviation
    blotch_band: float  # the blotches' variance falls by e over this many frequencies


class Jpeg(NamedTuple):
    """The model of a JPEG's artefacts as noise, and of the projection onto its quantisation bins."""

    level: float  # the deviation in Y at the usual step
    chroma_level: float
    power: float  # of the step, by which that grows
    decay: float  # of the variance's logarithm with frequency
    chroma_decay: float  # in subsampled colour
    softness: float  # of a step: how far from a bin's centre the estimate may go
    first_noise: float  # over the step, the level from which noise counts too
    noise_span: float  # the logarithm of how many times that level it takes to count fully
    beside_noise: float  # the factor on the artefacts' variance when noise counts fully


GREY = Recipe(
    first=Pass(
        patches=16,
        search=(15, 16),
        overlap=0.105,
        taper=0.261,
        brightness=Shrinkage(linear=0.0477, square=6.99, mean_gain=3.36, keep=0.00402),
        tilt=0.0831,
        sharpness=0.809,
    ),
    second=Pass(
        patches=16,
        search=(23, 24),
        overlap=0.0792,
        taper=0.388,
        brightness=Shrinkage(linear=0.709, square=1.0, mean_gain=3.81, keep=-0.253),
        tilt=0.0659,
        sharpness=1.0,
    ),
    steering=Steering(first=0.055, second=0.04, edge=0.781, floor=0.1, easing=0.5, window=1.1),
    blotches=2.13,
    chroma_blotches=1.0,
)
COLOUR = Recipe(
    first=Pass(
        patches=8,
        search=(15, 16),
        overlap=0.142,
        taper=0.326,
        brightness=Shrinkage(linear=0.0517, square=9.02, mean_gain=2.07, keep=-0.307),
        tilt=-0.0405,
        chroma=Shrinkage(linear=0.0228, square=8.22, mean_gain=1.32, keep=-0.066),
        chroma_tilt=0.258,
        sharpness=0.665,
    ),
    second=Pass(
        patches=8,
        search=(11, 16),
        overlap=0.16,
        taper=0.208,
        brightness=Shrinkage(linear=1.34, square=0.092, mean_gain=4.44, keep=-0.512),
        tilt=-0.258,
        chroma=Shrinkage(linear=0.776, square=0.0274, mean_gain=0.59, keep=-0.156),
        chroma_tilt=0.437,
        sharpness=1.0,
    ),
    steering=Steering(first=0.04, second=0.03, edge=2.0, floor=0.1, easing=0.5, window=1.1),
    blotches=3.74,
    chroma_blotches=7.35,
)
HALF_SIZE = COLOUR.second._replace(tilt=0.0, chroma_tilt=0.0)
CORRELATED = Correlated(
    grey_gain=1.78,
    gain=2.84,
    chroma_gain=17.0,
    tilt=0.216,
    streak_gain=0.717,
    curve_power=0.36,
    blotches=5.67,
    chroma_blotches=0.899,
    tail_gain=0.946,
    blotch_band=0.921,
)
JPEG = Jpeg(
    level=10.5,
    chroma_level=11.0,
    power=0.7,
    decay=-0.08,
    chroma_decay=-0.05,
    softness=0.3,
    first_noise=0.17,
    noise_span=1.2,
    beside_noise=0.15,
)
