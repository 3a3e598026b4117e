"""What a Zarr store's attributes say about its array: in OME-Zarr's terms, xarray's or our own."""

from __future__ import annotations

import base64
import math
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.errors import InputError
from tvcli.files.formats.npy import guess_layout
from tvcli.files.formats.zarr import ngff
from tvcli.files.formats.zarr.store import dimension_names
from tvcli.files.image import Image, Metadata, type_scale
from tvcli.files.input import InputFile
from tvcli.files.units import in_one_unit, positive, seconds
from tvcli.files.zarr_tree import DIMENSIONS, OURS, multiscale
from tvcli.layout import Layout, bare_layout, named_axes, without_alpha

FILL_VALUE, MISSING_VALUE = "_FillValue", "missing_value"


def shown_order(array: Any) -> tuple[int, ...]:
    """Order the stored axes as they are shown. A pixel's samples that were stored as channels move to the end."""
    ours = array.attrs.get(OURS, {})
    channel = str(ours.get("axes")).find("C") if ours.get("channels_are_samples") else -1
    return tuple(sorted(range(array.ndim), key=lambda axis: axis == channel))


def describe(source: InputFile, array: Any, group: Metadata) -> tuple[Layout, Metadata]:
    """Work out the array's layout, and add its own metadata to that of its group."""
    pyramid = multiscale(group.attributes)
    ours, axes = array.attrs.get(OURS, {}), ngff.axes_of(pyramid)
    names = tuple(str(axis["name"]) for axis in axes) or dimension_names(array)
    layout, false_depth = _bare_layout(source, array, ngff.typed_names(axes) or list(names))
    steps = {axis: (step, ours.get("unit")) for axis, step in ours.get("spacing", {}).items()}
    if pyramid and not steps:
        stated = zip(ours.get("axes") or layout.axes, ngff.scales(pyramid, array.ndim), axes, strict=False)
        steps = {letter: (step, axis.get("unit")) for letter, step, axis in stated}
        if ours and all(step == (1, None) for step in steps.values()):  # a scale is required, known or not
            steps = {}
    spacing, unit = in_one_unit(
        {axis: steps[axis] for axis in "XYZ" if axis in steps and axis in layout.axes}
    )
    step, time_unit = steps.get("T", (None, None))
    nodata = ours.get("nodata", _fill_value(array, is_xarray=not ours and not pyramid))
    dpi = [number for value in ours.get("dpi", ()) if (number := positive(value))]
    sampled = "S" in layout.axes
    layout = replace(
        layout,
        colour=ours["colour"] if sampled and ours.get("colour") in ("cmyk", "bands") else layout.colour,
        alpha=sampled and bool(ours.get("alpha", layout.alpha)),
        full_scale=255.0
        if array.dtype.kind == "b"
        else positive(ours.get("full_scale")) or layout.full_scale,
        nodata=None if nodata is None else float(nodata),
        spacing=spacing,
    )
    own = {key: value for key, value in array.attrs.items() if key not in (OURS, DIMENSIONS, FILL_VALUE)}
    return layout, replace(
        group,
        dpi=(dpi[0], dpi[1]) if len(dpi) == 2 else None,
        unit=unit,
        frame_interval=positive(ours.get("frame_interval")) or (time_unit and seconds(step, time_unit)),
        provenance=ours.get("history"),
        attributes=group.attributes if group.zarr.member else own,
        array_attributes=own if group.zarr.member else {},
        zarr=replace(
            group.zarr,
            version=array.metadata.zarr_format,
            dimensions=() if list(names) == list(layout.axes.lower()) else names,
            false_depth=false_depth,
        ),
    )


def _bare_layout(source: InputFile, array: Any, names: list[str]) -> tuple[Layout, bool]:
    """Name the axes from tvcli's attribute, else the dimension names, else the shape.

    Also tell whether a guess from the shape made a named dimension Z.
    """
    ours, scale = array.attrs.get(OURS, {}), type_scale(array.dtype)
    shape, letters = tuple(array.shape[axis] for axis in shown_order(array)), ours.get("axes", "")
    if ours.get("channels_are_samples"):
        letters = letters.replace("C", "") + "S"
    if len(set(letters)) == len(letters) == len(shape) and {"Y", "X"} <= set(letters) <= set("TZCYXS"):
        return bare_layout(shape, scale, letters), False
    named = len(names) == len(shape) and not all(name.startswith("dim_") for name in names)
    if named:
        with suppress(InputError):
            return without_alpha(bare_layout(shape, scale, named_axes(names, shape))), False
    layout = guess_layout(source, shape, array.dtype)
    return layout, named and dict(zip(layout.axes, shape, strict=True)).get("Z", 1) > 1


def _fill_value(array: Any, is_xarray: bool) -> float | None:
    """Read xarray's no-data value: in version 2 the array's own fill value, and in 3 an attribute."""
    stated = array.attrs.get(FILL_VALUE)
    if stated is None and is_xarray and array.metadata.zarr_format == 2 and DIMENSIONS in array.attrs:
        stated = array.metadata.fill_value
    if stated is None:
        stated = array.attrs.get(MISSING_VALUE)
    if isinstance(stated, str):
        with suppress(ValueError, struct.error):
            (stated,) = struct.unpack("<d", base64.b64decode(stated))
    with suppress(TypeError, ValueError, OverflowError), np.errstate(over="ignore"):
        if array.dtype.kind != "b":
            return float(array.dtype.type(stated if stated is not None else ""))
    return None


def fill_attributes(image: Image, dtype: np.dtype, version: int) -> dict[str, Any]:
    """Encode the no-data value in the attributes that xarray reads."""
    nodata, metadata = image.layout.nodata, image.metadata
    if nodata is None:
        return {}
    number = float(nodata) if dtype.kind == "f" else int(nodata)
    coded = base64.b64encode(struct.pack("<d", number)).decode() if dtype.kind == "f" else number
    stated: dict[str, Any] = {FILL_VALUE: coded} if version == 3 else {}
    if MISSING_VALUE in {*metadata.attributes, *metadata.array_attributes} and math.isfinite(number):
        stated[MISSING_VALUE] = number
    return stated


def our_attributes(image: Image, letters: str) -> dict[str, Any]:
    layout, metadata = image.layout, image.metadata
    stated = {
        "axes": letters,
        "channels_are_samples": ("S" in layout.axes and "S" not in letters) or None,
        "colour": layout.colour,
        "alpha": layout.alpha,
        "full_scale": float(layout.full_scale),
        "nodata": None if layout.nodata is None else repr(float(layout.nodata)),  # JSON has no NaN
        "spacing": dict(layout.spacing) or None,
        "unit": metadata.unit,
        "frame_interval": metadata.frame_interval,
        "dpi": metadata.dpi,
        "history": metadata.provenance,
    }
    return {OURS: {name: value for name, value in stated.items() if value is not None}}
