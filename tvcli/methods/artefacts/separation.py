"""Separating a part with a Gaussian prior from a picture whose steps are mostly small.

It minimises  1/2 sum w (D(f - s))^2 + 1/2 s' C^-1 s  over the part s, by ADMM. The weights w are the inverse of the
local mean square of D(f - s), and are renewed as it goes. So flat places decide the part, and edges hardly count.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Shape
from tvcli.driver import SolveOptions

# Picked, by trials on photographs with drawn artefacts. The unit is the picture's usual step.
PENALTY = 0.2  # ADMM's
FLOOR = 0.35  # smaller steps than this earn no more weight
ITERATIONS, _RENEWAL = 16, 2


def separate(
    steps: Array,
    guess: Array,
    nearest: Callable[[Array], tuple[Array, Array]],
    window: Shape,
    options: SolveOptions,
) -> Array:
    """Find the part, from the picture's `steps` and a `guess` at the part's. The first axis is their direction.

    `steps` has NaN where it is unknown, and is overwritten. `window` is that of the local mean square.
    `nearest(t)` gives the s that minimises  PENALTY |Ds - t|^2 + s' C^-1 s,  and Ds.
    """
    known = ~np.isnan(steps)
    steps[~known] = 0
    guess, dual = np.where(known, guess, 0), np.zeros_like(steps)
    for iteration in range(ITERATIONS):
        options.check_cancelled()
        part, own = nearest(guess)
        left = steps - own
        if iteration % _RENEWAL == 0:
            variance = ndimage.uniform_filter(np.mean(np.square(left * known), axis=0), window)
            pull = known / (1 + PENALTY * (np.abs(variance) + FLOOR**2))  # w / (w + PENALTY)
        guess = own - dual
        dual = pull * (left + dual)
        guess += 2 * dual
        options.share.reach((iteration + 1) / ITERATIONS)
    return part
