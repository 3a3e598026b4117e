"""The primal and dual steps of steered TV, in C. The state is changed in place."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.data_terms import L1, L2, L2Ball, Poisson
from tvcli.core.operators import channel_weights, mix_channels
from tvcli.core.problem import Problem
from tvcli.core.regularisers.steered import LocalNorm, SteeredGradient
from tvcli.kernels import compiled
from tvcli.kernels.threads import even_ranges, in_parallel, in_turns

# These two are as in the C source. Fixed samples are squares at lam = 0.
MISFITS = {L2: 0, L2Ball: 0, L1: 1, Poisson: 2}
_GROUP = 16  # columns
_SAMPLES_PER_STRIP = 150_000


class SteeredSweep:
    """Steps the state (image, divergence, extrapolated), whose arrays are contiguous float32.

    The last two are padded: they cover the sites and one more on every side, so that the C loops know no boundary.
    """

    module = "_steered"

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        steered = isinstance(problem.regulariser[0].operators[0], SteeredGradient)
        return steered and problem.data.dtype == np.float32 and compiled(cls.module) is not None

    def __init__(self, problem: Problem, threads: int) -> None:
        gradient = problem.regulariser[0].operators[0]
        first, second = (term.function for term in problem.regulariser)
        assert isinstance(gradient, SteeredGradient)
        assert isinstance(first, LocalNorm) and isinstance(second, LocalNorm)
        self._problem, self._threads, self._c = problem, threads, compiled(self.module)
        self.gradient, self.huber, self._radii = gradient, first.huber, (first.radii, second.radii)
        self._data = np.ascontiguousarray(problem.data)
        self._missing = None if problem.missing is None else np.ascontiguousarray(problem.missing)
        weights = channel_weights(gradient.mix, len(problem.data))
        self._weights = (np.ones(len(problem.data)) if weights is None else weights).astype(np.float32)
        self.mix = gradient.mix if weights is None else None  # C only scales channels, so NumPy applies this

    def buffers(self, image: Array) -> tuple[Array, Array]:
        """Make the divergence and the extrapolated image of a state that starts at this image."""
        shape = len(image), *(side + 2 for side in self._problem.grid.sites)
        return np.zeros(shape, np.float32), np.zeros(shape, np.float32)

    def inside(self, padded: Array) -> Array:
        grid = self._problem.grid
        return padded[within([slice(1 + grid.frame, -1 - grid.frame)] * len(grid.shape))]

    def descend(self, state: tuple[Array, Array, Array], steps: Array, momentum: float, relax: float) -> None:
        """Move the image by each channel's step, write its extrapolation, and clear the divergence."""
        each_sample = self._missing is not None and self._missing.size == self._data.size
        misfit, lam = MISFITS[type(self._problem.misfit)], self._problem.lam or 0.0
        numbers = self._shape, each_sample, misfit, lam, momentum, relax
        arrays = self._data, self._missing, *state, steps
        strips = self._strips(self._data.shape[1])
        in_parallel(lambda strip: self._c.descend((*numbers, strip), *arrays), strips, self._threads)

    def ascend(
        self, image: Array, fields: Sequence[Array], divergence: Array, steps: Sequence[float], relax: float
    ) -> None:
        """Move both fields by the extrapolated image, project them, and add their pull to the cleared divergence."""
        numbers = self._shape, *steps, self.huber, relax
        arrays = *self._inputs(image), *fields, divergence, self._busy, None
        strips = self._strips(self._problem.grid.sites[0])
        in_turns(lambda strip: self._c.ascend((*numbers, strip), *arrays), strips, self._threads)
        for padding, source in self._borders():
            divergence[source] += divergence[padding]
            divergence[padding] = 0
        if self.mix is not None:  # but not the frame, which is never cleared and would grow without end
            self.inside(divergence)[...] = mix_channels(self.mix.T, self.inside(divergence))

    def measure(self, image: Array, fields: Sequence[Array], spare: Array) -> tuple[float, float]:
        """Give R(u), and how far it is above the fields' pairing with u. The padded `spare` is overwritten."""
        self.inside(spare)[...] = image
        numbers, arrays = (self._shape, 0, 0, 0, 0), (*self._inputs(spare), *fields, None, None)
        strips = self._strips(self._problem.grid.sites[0])
        sums = {strip: np.zeros(2) for strip in strips}
        in_parallel(
            lambda strip: self._c.ascend((*numbers, strip), *arrays, sums[strip]), strips, self._threads
        )
        variation, slack = np.sum(list(sums.values()), axis=0).tolist()
        return variation, slack

    def _inputs(self, padded: Array) -> tuple[Array, ...]:
        """Give the arrays that the dual step reads. The image's channels are mixed, and its padding is filled."""
        if self.mix is not None:
            padded = mix_channels(self.mix, padded)
        for padding, source in self._borders():
            padded[padding] = padded[source]
        return padded, self.gradient.matrices, *self._radii, self._weights

    @cached_property
    def _busy(self) -> Array | None:
        """For each group of columns, whether a stencil there touches a hole. No other moves a free pixel."""
        if not self._problem.holds_known or self._missing is None:
            return None
        near = np.pad(self._missing, self._problem.grid.frame)
        for axis in range(near.ndim):
            near = near | np.roll(near, 1, axis) | np.roll(near, -1, axis)
        return np.ascontiguousarray(np.logical_or.reduceat(near, range(0, near.shape[-1], _GROUP), axis=-1))

    @cached_property
    def _shape(self) -> tuple[Any, ...]:
        grid = self._problem.grid
        sites, slopes = grid.sites, [grid.slope(axis) for axis in grid.axes]
        if len(slopes) == 2:
            sites, slopes = (sites[0], 1, sites[1]), [slopes[0], 0.0, slopes[1]]
        return sites, slopes, len(self._data), len(grid.shape), grid.frame

    def _strips(self, layers: int) -> list[tuple[int, int]]:
        """Cut strips of two layers or more. They do not depend on the threads, so neither does the rounding."""
        return even_ranges(layers, min(self._data.size // _SAMPLES_PER_STRIP, layers // 2))

    def _borders(self) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
        """Each face of the padding, and the face of the sites that it repeats."""
        wraps = self._problem.grid.wraps
        for axis in range(1, self._data.ndim):
            before = [slice(None)] * axis
            yield (*before, 0), (*before, -2 if wraps else 1)
            yield (*before, -1), (*before, 1 if wraps else -2)
