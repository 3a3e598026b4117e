"""The dual step of steered TV on a list of sites, in C."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from tvcli.kernels import compiled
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

    def ascend(
        self, image: Array, fields: Sequence[Array], divergence: Array, steps: Sequence[float], relax: float
    ) -> None:
        """Step the `fields` in place, and overwrite `divergence` with the operators' adjoint of them."""
        module = compiled("_listed")
        assert module is not None
        sizes = (len(self.around), image.shape[-1], len(image))
        arrays = (self.around, image, self.matrices, *self.radii, *fields, divergence)
        module.ascend(sizes, *arrays, *steps, self.huber, relax)
