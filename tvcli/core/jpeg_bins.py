"""The images that a JPEG's coefficients allow: each DCT coefficient lies within half a step of the stored one."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array, along
from tvcli.core.operators import mix_channels
from tvcli.kernels.collaborative import DCT, SIDE
from tvcli.layout import Quantisation

# JFIF's Y, Cb and Cr, from red, green and blue that are measured from mid-grey.
YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])


class Bins:
    """For one component of a decoded image, whose first pixel lies at `origin`. Only whole blocks are constrained."""

    def __init__(
        self, decoded: Array, quantisation: Quantisation, component: int, origin: tuple[int, ...]
    ) -> None:
        self._factors = quantisation.subsampling if component else (1, 1)
        self._steps = np.asarray(quantisation.steps[component], np.float32)
        spans = []
        for side, factor, corner, at in zip(
            decoded.shape, self._factors, quantisation.corner, origin, strict=True
        ):
            start = min((corner - at) % (SIDE * factor), side)
            spans.append(slice(start, side - (side - start) % (SIDE * factor)))
        self._window = tuple(spans)
        stored = self._reduced(decoded)
        if max(self._factors) == 2 and stored.size:
            for axis in (axis for axis in (-2, -1) if self._factors[axis] == 2):
                stored = _undo_interpolation(stored, axis)
        self._centres = np.rint(block_dct(stored) / self._steps) * self._steps

    def _reduced(self, plane: Array) -> Array:
        part, (rows, columns) = plane[self._window], self._factors
        if rows * columns == 1:
            return part
        return np.add.reduce([part[y::rows, x::columns] for y in range(rows) for x in range(columns)]) / (
            rows * columns
        )

    def project(self, plane: Array, share: float, softness: float | None = None) -> None:
        """Move the plane, in place, this share of the way to the nearest one in the bins.

        With `softness`, coefficients approach that share of a step from the centre and never reach it, as the mean
        of an uncertain one does.
        """
        offsets = block_dct(self._reduced(plane)) - self._centres
        if softness is None:
            moves = np.clip(offsets, -self._steps / 2, self._steps / 2) - offsets
        else:
            reach = np.float32(softness) * self._steps
            moves = reach * np.tanh(offsets / reach) - offsets
        change, (rows, columns) = _inverse(share * moves), self._factors
        for y, x in np.ndindex(rows, columns):
            plane[self._window][y::rows, x::columns] += change


class ColourBins:
    """The bins of all the components of a grey or RGB image."""

    def __init__(self, decoded: Array, quantisation: Quantisation, origin: tuple[int, ...]) -> None:
        self._coding, self._grey = YCBCR if len(decoded) == 3 else np.eye(1), quantisation.grey
        self._bins = [
            Bins(plane, quantisation, c, origin) for c, plane in enumerate(self._coded(decoded, self._coding))
        ]

    def _coded(self, image: Array, coding: Array) -> Array:
        coded = mix_channels(coding, image.astype(np.float32, copy=False))
        coded[0] -= self._grey
        return coded

    def project(
        self, image: Array, share: float, softness: float | None = None, basis: Array | None = None
    ) -> None:
        """Move an image in place, as `Bins.project` does. Its channels may be red, green and blue in a `basis`."""
        coding = self._coding if basis is None else self._coding @ basis.T
        coded = self._coded(image, coding)
        for plane, bins in zip(coded, self._bins, strict=True):
            bins.project(plane, share, softness)
        coded[0] += self._grey
        image[...] = mix_channels(np.linalg.inv(coding), coded)


def block_dct(plane: Array) -> Array:
    """Transform each block of a plane, as (block rows, block columns, 8, 8)."""
    rows, columns = plane.shape[0] // SIDE, plane.shape[1] // SIDE
    down = DCT @ plane.reshape(rows, SIDE, SIDE * columns)
    return (down.reshape(-1, SIDE) @ DCT.T).reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2)


def _inverse(coefficients: Array) -> Array:
    rows, columns = coefficients.shape[:2]
    across = coefficients.swapaxes(1, 2).reshape(-1, SIDE) @ DCT
    return (DCT.T @ across.reshape(rows, SIDE, SIDE * columns)).reshape(SIDE * rows, SIDE * columns)


def _undo_interpolation(means: Array, axis: int) -> Array:
    """libjpeg doubles a side linearly, so pairs' means are the stored samples blurred by (1, 6, 1) / 8."""
    padded = np.pad(means, [(2, 2) if a == axis else (0, 0) for a in (-2, -1)], "symmetric")
    taps, side = (0.0381, -0.2426, 1.409, -0.2426, 0.0381), means.shape[axis]  # the inverse, cut short
    return np.add.reduce(
        [np.float32(tap) * padded[along(axis, slice(i, i + side))] for i, tap in enumerate(taps)]
    )
