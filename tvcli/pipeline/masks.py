"""Masks from a file, alpha, NaNs or a colour. They are evaluated by window, since images may be large."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, any_along, invalid_samples
from tvcli.core.psf import size_text
from tvcli.errors import InputError, UsageError
from tvcli.layout import Layout, Samples, Window
from tvcli.options.plan import Plan
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.records import record
from tvcli.report import Notice, Observer

_WORDS = ("alpha", "nan")
_COLOUR_PREFIXES = ("color:", "colour:")
_COLOUR = r"#?([0-9a-fA-F]{6})(?:,\s*(\d+(?:\.\d+)?)(%?))?"


@record
class ColourKey:
    """Marks the pixels near one colour. Both are in 8-bit levels, whatever the picture's depth."""

    colour: tuple[int, ...]
    tolerance: float


def is_mask_name(text: str) -> bool:
    """Tell whether the text names a mask that is made from the image itself, and not a file."""
    return text in _WORDS or text.startswith(_COLOUR_PREFIXES)


def parse_mask_name(text: str) -> ColourKey | str:
    if text in _WORDS:
        return text
    if not is_mask_name(text):
        raise UsageError(
            f"the mask {text!r} is not understood; give an array, 'alpha', 'nan' or 'color:#RRGGBB'"
        )
    match = re.fullmatch(_COLOUR, text.partition(":")[2])
    tolerance = float(match[2] or 0) * (255 / 100 if match[3] else 1) if match else math.inf
    if not match or tolerance >= 255:
        raise UsageError(
            f"the mask {text!r} needs six hex digits and at most a tolerance under 255 or 100%, "
            "as in color:#ff00ff or color:#ff00ff,30"
        )
    return ColourKey(tuple(bytes.fromhex(match[1])), tolerance)


def lazy_mask(plan: Plan, inputs: Inputs, geometry: Geometry) -> LazyMask:
    given, covered = _check_mask(inputs, geometry)
    return LazyMask(replace(inputs, mask=given), geometry, covered, plan.invert_mask, plan.grow)


def resolve_mask(
    plan: Plan, inputs: Inputs, geometry: Geometry, notices: list[Notice], observer: Observer
) -> Samples | None:
    """Check the mask, and give it an axis for each of the image's. Returns None if it marks nothing."""
    if inputs.mask is None:
        if plan.job_row.needs_mask or plan.invert_mask or plan.grow:
            raise UsageError("there is no mask; give --mask FILE, alpha or nan")
        return None
    mask: Any = lazy_mask(plan, inputs, geometry)
    given, covered = mask.inputs.mask, mask.covered
    if isinstance(inputs.samples, np.ndarray) and not hasattr(given, "reachable"):
        spans = (slice(0, geometry.side(axis) if axis in covered else 1) for axis in geometry.axes)
        mask = np.broadcast_to(mask[tuple(spans)], mask.shape)
    frames = [frame for channel in range(geometry.side("C")) for frame in geometry.frames(channel)]
    distinct = [frame for frame in frames if not any(at for axis, at in frame.items() if axis not in covered)]
    parts = list(geometry.parts(inputs.samples))
    from tvcli.filters.hole_regions import has_wide_hole

    could_texture = plan.job_row.needs_mask and plan.fill is None and geometry.spatial == "YX"
    count, wide = 0, False
    for frame, part in itertools.product(distinct, parts):
        marks = mask[geometry.window(frame, part)]
        count += (marked := int(np.count_nonzero(marks)))
        if marked and could_texture and not wide:
            wide = has_wide_hole(geometry.to_planes(marks)[0])
    share = count / (len(distinct) * math.prod(geometry.frame_shape))
    if share == 1:
        raise InputError(
            "the mask covers the whole picture; leave some pixels unmarked, or check --invert-mask"
        )
    if share == 0:
        hint = "; to mark colours near that one too, add a tolerance, as in color:#ff00ff,30"
        text = "the mask is empty, so nothing was filled" + hint * isinstance(given, ColourKey)
        notices.append(Notice("mask-empty", text))
    if wide and plan.only_fills and not plan.has_number:
        text = "a wide hole was filled smoothly, which may show; --fill texture copies detail into it"
        notices.append(Notice("wide-hole", text))
    if share > 0.5 and (plan.invert_mask or not isinstance(given, str)):  # alpha and nan cannot be reversed
        way_out = f"if it marks what to keep, {'drop' if plan.invert_mask else 'use'} --invert-mask"
        observer.warn(f"the mask covers {share:.0%} of the picture; {way_out}")
    return mask if share else None


def _check_mask(inputs: Inputs, geometry: Geometry) -> tuple[Any, str]:
    """Check the mask. Returns it as a name, a colour or an array, and the axes that it has."""
    mask = inputs.mask
    if isinstance(mask, str):
        if mask == "alpha" and not inputs.layout.alpha:
            raise InputError("--mask alpha needs a picture with transparency; give a mask file instead")
        key = parse_mask_name(mask)
        if isinstance(key, ColourKey):
            _check_has_colour(key, inputs.layout, geometry.side("S") - inputs.layout.alpha)
        return key, geometry.axes.removesuffix("S")
    if not hasattr(mask, "reachable"):
        mask = np.asarray(mask)
        if mask.dtype.kind not in "biuf":
            raise InputError("the mask is not an array of booleans or numbers; give one, or 'alpha' or 'nan'")
        if mask.shape == geometry.shape and geometry.axes.endswith("S"):
            mask = any_along(mask, -1)
    return mask, _covered_axes(tuple(mask.shape), geometry)


def _check_has_colour(key: ColourKey, layout: Layout, colours: int) -> None:
    if colours == 1 and (max(key.colour) - min(key.colour)) / 2 > key.tolerance:
        raise InputError(
            "the mask names a colour but the picture is grey; name a grey, such as color:#ffffff"
        )
    if colours > 1 and (layout.colour, colours) != ("rgb", 3):
        raise InputError(f"a mask by colour needs grey or RGB, not {layout.colour}; give a mask file instead")


def _covered_axes(shape: Shape, geometry: Geometry) -> str:
    """Name the image's axes that a mask of this shape has: Y and X, and optionally Z, T and C."""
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
    """A mask with the image's axes, which is inverted and dilated as its windows are read."""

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
        return [self.inputs.samples] if isinstance(given, str | ColourKey) else [self.inputs.samples, given]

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
            marks = _dilate(marks, self.radius, self.geometry)
        return np.broadcast_to(marks[tuple(inner)], shape)

    def _read(self, spans: dict[str, slice]) -> Mask:
        inputs, layout = self.inputs, self.inputs.layout
        window = tuple(spans[axis] for axis in self.covered)
        if not isinstance(inputs.mask, str | ColourKey):
            marks = np.asarray(inputs.mask[window], bool)
        else:
            count = self.geometry.side("S")
            values = np.asarray(inputs.samples[(*window, slice(0, count)) if "S" in spans else window])
            values = values if "S" in spans else values[..., None]
            colours = values[..., : count - layout.alpha]
            if isinstance(inputs.mask, ColourKey):
                marks = _has_colour(colours, inputs.mask, layout.full_scale)
                if layout.alpha:  # transparent pixels match no colour
                    marks &= values[..., -1] > 0
            elif inputs.mask == "alpha":
                marks = values[..., -1] < opaque_level(inputs) / 2
            else:
                marks = any_along(invalid_samples(colours, layout.nodata), -1)
        return marks.reshape([s.stop - s.start if axis in self.covered else 1 for axis, s in spans.items()])


def _has_colour(colours: Array, key: ColourKey, full_scale: float) -> Mask:
    # Black and white match exactly, as a few counts of 16 bits would round to black.
    if not key.tolerance and set(key.colour) in ({0}, {255}):
        return ~any_along(colours != key.colour[0] // 255 * full_scale, -1)
    marks, reach = np.ones(colours.shape[:-1], bool), key.tolerance + 0.5  # what would round to it counts
    for index, level in enumerate(key.colour):
        plane = colours[..., min(index, colours.shape[-1] - 1)]
        marks &= (plane >= (level - reach) * full_scale / 255) & (plane <= (level + reach) * full_scale / 255)
    return marks


def opaque_level(inputs: Inputs) -> float:
    dtype = np.dtype(inputs.samples.dtype)
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else inputs.layout.full_scale


def _dilate(mask: Mask, radius: int, geometry: Geometry) -> Mask:
    """Dilate each plane by a disk, as a union of horizontal dilations that are shifted up and down."""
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
