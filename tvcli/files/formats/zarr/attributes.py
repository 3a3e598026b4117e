"""What a Zarr store's attributes say about its array: in OME-Zarr's terms, xarray's or our own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tvcli.files.formats.npy import guess_layout
from tvcli.files.image import Image, Metadata, name_frames, type_scale
from tvcli.files.input import InputFile
from tvcli.files.units import in_one_unit, positive, seconds
from tvcli.files.zarr_tree import multiscale
from tvcli.layout import AXIS_NAMES, Layout, bare_layout

OURS, DIMENSIONS = "tvcli", "_ARRAY_DIMENSIONS"


def describe(source: InputFile, array: Any, attributes: Mapping[str, Any]) -> tuple[Layout, Metadata]:
    """The layout and metadata of an array, given the attributes of the store's root."""
    pyramid, ours = multiscale(attributes), array.attrs.get(OURS, {})
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in pyramid.get("axes", "tczyx" * bool(pyramid))
    ]
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(DIMENSIONS) or ()
    letters = ours.get("axes") or _letters([axis["name"] for axis in axes] or list(names))
    if len(set(letters)) == len(letters) == array.ndim and {"Y", "X"} <= set(letters) <= set("TZCYXS"):
        layout = bare_layout(array.shape, type_scale(array.dtype), letters)
    else:
        layout = guess_layout(source, array.shape, array.dtype)
    steps = {axis: (step, ours.get("unit")) for axis, step in ours.get("spacing", {}).items()}
    if pyramid and not steps:
        transforms = pyramid["datasets"][0].get("coordinateTransformations", [])
        scales = next((transform["scale"] for transform in transforms if "scale" in transform), ())
        steps = {
            name: (step, axis.get("unit"))
            for name, step, axis in zip(layout.axes, scales, axes, strict=False)
        }
    spacing, unit = in_one_unit(
        {axis: steps[axis] for axis in "XYZ" if axis in steps and axis in layout.axes}
    )
    step, time_unit = steps.get("T", (None, None))
    nodata = ours.get("nodata", array.attrs.get("_FillValue") if array.dtype.kind in "iu" else None)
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
    return layout, Metadata(
        dpi=(dpi[0], dpi[1]) if len(dpi) == 2 else None,
        unit=unit,
        frame_interval=positive(ours.get("frame_interval")) or (time_unit and seconds(step, time_unit)),
        attributes={key: value for key, value in attributes.items() if key != OURS},
    )


def _letters(names: list[Any]) -> str:
    """Axes from their names, if Y and X are among them. A channel that comes last is a pixel's samples."""
    letters = "".join(AXIS_NAMES.get(str(name).lower(), "?") for name in names)
    frames, found, rest = letters.partition("YX")
    if not found or len(frames) > 3 or rest not in ("", "C", "S", "?"):
        return ""
    return name_frames(frames) + "YX" + "S" * len(rest)


def our_attributes(image: Image) -> dict[str, Any]:
    layout, metadata = image.layout, image.metadata
    stated = {
        "axes": layout.axes,
        "colour": layout.colour,
        "alpha": layout.alpha,
        "full_scale": float(layout.full_scale),
        "nodata": None if layout.nodata is None else repr(float(layout.nodata)),  # JSON has no NaN
        "spacing": dict(layout.spacing) or None,
        "unit": metadata.unit,
        "frame_interval": metadata.frame_interval,
        "dpi": metadata.dpi,
    }
    return {OURS: {name: value for name, value in stated.items() if value is not None}}


def one_level(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A group's attributes, with its pyramid cut down to the full resolution."""
    pyramid = multiscale(attributes)
    if not pyramid:
        return dict(attributes)
    levels = {"multiscales": [pyramid | {"datasets": pyramid["datasets"][:1]}]}
    return {**attributes, **({"ome": attributes["ome"] | levels} if "ome" in attributes else levels)}
