"""The error that JPEG compression left, measured from the seams of its blocks. It needs no file and no tables."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.model import Block

_PERIOD = 8  # derived: the side of a JPEG block
_FEWEST_BLOCKS = 6  # picked: along an axis, for a median over them
_CLEAR = 1.12  # picked: seams must be this much rougher than other lines, to rule out chance


def seam_deviation(windows: Sequence[Block]) -> float:
    """Estimate the deviation of the steps between 8 x 8 blocks, at any grid offset. Returns 0 if none show.

    A block's error is smooth inside it, so a measure of white noise misses it.
    """
    levels = [
        min(_along(np.moveaxis(window.data[0], axis, -1)) for axis in (-1, -2))
        for window in windows
        if min(window.shape[-2:]) >= _PERIOD * _FEWEST_BLOCKS
    ]
    return math.sqrt(np.mean(np.square(levels))) if levels else 0.0


def _along(plane: np.ndarray) -> float:
    """Measure how far third differences along the last axis peak at one of the eight phases."""
    sizes = np.abs(np.diff(plane, 3)).reshape(-1, plane.shape[-1] - 3).mean(axis=0, dtype=np.float64)
    sizes = sizes[: len(sizes) // _PERIOD * _PERIOD].reshape(-1, _PERIOD)
    # The median over the blocks ignores a few true edges that happen to lie on the grid.
    phases = np.median(sizes / (sizes.mean(axis=1, keepdims=True) + 1e-30), axis=0) * sizes.mean()
    seam, rest = phases.max(), np.median(phases)
    return math.sqrt(seam**2 - rest**2) if seam > _CLEAR * rest else 0.0
