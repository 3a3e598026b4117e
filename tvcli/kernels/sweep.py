"""Runs of primal-dual steps for isotropic and anisotropic TV, in C."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.kernels.threads import even_ranges, in_parallel
from tvcli.records import record

Array = NDArray[Any]

CHANNELS = (1, 3)
SCHEDULE_COLUMNS = 12  # step, pull and limit for each of three channels; dual step, momentum, relaxation
SUM_COUNT = 7

# Chosen so that a tile's ring stays in a core's own cache.
_DEPTH = {2: 16, 3: 4}
_TILE_ROWS, _TILE_COLUMNS, _GREY_TILE_COLUMNS = 32, 286, 542
_SAMPLES_PER_THREAD = 50_000


def available() -> bool:
    return compiled("_sweep") is not None


@record
class Sweep:
    """What stays fixed through a solve.

    A step is: move = -step G'p; move += clip(pull (f - u - move), limit) where observed; u += relax move;
    p += relax (project(p + dual_step G (old u + (1 + momentum) move)) - p). Unless `general`, there is no
    mask, limit or relaxation.
    """

    data: Array
    missing: Array | None
    wraps: bool
    frame: int
    slopes: tuple[float, ...]
    weights: Array  # of the channels, in float64
    centre: list[float]  # of each channel, for the sums
    joint: bool
    general: bool
    threads: int

    @property
    def depth(self) -> int:
        """The most steps that one run should take."""
        return _DEPTH[len(self.slopes)]

    @cached_property
    def _sites(self) -> tuple[int, ...]:
        layers, *rest = (side + 2 * self.frame for side in self.data.shape[1:])
        return (layers, *rest) if len(rest) == 2 else (layers, 1, *rest)

    @cached_property
    def _tiles(self) -> list[Array]:
        """For each thread, its tiles' ranges on the three axes."""
        layers, rows, columns = self._sites
        threads = max(1, min(self.threads, self.data.size // _SAMPLES_PER_THREAD))
        width = _GREY_TILE_COLUMNS if self.data.ndim == 3 and len(self.data) == 1 else _TILE_COLUMNS
        across = [even_ranges(rows, -(-rows // _TILE_ROWS)), even_ranges(columns, -(-columns // width))]
        strips = threads // math.gcd(threads, len(across[0]) * len(across[1]))
        tiles = np.array(list(itertools.product(even_ranges(layers, strips), *across)), np.int64)
        return [tiles[start:end] for start, end in even_ranges(len(tiles), threads)]

    def run(
        self,
        schedule: Array,
        state: tuple[Array, Array | None],
        into: tuple[Array | None, Array | None],
        lam: float | None = None,
        share: float = 0.0,
    ) -> list[float]:
        """Step from a picture and a field (None is zero) into other arrays.

        With `lam`, return the sums of the duality gap, and write u + share (f - u - lam G'p) as the picture.
        """
        first, *rest = self.slopes
        slopes = (first, *rest) if len(rest) == 2 else (first, 0.0, *rest)
        geometry = self._sites, slopes, len(self.data), len(self.slopes)
        switches = self.data.itemsize == 8, self.wraps, self.frame, self.joint, self.general, lam is not None
        channels = np.resize(self.weights, 3), np.resize(self.centre, 3)
        sums = np.zeros((len(self._tiles), SUM_COUNT))

        def work(thread: int) -> None:
            tiles = self._tiles[thread]
            numbers = *geometry, *switches, lam or 0.0, share, len(schedule), len(tiles)
            arrays = *channels, self.data, self.missing, *state, *into, schedule, tiles, sums[thread]
            compiled("_sweep").sweep(numbers, *arrays)

        in_parallel(work, range(len(self._tiles)), self.threads)
        return sums.sum(axis=0).tolist()
