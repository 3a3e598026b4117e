"""Settling which pixels a mask marks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, any_along
from tvcli.core.psf import size_text
from tvcli.errors import InputError, UsageError
from tvcli.layout import Layout
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.plan import Plan


def invalid_samples(values: Array, layout: Layout) -> Mask:
    """NaN, infinity and the no-data value."""
    invalid = ~np.isfinite(values)
    if layout.nodata is not None:
        invalid |= values == (values.dtype.type(layout.nodata) if values.dtype.kind == "f" else layout.nodata)
    return invalid


def resolve_mask(plan: Plan, source: Inputs, geometry: Geometry, notices: list[str]) -> Mask | None:
    """The marked pixels, with an axis for each of the picture's; None if there are none."""
    if source.mask is None:
        if plan.job == "inpaint" or plan.invert_mask or plan.grow:
            raise UsageError("there is no mask; give --mask FILE, alpha or nan")
        return None
    mask = _derived(source, geometry) if isinstance(source.mask, str) else _fitted(source.mask, geometry)
    if plan.invert_mask:
        mask = ~mask
    if plan.grow:
        mask = dilate(mask, plan.grow, geometry)
    if not share_counts(np.count_nonzero(mask) / mask.size, notices):
        return None
    shape = [1 if axis == "S" else side for axis, side in zip(geometry.axes, geometry.shape, strict=True)]
    return np.broadcast_to(mask, shape)


def share_counts(share: float, notices: list[str]) -> bool:
    """Whether a mask that covers this share of the picture marks anything."""
    if share == 1:
        raise InputError(
            "the mask covers the whole picture; leave some pixels unmarked, or check --invert-mask"
        )
    if share == 0:
        notices.append("the mask is empty, so nothing was filled")
    if share > 0.5:
        notices.append(
            f"the mask covers {share:.0%} of the picture; if it marks what to keep, use --invert-mask"
        )
    return share > 0


def _fitted(given: Any, geometry: Geometry) -> Mask:
    mask = np.asarray(given)
    if mask.dtype.kind not in "biuf":
        raise InputError("the mask is not an array of booleans or numbers; give one, or 'alpha' or 'nan'")
    mask = mask.astype(bool, copy=False)
    if mask.shape == geometry.shape and geometry.axes.endswith("S"):
        mask = any_along(mask, -1)
    covered = covered_axes(mask.shape, geometry)
    return mask.reshape([geometry.side(axis) if axis in covered else 1 for axis in geometry.axes])


def covered_axes(shape: Shape, geometry: Geometry) -> str:
    """A mask may have the picture's rows and columns, those and its slices, or all its axes."""
    for letters in ("YX", "ZYX", "TYX", "TZYX", "TZCYX"):
        covered = [axis for axis in geometry.axes if axis in letters]
        if shape == tuple(map(geometry.side, covered)):
            return "".join(covered)
    sizes = size_text(shape), size_text(geometry.frame_shape)
    raise InputError(
        f"the mask is {sizes[0]} but the picture is {sizes[1]}; give a mask of the picture's size"
    )


def mask_rule(source: Inputs) -> Callable[[Array], Mask]:
    """For a mask that is named: what it marks among samples with the axes (samples, *spatial)."""
    layout = source.layout
    if source.mask == "alpha" and not layout.alpha:
        raise InputError("--mask alpha needs a picture with transparency; give a mask file instead")
    rules: dict[str, Callable[[Array], Mask]] = {
        "alpha": lambda planes: planes[-1] < opaque_level(source) / 2,
        "nan": lambda planes: any_along(invalid_samples(planes[: len(planes) - layout.alpha], layout), 0),
    }
    if source.mask not in rules:
        raise UsageError(f"the mask {source.mask!r} is not understood; give an array, 'alpha' or 'nan'")
    return rules[source.mask]


def _derived(source: Inputs, geometry: Geometry) -> Mask:
    rule = mask_rule(source)
    mask = np.zeros([1 if axis == "S" else geometry.side(axis) for axis in geometry.axes], bool)
    for frame in (frame for channel in range(geometry.side("C")) for frame in geometry.frames(channel)):
        for strip in geometry.strips():
            window = geometry.window(frame, strip)
            planes = geometry.to_planes(np.asarray(source.samples[window]))
            mask[window] = geometry.from_planes(rule(planes)[None])
    return mask


def opaque_level(source: Inputs) -> float:
    dtype = np.dtype(source.samples.dtype)
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else source.layout.full_scale


def dilate(mask: Mask, radius: int, geometry: Geometry) -> Mask:
    """By a disk, in each plane: rows are widened step by step, and each width is shifted to its place in it."""
    planes = np.moveaxis(mask, (geometry.axes.index("Y"), geometry.axes.index("X")), (0, 1))
    dilated, widened, width = planes.copy(), planes.copy(), 0
    for rise in range(min(radius, len(planes) - 1), -1, -1):
        while width < planes.shape[1] - 1 and (width + 1) ** 2 + rise**2 <= radius * (radius + 1):
            width += 1
            widened[:, width:] |= planes[:, :-width]
            widened[:, :-width] |= planes[:, width:]
        dilated[rise:] |= widened[: len(planes) - rise]
        dilated[: len(planes) - rise] |= widened[rise:]
    return np.moveaxis(dilated, (0, 1), (geometry.axes.index("Y"), geometry.axes.index("X")))
