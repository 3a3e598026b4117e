"""The primal and dual steps of steered TV on a list of sites, in C."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.kernels.threads import even_ranges, in_parallel, in_turns
from tvcli.records import record

Array = NDArray[Any]


def available() -> bool:
    return compiled("_listed") is not None


@record
class ListedSweep:
    """What stays fixed through a solve. Arrays are contiguous, and float32 but for `around`."""

    around: Array  # (sites, 9) in int32: the numbers of each site's 3x3 pixels, row by row
    matrices: Array
    radii: tuple[Array, Array]
    huber: float
    mix: Array | None  # of three channels
    holes: int  # the first pixels, which are the ones that move
    bands: Sequence[tuple[int, int]]  # of sites. Only neighbouring ones share pixels.
    threads: int

    def descend(self, state: tuple[Array, Array, Array], steps: Array, momentum: float, relax: float) -> None:
        """Move the holes of the state (image, divergence, extrapolated) by each channel's step.

        This clears their divergence, and writes their extrapolation with its channels mixed.
        """
        module, (count, *_, pixels) = compiled("_listed"), state[0].shape
        assert module is not None
        mix = np.ones(1, np.float32) if self.mix is None else self.mix.astype(np.float32)
        groups = [slice(c, c + len(mix)) for c in range(0, count, len(mix))]

        def run(span: tuple[int, int]) -> None:
            for group in groups:
                module.descend(mix, steps[group], *(x[group] for x in state), pixels, momentum, relax, span)

        in_parallel(run, even_ranges(self.holes, len(self.bands) // 2), self.threads)

    def ascend(
        self, image: Array, fields: Sequence[Array], divergence: Array, steps: Sequence[float], relax: float
    ) -> None:
        """Step the `fields` in place, and add the operators' adjoint of them to `divergence`."""
        module = compiled("_listed")
        assert module is not None
        sizes = (len(self.around), image.shape[-1], len(image))
        arrays = (self.around, image, self.matrices, *self.radii, *fields, divergence)
        in_turns(partial(module.ascend, sizes, *arrays, *steps, self.huber, relax), self.bands, self.threads)
