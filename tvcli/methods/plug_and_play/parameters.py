"""The constants of plug-and-play deblurring. `python -m benchmarks.fit` fits them."""

from typing import NamedTuple

from tvcli.filters.collaborative import Pass
from tvcli.kernels.collaborative import Shrinkage
from tvcli.methods.steered.structure_tensor import Steering


class Schedule(NamedTuple):
    """The prior's deviation falls from round to round. It is in units of the root of (noise x range)."""

    rounds: int
    opening: float  # in the first round, whose prior is a scene's: 1 / (the Laplacian's eigenvalue + `knee`)
    knee: float
    early: float  # in the second
    late: float  # in the last
    chroma: float  # times those deviations, in colour
    momentum: float
    noise_gain: float  # the filter is told of this much of the noise that the data step passed,
    error_gain: float  # and this much of the prior's error that it left
    rough: Pass  # in every round
    fine: Pass  # after the last, with that as its pilot
    steering: Steering


GREY = Schedule(
    rounds=8,
    opening=1.32,
    knee=0.0677,
    early=1.51,
    late=0.437,
    chroma=1.0,
    momentum=0.712,
    noise_gain=2.81,
    error_gain=0.107,
    rough=Pass(
        patches=8,
        search=(11, 16),
        overlap=0.175,
        taper=0.19,
        brightness=Shrinkage(linear=0.0523, square=11.6, mean_gain=0.721, keep=0.0785),
        tilt=-0.0683,
        sharpness=0.938,
    ),
    fine=Pass(
        patches=16,
        search=(15, 16),
        overlap=0.0661,
        taper=0.162,
        brightness=Shrinkage(linear=1.49, square=2.97, mean_gain=12.2, keep=0.111),
        tilt=0.228,
    ),
    steering=Steering(first=0.1, second=0.07, edge=3.05, floor=0.1, easing=0.5, window=1.1),
)
COLOUR = Schedule(
    rounds=8,
    opening=1.22,
    knee=0.0829,
    early=1.63,
    late=0.526,
    chroma=0.57,
    momentum=0.72,
    noise_gain=3.17,
    error_gain=0.141,
    rough=Pass(
        patches=8,
        search=(9, 8),
        overlap=0.132,
        taper=0.18,
        brightness=Shrinkage(linear=0.0522, square=11.7, mean_gain=0.767, keep=0.163),
        tilt=-0.172,
        chroma=Shrinkage(linear=0.0497, square=10.1, mean_gain=0.568, keep=0.0215),
        chroma_tilt=-0.029,
        sharpness=1.02,
        stride=2,
    ),
    fine=Pass(
        patches=8,
        search=(11, 16),
        overlap=0.0645,
        taper=0.133,
        brightness=Shrinkage(linear=1.71, square=1.34, mean_gain=17.8, keep=0.035),
        tilt=0.856,
        chroma=Shrinkage(linear=1.92, square=1.27, mean_gain=1.5, keep=-0.0975),
        chroma_tilt=-0.0358,
    ),
    steering=Steering(first=0.1, second=0.07, edge=4.04, floor=0.1, easing=0.5, window=1.1),
)
