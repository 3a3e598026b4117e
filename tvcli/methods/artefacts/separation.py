"""Separating an artefact with a Gaussian prior from a picture whose gradient is sparse.

It minimises  1/2 sum w (D(f - s))^2 + 1/2 s' C^-1 s  over the artefact s, by ADMM. The weights w are the inverse of the
local mean square of D(f - s), and are updated as it goes. So flat areas decide the artefact, and edges hardly count.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Shape
from tvcli.driver import SolveOptions

# Picked, by trials on photographs with drawn artefacts. The unit is the picture's typical pixel difference.
PENALTY = 0.2  # ADMM's
_FLOOR = 0.35  # its square is added to the local mean square, which bounds w
_ITERATIONS, _RENEWAL = 16, 2  # in all, and between updates of w


def separate(
    steps: Array,
    guess: Array,
    nearest: Callable[[Array], tuple[Array, Array]],
    window: Shape,
    options: SolveOptions,
) -> Array:
    """Solve for s, from the picture's differences `steps` and a `guess` at Ds. Their first axis is the direction.

    `steps` has NaN where it is unknown, and is overwritten. `window` is that of the local mean square.
    `nearest(t)` gives the s that minimises  PENALTY |Ds - t|^2 + s' C^-1 s,  and Ds.
    """
    known = ~np.isnan(steps)
    steps[~known] = 0
    guess, dual = np.where(known, guess, 0), np.zeros_like(steps)
    for iteration in range(_ITERATIONS):
        options.check_cancelled()
        part, own = nearest(guess)
        left = steps - own
        if iteration % _RENEWAL == 0:
            variance = ndimage.uniform_filter(np.mean(np.square(left * known), axis=0), window)
            pull = known / (1 + PENALTY * (np.abs(variance) + _FLOOR**2))  # w / (w + PENALTY)
        guess = own - dual
        dual = pull * (left + dual)
        guess += 2 * dual
        options.share.reach((iteration + 1) / _ITERATIONS)
    return part
