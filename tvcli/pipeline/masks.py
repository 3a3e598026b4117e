"""Which pixels a mask marks, worked out by window, since the image may be too large to hold."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Mask, Shape, any_along, invalid_samples
from tvcli.core.psf import size_text
from tvcli.errors import InputError, UsageError
from tvcli.layout import Samples, Window
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.plan import Plan
from tvcli.records import record


def resolve_mask(plan: Plan, inputs: Inputs, geometry: Geometry, notices: list[str]) -> Samples | None:
    """The marked pixels, with an axis for each of the image's; None if there are none."""
    if inputs.mask is None:
        if plan.job_row.needs_mask or plan.invert_mask or plan.grow:
            raise UsageError("there is no mask; give --mask FILE, alpha or nan")
        return None
    given, covered = _checked(inputs, geometry)
    mask: Any = LazyMask(replace(inputs, mask=given), geometry, covered, plan.invert_mask, plan.grow)
    if isinstance(inputs.samples, np.ndarray) and not hasattr(given, "reachable"):
        spans = (slice(0, geometry.side(axis) if axis in covered else 1) for axis in geometry.axes)
        mask = np.broadcast_to(mask[tuple(spans)], mask.shape)
    frames = [frame for channel in range(geometry.side("C")) for frame in geometry.frames(channel)]
    distinct = [frame for frame in frames if not any(at for axis, at in frame.items() if axis not in covered)]
    parts = list(geometry.parts(inputs.samples))
    count = sum(np.count_nonzero(mask[geometry.window(frame, part)]) for frame in distinct for part in parts)
    share = count / (len(distinct) * math.prod(geometry.frame_shape))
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
    return mask if share else None


def _checked(inputs: Inputs, geometry: Geometry) -> tuple[Any, str]:
    """The mask as a name or as samples, and the axes that it has."""
    mask = inputs.mask
    if isinstance(mask, str):
        if mask == "alpha" and not inputs.layout.alpha:
            raise InputError("--mask alpha needs a picture with transparency; give a mask file instead")
        if mask not in ("alpha", "nan"):
            raise UsageError(f"the mask {mask!r} is not understood; give an array, 'alpha' or 'nan'")
        return mask, geometry.axes.removesuffix("S")
    if not hasattr(mask, "reachable"):
        mask = np.asarray(mask)
        if mask.dtype.kind not in "biuf":
            raise InputError("the mask is not an array of booleans or numbers; give one, or 'alpha' or 'nan'")
        if mask.shape == geometry.shape and geometry.axes.endswith("S"):
            mask = any_along(mask, -1)
    return mask, covered_axes(tuple(mask.shape), geometry)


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


@record
class LazyMask:
    inputs: Inputs
    geometry: Geometry
    covered: str  # the axes along which it varies
    inverted: bool
    radius: int
    dtype = np.dtype(bool)

    @property
    def shape(self) -> Shape:
        return tuple(1 if axis == "S" else self.geometry.side(axis) for axis in self.geometry.axes)

    @property
    def _origins(self) -> list[Any]:
        given = self.inputs.mask
        return [self.inputs.samples] if isinstance(given, str) else [self.inputs.samples, given]

    @property
    def shareable(self) -> bool:
        return all(getattr(origin, "shareable", False) for origin in self._origins)

    def reachable(self) -> bool:
        return all(origin.reachable() for origin in self._origins)

    def __getitem__(self, window: Window, /) -> Mask:
        wide, inner, shape = {}, [], []
        for axis, span, side in zip(self.geometry.axes, window, self.shape, strict=True):
            halo, stop = self.radius * (axis in "YX"), min(span.stop, side)
            wide[axis] = slice(max(span.start - halo, 0), min(stop + halo, side))
            inner.append(
                slice(span.start - wide[axis].start, stop - wide[axis].start) if halo else slice(None)
            )
            shape.append(stop - span.start)
        marks = self._read(wide)
        if self.inverted:
            marks = ~marks
        if self.radius:
            marks = dilate(marks, self.radius, self.geometry)
        return np.broadcast_to(marks[tuple(inner)], shape)

    def _read(self, spans: dict[str, slice]) -> Mask:
        inputs, layout = self.inputs, self.inputs.layout
        window = tuple(spans[axis] for axis in self.covered)
        if not isinstance(inputs.mask, str):
            marks = np.asarray(inputs.mask[window], bool)
        elif "S" not in spans:
            marks = invalid_samples(np.asarray(inputs.samples[window]), layout.nodata)
        else:
            count = self.geometry.side("S")
            values = np.asarray(inputs.samples[(*window, slice(0, count))])
            if inputs.mask == "alpha":
                marks = values[..., -1] < opaque_level(inputs) / 2
            else:
                marks = any_along(invalid_samples(values[..., : count - layout.alpha], layout.nodata), -1)
        return marks.reshape([s.stop - s.start if axis in self.covered else 1 for axis, s in spans.items()])


def opaque_level(inputs: Inputs) -> float:
    dtype = np.dtype(inputs.samples.dtype)
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else inputs.layout.full_scale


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
