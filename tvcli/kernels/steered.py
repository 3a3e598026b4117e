"""Primal-dual steps for steered TV, in C. The state is changed in place."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.kernels.threads import even_ranges, in_parallel, in_turns
from tvcli.records import record

Array = NDArray[Any]

SQUARES, ABSOLUTE, POISSON = range(3)

_SAMPLES_PER_STRIP = 150_000
_GROUP = 16  # columns, as in the C source


def available() -> bool:
    return compiled("_steered") is not None


@record
class SteeredSweep:
    """What stays fixed through a solve. Arrays are contiguous float32.

    The extrapolated picture and the fields' divergence are *padded*: they cover the sites and one more on every
    side, so that the C loops know no boundary.
    """

    data: Array
    missing: Array | None  # for each pixel, or for each sample
    misfit: int
    matrices: Array
    radii: tuple[Array, Array]
    huber: float
    weights: Array  # of the channels
    slopes: tuple[float, ...]
    wraps: bool
    frame: int
    threads: int
    holes_only: bool = False  # the known pixels are fixed, so fields far from a missing one move nothing

    def new_padded(self) -> Array:
        return np.zeros((len(self.data), *(side + 2 for side in self.matrices.shape[1:])), np.float32)

    def inside(self, padded: Array) -> Array:
        window: tuple[Any, ...] = (..., *[slice(1 + self.frame, -1 - self.frame)] * len(self.slopes))
        return padded[window]

    def descend(
        self,
        image: Array,
        divergence: Array,
        extrapolated: Array,
        steps: Array,
        *,
        lam: float,
        momentum: float,
        relax: float,
    ) -> None:
        """Move the picture by each channel's step, write its extrapolation, and clear the divergence."""
        arrays = (self.data, self.missing, image, divergence, extrapolated, steps.astype(np.float32))
        numbers = (self.misfit, lam, momentum, relax)
        strips = self._strips(self.data.shape[1])
        in_parallel(
            lambda strip: self._module.descend(self._shape, *strip, *arrays, *numbers), strips, self.threads
        )

    def ascend(
        self,
        extrapolated: Array,
        fields: Sequence[Array],
        divergence: Array,
        steps: Sequence[float],
        relax: float,
    ) -> None:
        """Move and project both fields, and add what they pull to the cleared divergence."""
        self._extend(extrapolated)
        arguments = (
            extrapolated,
            self.matrices,
            *self.radii,
            self.weights,
            *fields,
            divergence,
            *steps,
            self.huber,
            relax,
            self._busy,
        )
        strips = self._strips(self.matrices.shape[1])
        in_turns(lambda strip: self._module.ascend(self._shape, *strip, *arguments), strips, self.threads)
        for padding, source in self._borders():
            divergence[source] += divergence[padding]
            divergence[padding] = 0

    def measure(self, image: Array, fields: Sequence[Array], spare: Array) -> tuple[float, float]:
        """R(u), and how far that is above the fields' pairing with u. `spare` is padded, and is overwritten."""
        self.inside(spare)[...] = image
        self._extend(spare)
        arguments = (spare, self.matrices, *self.radii, self.weights, *fields, None, 0, 0, 0, 0, None)
        sums = dict.fromkeys(self._strips(self.matrices.shape[1]), (0.0, 0.0))
        in_parallel(
            lambda strip: sums.update({strip: self._module.ascend(self._shape, *strip, *arguments)}),
            list(sums),
            self.threads,
        )
        variation, slack = map(sum, zip(*sums.values(), strict=True))
        return variation, slack

    @cached_property
    def _busy(self) -> Array | None:
        """For each group of columns, whether a stencil there touches a missing pixel."""
        if not self.holes_only or self.missing is None:
            return None
        near = np.pad(self.missing, self.frame)
        for axis in range(near.ndim):
            near = near | np.roll(near, 1, axis) | np.roll(near, -1, axis)
        return np.ascontiguousarray(np.logical_or.reduceat(near, range(0, near.shape[-1], _GROUP), axis=-1))

    @cached_property
    def _module(self) -> Any:
        return compiled("_steered")

    @cached_property
    def _shape(self) -> tuple[Any, ...]:
        sites, slopes = self.matrices.shape[1:], self.slopes
        if len(slopes) == 2:
            sites, slopes = (sites[0], 1, sites[1]), (slopes[0], 0.0, slopes[1])
        return sites, slopes, len(self.data), len(self.slopes), self.frame

    def _strips(self, layers: int) -> list[tuple[int, int]]:
        """Two layers or more each. They do not depend on the threads, so neither does the rounding."""
        return even_ranges(layers, min(self.data.size // _SAMPLES_PER_STRIP, layers // 2))

    def _borders(self) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
        """Each face of the padding, and the face of the sites that it repeats."""
        for axis in range(1, self.data.ndim):
            before = [slice(None)] * axis
            yield (*before, 0), (*before, -2 if self.wraps else 1)
            yield (*before, -1), (*before, 1 if self.wraps else -2)

    def _extend(self, padded: Array) -> None:
        for padding, source in self._borders():
            padded[padding] = padded[source]
