"""The constants of plug-and-play deblurring. `python -m benchmarks.fit` fits them."""

from typing import NamedTuple

from tvcli.filters.collaborative import Pass
from tvcli.kernels.collaborative import Shrinkage
from tvcli.methods.steered.structure_tensor import Steering


class Schedule(NamedTuple):
    """The prior's deviation in each round, in units of sqrt(noise x range), and the filter's settings."""

    rounds: int
    opening: float  # in the first round, whose prior is a scene's: 1 / (the Laplacian's eigenvalue + `knee`)
    knee: float
    early: float  # in the second
    late: float  # in the last
    chroma: float  # times those deviations, in colour
    momentum: float
    noise_gain: float  # the filter assumes this much of the noise that the data step passed,
    error_gain: float  # and this much of the prior's error that it left
    rough: Pass  # in every round
    fine: Pass  # after the last, with that as its pilot
    steering: Steering  # after that
    between: float  # picked: TV's weight after every second round, against ringing; too slow in colour


GREY = Schedule(
    rounds=10,
    opening=1.26,
    knee=0.0699,
    early=1.32,
    late=0.441,
    chroma=1.0,
    momentum=0.714,
    noise_gain=2.88,
    error_gain=0.105,
    rough=Pass(
        patches=8,
        search=(11, 16),
        overlap=0.184,
        taper=0.172,
        brightness=Shrinkage(linear=0.049, square=11.0, mean_gain=0.838, keep=0.0704),
        tilt=-0.0555,
        sharpness=1.03,
    ),
    fine=Pass(
        patches=16,
        search=(15, 16),
        overlap=0.0597,
        taper=0.148,
        brightness=Shrinkage(linear=1.07, square=3.16, mean_gain=21.8, keep=0.318),
        tilt=0.479,
    ),
    steering=Steering(first=0.1, second=0.07, edge=3.05, floor=0.1, easing=0.5, window=1.1),
    between=0.15,
)
COLOUR = Schedule(
    rounds=7,
    opening=1.14,
    knee=0.0921,
    early=1.57,
    late=0.563,
    chroma=0.598,
    momentum=0.778,
    noise_gain=3.73,
    error_gain=0.213,
    rough=Pass(
        patches=8,
        search=(9, 8),
        overlap=0.134,
        taper=0.18,
        brightness=Shrinkage(linear=0.0478, square=10.4, mean_gain=0.945, keep=0.217),
        tilt=-0.146,
        chroma=Shrinkage(linear=0.0434, square=10.5, mean_gain=0.436, keep=-0.0497),
        chroma_tilt=-0.0688,
        sharpness=1.32,
        stride=2,
    ),
    fine=Pass(
        patches=8,
        search=(11, 16),
        overlap=0.0584,
        taper=0.0751,
        brightness=Shrinkage(linear=1.87, square=2.95, mean_gain=20.8, keep=0.0658),
        tilt=1.78,
        chroma=Shrinkage(linear=1.15, square=0.415, mean_gain=1.33, keep=-0.0771),
        chroma_tilt=0.858,
    ),
    steering=Steering(first=0.1, second=0.07, edge=4.04, floor=0.1, easing=0.5, window=1.1),
    between=0.0,
)
