"""Li and Santosa's dynamic sigma: sharpen until the noise shows, and take the residual then left for the noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from tvcli.core.arrays import Array
from tvcli.core.model import LazyImage, Model
from tvcli.estimation.sampling import central
from tvcli.solvers.shared.cgls import cgls

_STALLED = 0.95  # picked: a step that leaves this share of the residual has begun to fit noise
_MARGIN = 1.1  # picked: the factor on the residual, since the best-looking iterate has fitted some noise
_MOST_STEPS, _SAMPLE_SIDE = 1000, 2048  # picked, to bound the time

# Given the step, the rms residual and the picture: whether to stop, or None to leave that to the rule.
Judge = Callable[[int, float, Array], bool | None]


def dynamic_sigma(model: Model, image: LazyImage, sharp_enough: Judge) -> float:
    """Run CGLS on the central window until it stalls or `sharp_enough` stops it, and return the rms residual."""
    sides = [max(_SAMPLE_SIDE, width) for width in model.forward.widths(len(image.shape))]
    block = image[central(image.shape, sides)]
    blur = model.operator(block.shape)
    assert blur is not None
    iterates, root = cgls(blur, block.data), math.sqrt(block.data.size)
    residual = next(iterates)[1] / root
    for step, (sharpened, size) in enumerate(itertools.islice(iterates, _MOST_STEPS), 1):
        previous, residual = residual, size / root
        verdict = sharp_enough(step, residual, sharpened)
        if verdict:
            return _MARGIN * residual
        if verdict is None and residual > _STALLED * previous:
            break
    return residual
