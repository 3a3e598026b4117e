"""Sums over the sites whose surroundings look alike, in NumPy and in C."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.records import record

Array = NDArray[Any]


@record
class Search:
    """Which pairs of sites are compared, and how.

    A pair's distance is the guide's squared difference, summed over a box of radii `match`, times the sum of
    the two sites' strictness. Its likeness is clip(1 + allowance - distance, 0, 1) ** 8. Its weight is its
    offset's gain times the likeness summed over a box of radii `spread`.
    """

    offsets: Array  # one row for each; the opposite offset is implied
    gains: Array
    match: tuple[int, ...]
    spread: tuple[int, ...]
    allowance: float

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple((np.abs(self.offsets).max(axis=0, initial=0) + self.match + self.spread).tolist())


def gather(
    search: Search, values: Array, guide: Array, strictness: Array, seen: Array, native: bool
) -> Array:
    """Over each site's `seen` partners: the sums of weight, squared weight, and weight times each channel.

    Arguments are contiguous float32 and include `search.halo` on every side. The result does not.
    """
    shape = strictness.shape
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first = int(np.dot(search.halo, strides))
    end = strictness.size - first
    shifts, gains = np.abs(search.offsets @ strides).astype(np.int64), search.gains.astype(np.float32)
    sums = np.zeros((2 + len(values), end - first), np.float32)
    if native and (module := compiled("_patches")):
        unused = 3 - len(shape)
        geometry = ([1] * unused + strides, (0,) * unused + search.match, (0,) * unused + search.spread)
        module.gather(
            values, guide, strictness, seen, shifts, gains, sums, *geometry, first, end, search.allowance
        )
    else:
        values, guide, seen = values.reshape(len(values), -1), guide.reshape(len(guide), -1), seen.ravel()
        for shift, gain in zip(shifts.tolist(), gains, strict=True):
            weights = gain * _similarity(
                search, guide, strictness.ravel(), strides, first - shift, end, shift
            )
            for weight, partner in ((weights[:-shift], -shift), (weights[shift:], shift)):
                weight = weight * seen[first + partner : end + partner]
                sums[0] += weight
                sums[1] += weight * weight
                sums[2:] += weight * values[:, first + partner : end + partner]
    inner = [side - 2 * halo for side, halo in zip(shape, search.halo, strict=True)]
    steps = [sums.strides[0], *(stride * sums.itemsize for stride in strides)]
    return np.lib.stride_tricks.as_strided(sums, (len(sums), *inner), steps)


def _similarity(
    search: Search, guide: Array, strictness: Array, strides: list[int], first: int, end: int, shift: int
) -> Array:
    """Of the flat sites from `first` to `end` and those `shift` later, summed over the spread."""
    spread, match = int(np.dot(search.spread, strides)), int(np.dot(search.match, strides))
    first, end = first - spread, end + spread
    difference = guide[:, first - match + shift : end + match + shift] - guide[:, first - match : end + match]
    distance = _sum_boxes(np.einsum("cj,cj->j", difference, difference), search.match, strides)
    distance *= strictness[first:end] + strictness[first + shift : end + shift]
    similarity = np.clip(np.subtract(1 + search.allowance, distance, out=distance), 0, 1, out=distance)
    for _ in range(3):
        similarity *= similarity
    return _sum_boxes(similarity, search.spread, strides)


def _sum_boxes(x: Array, radii: tuple[int, ...], strides: list[int]) -> Array:
    for radius, stride in zip(radii, strides, strict=True):
        count = len(x) - 2 * radius * stride
        total = x[:count].copy()
        for step in range(1, 2 * radius + 1):
            total += x[step * stride : step * stride + count]
        x = total
    return x
