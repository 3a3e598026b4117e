"""Choosing and tapering the windows in which an image is measured, since it may be too large to read whole."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.model import Block, LazyImage
from tvcli.layout import Window

# Picked, to keep trial solves quick: the windows' sides and count, for a plane and for a stack.
_MOSAIC = {2: ((64, 64), 9), 3: ((12, 32, 32), 4)}
_FADE = 3  # picked: the deviation of the taper around a hole, in pixels
_LEAST_KEPT = 0.8  # picked: the share of a window that masking the trails of lights must leave
_LEAST_SHARE = 0.05  # picked: with less of a window left, holes are not tapered


def sample(image: LazyImage, sides: Shape, count: int) -> list[Block]:
    """Read the windows that `spread` chooses."""
    return [image[window] for window in spread(image.shape, sides, count)]


def spread(shape: Shape, sides: Shape, count: int) -> list[Window]:
    """Spread at most `count` windows of these sides evenly over a shape. A shape that is no larger is one window."""
    sizes = [min(side, whole) for side, whole in zip(sides, shape, strict=True)]
    if math.prod(shape) <= count * math.prod(sizes):
        return [tuple(slice(0, side) for side in shape)]
    room = [whole // size for whole, size in zip(shape, sizes, strict=True)]
    counts = [1] * len(sizes)
    while True:
        can_grow = [
            axis
            for axis, used in enumerate(counts)
            if used < room[axis] and math.prod(counts) // used * (used + 1) <= count
        ]
        if not can_grow:
            break
        counts[min(can_grow, key=lambda axis: (counts[axis], -room[axis]))] += 1
    spans = []
    for whole, size, used in zip(shape, sizes, counts, strict=True):
        starts = [((2 * i + 1) * whole // used - size) // 2 for i in range(used)]
        spans.append([slice(start, start + size) for start in starts])
    return list(itertools.product(*spans))


def central(shape: Shape, sides: Iterable[int]) -> Window:
    """Give the window of these sides at the centre of a shape, cropped to fit."""
    return tuple(
        slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n, side in zip(shape, sides, strict=True)
    )


def hann(shape: Shape, power: float = 1.0) -> Array:
    """Give a separable Hann window without its zero ends, raised to a power."""
    return np.asarray(math.prod(np.ix_(*(np.hanning(side + 2)[1:-1] ** power for side in shape))))


def mosaic(image: LazyImage) -> Block:
    """Join a few windows into one block, for trial solves."""
    blocks = sample(image, *_MOSAIC[len(image.shape)])
    data = np.concatenate([block.data for block in blocks], axis=-1)
    if all(block.missing is None for block in blocks):
        return Block(data)
    masks = [np.zeros(block.shape, bool) if block.missing is None else block.missing for block in blocks]
    return Block(data, np.concatenate(masks, axis=-1))


def around_holes(block: Block) -> Array | float:
    """Give weights that fade out towards wide holes, whose seams would pass for noise in a spectrum."""
    if block.missing is None:
        return 1.0
    from scipy import ndimage

    wide = ndimage.minimum_filter(block.missing, 2, axes=(-2, -1))
    near = ndimage.maximum_filter(wide, 4 * _FADE + 3, axes=(-2, -1))
    weights = ndimage.gaussian_filter(1.0 - near, _FADE, axes=(-2, -1))
    return weights if weights.mean() > _LEAST_SHARE else 1.0


def with_trails(saturated: Mask, width: int) -> Mask:
    """Dilate saturated pixels by a blur's width, since the rest of a clipped light's trail misleads a spectrum too.

    The width is halved until most of the other pixels are left.
    """
    from scipy import ndimage

    while width > 3:
        wide = ndimage.maximum_filter(saturated, width | 1)
        if np.count_nonzero(~wide) > _LEAST_KEPT * np.count_nonzero(~saturated):
            return wide
        width //= 2
    return saturated
