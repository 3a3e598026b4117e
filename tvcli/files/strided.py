"""Windows of an uncompressed array inside a file.

They are read and written at positions, not through a memory map, whose pages would count as resident.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from tvcli.layout import Window


def bounded(window: Window, shape: tuple[int, ...]) -> Window:
    """The window with a slice for every axis, and each slice's ends inside the shape."""
    whole = (*window, *[slice(None)] * (len(shape) - len(window)))
    ranges = [range(side)[cut] for cut, side in zip(whole, shape, strict=True)]
    if any(span.step != 1 for span in ranges):
        raise IndexError("a window's slices must have a step of 1")
    return tuple(slice(span.start, span.start + len(span)) for span in ranges)


def extent(window: Window) -> tuple[int, ...]:
    return tuple(cut.stop - cut.start for cut in window)


def native(samples: np.ndarray) -> np.ndarray:
    """Samples in native byte order, with booleans as 0 and 255."""
    if samples.dtype.kind == "b":
        return np.multiply(samples, 255, dtype=np.uint8)
    return samples.astype(samples.dtype.newbyteorder("="), copy=False)


def native_type(dtype: np.dtype) -> np.dtype:
    """Return the type that `native` gives samples of this type."""
    return native(np.empty(0, dtype)).dtype


@dataclass(frozen=True)
class RawArray:
    """Where a C-ordered array lies in a file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, file: BinaryIO, window: Window) -> np.ndarray:
        window = bounded(window, self.shape)
        samples = np.empty(extent(window), self.dtype)
        for position, run in self._runs(window, samples):
            file.seek(position)
            if file.readinto(run) != len(run):  # type: ignore[attr-defined]
                raise EOFError
        return samples

    def write(self, file: BinaryIO, window: Window, values: Any) -> None:
        window = bounded(window, self.shape)
        samples = np.ascontiguousarray(np.broadcast_to(values, extent(window)), self.dtype)
        for position, run in self._runs(window, samples):
            file.seek(position)
            file.write(run)

    def _runs(self, window: Window, samples: np.ndarray) -> Iterator[tuple[int, memoryview]]:
        """Each unbroken stretch of the window: its position in the file, and its bytes in `samples`."""
        if not samples.size:
            return
        strides = [self.dtype.itemsize * math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        last = max((axis for axis, side in enumerate(self.shape) if samples.shape[axis] != side), default=0)
        first, length = self.offset + window[last].start * strides[last], samples.shape[last] * strides[last]
        outer = [
            range(cut.start * step, cut.stop * step, step)
            for cut, step in zip(window[:last], strides, strict=False)
        ]
        content = samples.reshape(-1).view(np.uint8).data
        for index, offsets in enumerate(itertools.product(*outer)):
            yield first + sum(offsets), content[index * length : (index + 1) * length]
