"""TIFF and BigTIFF, with ImageJ's, OME's and GeoTIFF's additions, whole or by window."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.files.formats.exif import ORIENTATION
from tvcli.files.formats.exif.orientation import upright_metadata
from tvcli.files.formats.tiff import imagej, ome
from tvcli.files.formats.tiff.ome_set import is_part, relatives
from tvcli.files.formats.tiff.stack import open_tiff, read_stack
from tvcli.files.formats.tiff.tags import read_full_scale, read_nodata, read_tags
from tvcli.files.formats.tiff.windows import TiffWindows
from tvcli.files.formats.tiff.writing import create, write
from tvcli.files.image import Header, Image, Metadata
from tvcli.files.input import InputFile
from tvcli.files.units import in_one_unit, positive
from tvcli.layout import Layout

__all__ = ["create", "peek", "read", "relatives", "write"]


def peek(source: InputFile) -> Header:
    windows = _open(source)[0]
    return windows.shape, windows.dtype


def read(source: InputFile, lazy: bool) -> Image:
    windows, layout, metadata = _open(source)
    image = Image(windows, layout, "tiff", metadata)
    if not lazy:
        source.check_limit(windows.shape, layout.axes)
    for segment in windows.indivisible:
        source.check_limit(segment, "YXS")
    return image if lazy else replace(image, pixels=image.array())


def _open(source: InputFile) -> tuple[TiffWindows, Layout, Metadata]:
    with open_tiff(source) as tiff, source.open() as file:
        stack = read_stack(source, tiff)
        key, colours = stack.pages[0].key, stack.colours[0]
        orientation = key.tags.valueof(ORIENTATION)
        orientation = int(orientation) if orientation in range(1, 9) else 1
        metadata, spacing = _calibration(tiff, key, read_tags(file, key))
        if orientation > 4:
            spacing = {{"X": "Y", "Y": "X"}.get(axis, axis): step for axis, step in spacing.items()}
        axes = "".join(stack.frames.sides) + "YX" + "S" * (colours.samples > 1)
        layout = Layout(
            axes,
            colours.colour,
            colours.alpha,
            read_full_scale(key) or colours.full_scale,
            read_nodata(key, colours.dtype) if colours.palette is None else None,
            {axis: spacing[axis] for axis in axes if axis in spacing},
        )
        if stack.frames.folded:
            metadata = metadata.folded(stack.frames.folded)
        metadata = replace(metadata, side_images=stack.side_images, guessed_depth=stack.frames.guessed_depth)
        metadata = upright_metadata(metadata, orientation)
        return TiffWindows(source, stack, orientation), layout, metadata


def _calibration(tiff: Any, key: Any, metadata: Metadata) -> tuple[Metadata, dict[str, float]]:
    """Add what OME, ImageJ or tifffile's JSON says to the metadata. Also return the voxel size."""
    if tiff.is_ome:
        spacing, unit, interval = ome.read_calibration(tiff.ome_metadata)
        metadata = replace(metadata, ome=tiff.ome_metadata)
    elif settings := tiff.imagej_metadata:
        spacing, unit, interval = imagej.read_calibration(settings, key.resolution)
        table = key.colormap
        lut = table.astype(np.uint16).tobytes() if np.shape(table) == (3, 256) else None
        metadata = replace(metadata, imagej=imagej.read_settings(settings), lut=lut)
    else:
        if is_part(key.description):
            metadata = metadata.without("the description of its OME set")
        stated = (tiff.shaped_metadata or [{}])[0]
        steps = stated.get("spacing")
        steps = steps if isinstance(steps, dict) else {}
        spacing, unit = in_one_unit({axis: (steps.get(axis), stated.get("unit")) for axis in "XYZ"})
        interval = positive(stated.get("frame_interval"))
    return replace(metadata, unit=unit, frame_interval=interval), spacing
