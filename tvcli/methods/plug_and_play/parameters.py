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
    noise_power: float  # they grow with this power of the noise, in place of its root
    slope: float  # the later priors fall with this power of the first one
    chroma: float  # times those deviations, in colour
    momentum: float
    noise_gain: float  # the filter is told of this much of the noise that the data step passed,
    error_gain: float  # and this much of the prior's error that it left
    rough: Pass  # in every round
    fine: Pass  # after the last, with that as its pilot
    steering: Steering


_RULE = Shrinkage(linear=0.0477, square=7.0, mean_gain=2.5, keep=0.0)
_WIENER = Shrinkage(linear=1.0, square=0.3, mean_gain=2.5, keep=-0.1)
GREY = Schedule(
    rounds=10,
    opening=1.2,
    knee=0.05,
    early=2.0,
    late=0.32,
    noise_power=0.5,
    slope=0.1,
    chroma=1.0,
    momentum=0.7,
    noise_gain=0.83,
    error_gain=0.27,
    rough=Pass(8, (11, 16), 0.1, 0.3, _RULE, 0.0, sharpness=0.8),
    fine=Pass(16, (15, 16), 0.1, 0.3, _WIENER, 0.0),
    steering=Steering(first=0.03, second=0.02, edge=1.0, floor=0.1, easing=0.5, window=1.1),
)
COLOUR = GREY._replace(
    rounds=8,
    chroma=0.4,
    rough=Pass(8, (9, 8), 0.1, 0.3, _RULE, 0.0, _RULE, 0.0, sharpness=0.8, stride=2),
    fine=Pass(8, (11, 16), 0.1, 0.3, _WIENER, 0.0, _WIENER, 0.0),
)
