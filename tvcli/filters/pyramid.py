"""Halving and doubling pictures of any size."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array, Shape, along
from tvcli.core.model import Block


def _pair_means(x: Array, axes: int) -> Array:
    """Average pairs along each axis. An odd side's last sample pairs with itself."""
    for axis in range(-axes, 0):
        means = x[along(axis, slice(0, None, 2))].copy()
        odd = x[along(axis, slice(1, None, 2))]
        paired = means[along(axis, slice(odd.shape[axis]))]
        paired += odd
        paired *= 0.5
        x = means
    return x


def downsample(block: Block) -> Block:
    """Halve a block. Each coarse sample is the mean of its known ones, and is missing only if they all are."""
    axes = len(block.shape)
    if block.missing is None:
        return Block(_pair_means(block.data, axes))
    seen = (~block.missing).astype(block.data.dtype)
    share = _pair_means(seen, axes)
    missing = share == 0
    data = np.where(
        missing, _pair_means(block.data, axes), _pair_means(block.data * seen, axes) / (share + missing)
    )
    return Block(data, missing if missing.any() else None)


def upsample(x: Array, shape: Shape) -> Array:
    """Double an image by linear interpolation between sample centres, and cut it to `shape`."""
    for axis, side in enumerate(shape, -len(shape)):
        lean = np.diff(x, axis=axis)
        lean *= 0.25
        fine = x.repeat(2, axis)
        fine[along(axis, slice(1, -1, 2))] += lean
        fine[along(axis, slice(2, None, 2))] -= lean
        x = fine[along(axis, slice(side))]
    return np.ascontiguousarray(x)


def fill_smoothly(block: Block) -> Block:
    """Guess the missing samples quickly, from a pyramid of the known ones' means."""
    if block.missing is None or block.missing.all():
        return block
    guess = upsample(fill_smoothly(downsample(block)).data, block.shape)
    return Block(np.where(block.missing, guess, block.data), block.missing)
