"""The primal and dual steps of steered TV on a list of sites, in C."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators import mix_channels
from tvcli.core.regularisers.listed import ListedGradient
from tvcli.kernels.threads import even_ranges, in_parallel, in_turns
from tvcli.solvers.shared.steered_sweep import SteeredSweep


class ListedSweep(SteeredSweep):
    """Only the holes, the first pixels of the list, move. Nothing is padded, and no duality gap is measured."""

    module = "_listed"
    gradient: ListedGradient

    def buffers(self, image: Array) -> tuple[Array, Array]:
        mix = self.gradient.mix
        return np.zeros_like(image), image.copy() if mix is None else mix_channels(mix, image)

    def descend(self, state: tuple[Array, Array, Array], steps: Array, momentum: float, relax: float) -> None:
        """The extrapolation is written with its channels mixed, and the divergence is cleared only in the holes."""
        listed = self.gradient.listed
        mix = np.ones(1, np.float32) if self.gradient.mix is None else self.gradient.mix.astype(np.float32)
        numbers = len(mix), len(listed.pixels), momentum, relax
        groups = [slice(c, c + len(mix)) for c in range(0, len(steps), len(mix))]

        def run(span: tuple[int, int]) -> None:
            for group in groups:
                self._c.descend((*numbers, span), mix, steps[group], *(x[group] for x in state))

        in_parallel(run, even_ranges(listed.holes, len(listed.bands) // 2), self._threads)

    def ascend(
        self, image: Array, fields: Sequence[Array], divergence: Array, steps: Sequence[float], relax: float
    ) -> None:
        listed = self.gradient.listed
        numbers = len(listed.sites), len(listed.pixels), len(image), *steps, self.huber, relax
        arrays = listed.around, image, self.gradient.matrices, *self._radii, *fields, divergence
        in_turns(lambda band: self._c.ascend((*numbers, band), *arrays), listed.bands, self._threads)
