"""Scaling, rounding and clipping floats to a file's sample type."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tvcli.core.arrays import invalid_samples, partition
from tvcli.errors import InputError
from tvcli.files.image import Image, type_scale
from tvcli.layout import Window
from tvcli.records import record

_BLOCK = 1 << 16  # samples converted at a time: they stay in the cache
_FAR_BELOW, _FAR_ABOVE = -1.0, 2.0  # in full scales; noise and ringing stay inside


@record
class Depth:
    """An output's type, the factor from the input's units to its own, its full scale and no-data value."""

    dtype: np.dtype
    scale: float
    full_scale: float
    nodata: float | None


def plan_depth(image: Image, dtype: str | None = None, *, keep_values: bool = False) -> Depth:
    """Work out the output's type and scale from `--dtype` and `--keep-values`. None and "same" keep the type."""
    layout, given = image.layout, np.dtype(image.pixels.dtype)
    wanted = given if dtype in (None, "same") else np.dtype(dtype)
    if wanted == given:
        return Depth(given, 1.0, layout.full_scale, layout.nodata)
    if given.kind == "f" and wanted.kind != "f" and not keep_values:
        low, high = _extremes(image)
        if low < _FAR_BELOW * layout.full_scale or high > _FAR_ABOVE * layout.full_scale:
            raise InputError(
                f"the values run from {low:g} to {high:g}, far outside 0 to {layout.full_scale:g}, so "
                f"{wanted.name} would clip them; give --full-scale, --keep-values or a float --dtype"
            )
    scale = 1.0 if keep_values else type_scale(wanted) / layout.full_scale
    return Depth(wanted, scale, type_scale(wanted), _stored_nodata(layout.nodata, wanted))


def convert(
    values: np.ndarray, dtype: Any, scale: float = 1.0, *, full_scale: float, nodata: float | None = None
) -> tuple[np.ndarray, int]:
    """`values * scale` as `dtype`, and how many samples were clipped. Floats are clipped only to stay finite.

    `full_scale` is the output's, and caps integers. `nodata` is the marker in `values`: it is not scaled,
    and no other sample lands on it. An integer type stores NaN as no-data, or else as 0, counted as clipped.
    """
    dtype = np.dtype(dtype)
    marker = _stored_nodata(nodata, dtype)
    result, clipped = np.empty(values.shape, dtype), 0
    with np.errstate(over="ignore", invalid="ignore"):
        for window in blocks(values.shape, _BLOCK):
            block, out = values[window], result[window]
            if dtype.kind == "f":
                clipped += _cast_into(out, block, scale, nodata)
            else:
                clipped += _round_into(out, block, scale, full_scale, nodata)
            if marker is not None:
                missing = block == nodata
                if dtype.kind != "f":
                    missing |= np.isnan(block)
                _step_aside(out, (out == dtype.type(marker)) & ~missing, block, scale, full_scale)
                out[missing] = marker
    return result, clipped


def blocks(shape: tuple[int, ...], size: int) -> Iterator[Window]:
    """Cover an array, in storage order, with windows of at most `size` samples."""
    steps = [max(1, size // max(1, math.prod(shape[axis + 1 :]))) for axis in range(len(shape))]
    return partition(shape, steps)


def _cast_into(out: np.ndarray, block: np.ndarray, scale: float, nodata: float | None) -> int:
    """Store floats, with the type's largest in place of any that overflow. Returns how many did."""
    out[...] = (
        block if scale == 1 else np.multiply(block, scale, dtype=np.result_type(block, out, np.float32))
    )
    if not (overflown := np.isinf(out)).any():
        return 0
    overflown &= np.isfinite(block)
    out[overflown] = np.copysign(np.finfo(out.dtype).max, out[overflown])
    return int(np.count_nonzero(overflown & (block != nodata)))


def _round_into(
    out: np.ndarray, block: np.ndarray, scale: float, full_scale: float, nodata: float | None
) -> int:
    limits = np.iinfo(out.dtype)
    low, high = limits.min, min(limits.max, math.ceil(full_scale))
    if block.dtype == out.dtype and scale == 1:  # a copy stays exact, even past the 53 bits of a float
        out[...] = block
        return 0
    work = np.multiply(block, scale, dtype=np.result_type(block, out, np.float32))
    np.rint(work, out=work)
    top = float(high) if float(high) <= high else math.nextafter(high, 0)
    clipped = 0
    if not (work.min() >= low and work.max() <= top):
        outside = ~((work >= low) & (work <= top))
        if nodata is not None:
            outside &= (block != nodata) & ~np.isnan(block)
        clipped = int(np.count_nonzero(outside))
        np.clip(work, low, top, out=work)
        work[np.isnan(work)] = 0
    np.copyto(out, work, casting="unsafe")
    return clipped


def _step_aside(out: np.ndarray, hit: np.ndarray, block: np.ndarray, scale: float, full_scale: float) -> None:
    """Move valid samples that landed on the no-data value to its nearer neighbour."""
    if not hit.any():
        return
    marker = out[hit][0]
    upward = block[hit].astype(float) * scale >= marker
    if out.dtype.kind == "f":
        upward = marker < 0 if abs(marker) == np.finfo(out.dtype).max else upward
        out[hit] = np.nextafter(marker, np.where(upward, np.inf, -np.inf).astype(out.dtype))
    elif marker == np.iinfo(out.dtype).min:
        out[hit] = marker + 1
    elif marker >= min(np.iinfo(out.dtype).max, full_scale):
        out[hit] = marker - 1
    else:
        out[hit] = np.where(upward, marker + 1, marker - 1)


def _stored_nodata(nodata: float | None, dtype: np.dtype) -> float | None:
    """The nearest value that the type can hold."""
    if nodata is None:
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return min(max(nodata, -largest), largest) if math.isfinite(nodata) else nodata
    limits = np.iinfo(dtype)
    return limits.min if math.isnan(nodata) else round(min(max(nodata, limits.min), limits.max))


def _extremes(image: Image) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for window in blocks(image.pixels.shape, 1 << 22):
        block = image.pixels[window]
        valid = ~invalid_samples(block, image.layout.nodata)
        low = min(low, float(block.min(where=valid, initial=np.inf)))
        high = max(high, float(block.max(where=valid, initial=-np.inf)))
    return low, high
