"""One pass of collaborative filtering over an image or a stack, at full or at half size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.grid import Grid
from tvcli.filters import Workers
from tvcli.filters.gaussian import blur_whole
from tvcli.filters.pyramid import upsample
from tvcli.kernels.collaborative import CELL, DCT, SIDE, Grouping, Shrinkage, filter_groups

FREQUENCY = np.hypot(*np.indices((SIDE, SIDE)))
# These were picked.
_WRAP = 32  # pixels of a periodic image that are repeated on each side
_SOFTENING = 0.8  # the deviation of the blur under which noisy patches are matched
_DEPTH = 7  # slices of a stack that are searched


class Pass(NamedTuple):
    """One pass of collaborative filtering. The first four fields are those of its `Grouping`."""

    patches: int
    search: tuple[int, int]
    overlap: float
    taper: float
    brightness: Shrinkage
    tilt: float  # the noise's variance counts times (frequency / 3) to this power
    chroma: Shrinkage | None = None
    chroma_tilt: float = 0.0
    sharpness: float = 1.0  # with no pilot, the share of fine detail in the copy that is matched
    stride: int = 1


def dct_responses(angles: Array) -> Array:
    """Give the weight of each of these angular frequencies in each DCT coefficient's variance, as (8, angles)."""
    power = np.square(np.abs(DCT @ np.exp(1j * np.outer(range(SIDE), angles))))
    return (power / power.sum(axis=1, keepdims=True)).astype(np.float32)


def filter_once(
    noisy: Array,
    pilot: Array | None,
    spectrum: Array,
    step: Pass,
    grid: Grid,
    origin: tuple[int, ...],
    workers: Workers,
    field: Array | None = None,
) -> Array:
    """Filter an image of (channels, *spatial). Three channels are opponent ones; others are filtered one by one.

    `field` multiplies the noise's variance at each pixel of a plane.
    """
    source = noisy if pilot is None else pilot
    guide = source[0] if len(source) in (1, 3) else source.sum(axis=0) / np.float32(np.sqrt(len(source)))
    guide = guide.reshape(-1, *guide.shape[-2:])
    if pilot is None:
        soft = blur_whole(guide, _SOFTENING, Grid(guide.shape[1:], grid.boundary), workers)
        guide = soft + np.float32(step.sharpness) * (guide - soft)
    # References lie on one lattice over the whole frame, so that its tiles agree.
    before = [at % CELL + _WRAP * grid.wraps for at in origin[-2:]]
    sides = noisy.shape[-2:]
    padding = [
        (b, max(-(b + n) % CELL + _WRAP * grid.wraps, 3 * CELL - b - n))
        for b, n in zip(before, sides, strict=True)
    ]

    def padded(x: Array) -> Array:
        x = x.reshape(len(x), -1, *sides)
        mode = "wrap" if grid.wraps else "symmetric"
        return np.ascontiguousarray(np.pad(x, [(0, 0), (0, 0), *padding], mode) if np.any(padding) else x)  # type: ignore[call-overload]

    depth = min(_DEPTH, 2 * len(guide) - 1)
    search = (1, *step.search) if depth == 1 else (depth, 7, 8)
    grouping = Grouping(step.patches if depth == 1 else 16, search, step.overlap, step.taper, step.stride)
    phase = origin[1] // CELL % 4, (origin[0] + origin[2] // CELL + (pilot is None)) % 2
    tilts = np.array([step.tilt, step.chroma_tilt, step.chroma_tilt])[:, None, None]
    parts = [slice(0, 3)] if len(noisy) == 3 else [slice(c, c + 1) for c in range(len(noisy))]

    def after_band(share: float) -> None:
        workers.check_cancelled()
        workers.share.part(share / len(parts)).reach(1)

    results = [
        filter_groups(
            padded(noisy[part]),
            None if pilot is None or pilot is noisy else padded(pilot[part]),
            padded(guide[None])[0],
            spectrum[part] * (np.maximum(FREQUENCY, 1) / 3) ** tilts[: len(noisy[part])],
            grouping,
            (step.brightness, step.chroma or step.brightness),
            phase,
            workers.native,
            workers.threads,
            after_band,
            None if field is None else padded(field[None])[0, 0, CELL::CELL, CELL::CELL],
        )
        for part in parts
    ]
    result = results[0] if len(results) == 1 else np.concatenate(results)
    kept = within(slice(b, b + n) for b, n in zip(before, sides, strict=True))
    return np.ascontiguousarray(result[kept]).reshape(noisy.shape)


def remove_blotches(
    image: Array,
    spectrum: Array,
    step: Pass,
    grid: Grid,
    origin: tuple[int, ...],
    workers: Workers,
    field: Array | None,
) -> None:
    """Filter noise that is wider than a patch, at half the size and in place. `spectrum` is its own, there."""
    sides, before = image.shape[-2:], [at % 2 for at in origin[-2:]]
    padding = [(b, (b + n) % 2) for b, n in zip(before, sides, strict=True)]
    even = np.pad(image, [(0, 0)] * (image.ndim - 2) + padding, "edge") if np.any(padding) else image
    half = even[..., ::2, :] + even[..., 1::2, :]
    half = (half[..., ::2] + half[..., 1::2]) / 2  # the noise keeps its variance at low frequencies
    field = None if field is None else np.pad(field, padding, "edge")[::2, ::2]
    change = filter_once(
        half, half, spectrum, step, grid, (origin[0], origin[1] // 2, origin[2] // 2), workers, field
    )
    change -= half
    change /= 2
    change = np.pad(change, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, "wrap" if grid.wraps else "edge")
    fine = upsample(change, tuple(side + 4 for side in even.shape[-2:]))
    image += fine[within(slice(2 + b, 2 + b + n) for b, n in zip(before, sides, strict=True))]
