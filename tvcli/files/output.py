"""An output before it is written: its sample type, layout and metadata, and a sink for the result's floats."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tvcli.errors import InputError, UsageError
from tvcli.files.dtypes import Depth, convert, plan_depth
from tvcli.files.embedded import without_views
from tvcli.files.image import OME_TYPES, Image, Metadata
from tvcli.files.registry import FORMATS, LOSSY_NAMES, check_holds
from tvcli.layout import Layout, Window
from tvcli.records import record

# What a run does to the picture: nothing, a change that leaves each thing in place, one to holes only, or any other.
Edit = Literal["copy", "filter", "fill", "repaint"]
_FAINT = 2.0  # counts; above this mean, rounding evens out
_MUCH_LIGHT = 0.02  # of that above the darkest level


@record
class Encoding:
    """The flags that say how a result is stored."""

    dtype: str | None = None
    keep_values: bool = False
    strip: bool = False
    quality: int | None = None

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Encoding:
        if flags.get("keep_values") and flags.get("dtype") is None:
            raise UsageError("--keep-values says how --dtype converts; add --dtype or drop it")
        return cls(
            flags.get("dtype"), bool(flags.get("keep_values")), bool(flags.get("strip")), flags.get("quality")
        )

    def check_quality(self, formats: Iterable[str | None]) -> None:
        """Refuse a quality that none of these formats takes. None stands for a format that is not yet known."""
        if self.quality is not None and not any(name is None or FORMATS[name].lossy for name in formats):
            raise UsageError(f"--quality applies to {LOSSY_NAMES}, and no output is one; leave it out")


@dataclass(eq=False)
class Output:
    """A sink that stores floats in the input's units as the samples of one output file."""

    name: str
    source: Image
    depth: Depth
    result: Image  # its pixels receive the samples
    quality: int | None
    signed: bool = False  # a texture or residual
    heir: Output | None = None  # is written next, and takes what is clipped here
    _inherited: dict[str, np.ndarray] = field(default_factory=dict)  # by window
    # By window, which may be written again: the samples clipped, and the light clipped, kept and rounded away.
    _clipped: dict[str, tuple[int, float, float, float]] = field(default_factory=dict)

    @property
    def clipped(self) -> int:
        return sum(count for count, *_ in self._clipped.values())

    def lost_light(self) -> list[str]:
        """Warn if clipping or rounding lost much of the light, or if any float overflowed."""
        if self.depth.dtype.kind == "f":
            warning = f"saving as {self.depth.dtype.name} clipped {self.clipped} samples; --dtype float64 keeps them"
            return [warning] * bool(self.clipped)
        _, lost, kept, rounded = np.sum([(0, 0, 0, 0), *self._clipped.values()], axis=0)
        verb, lost = ("rounded away", rounded) if rounded > lost else ("clipped", lost)
        if lost <= _MUCH_LIGHT * (lost + kept):
            return []
        return [
            f"saving as {self.depth.dtype.name} {verb} {lost / (lost + kept):.0%} of the light; "
            "--dtype float32 keeps it in a .tif or .npy file"
        ]

    def __setitem__(self, window: Window, values: np.ndarray, /) -> None:
        depth = self.depth
        if (excess := self._inherited.pop(repr(window), None)) is not None:
            values = values + excess
        if self.signed:
            values = self._centred(window, values)
        samples, clipped = convert(
            values, depth.dtype, depth.scale, full_scale=depth.full_scale, nodata=self.source.layout.nodata
        )
        self.result.pixels[window] = samples  # type: ignore[index]
        top, glimpse = depth.full_scale / depth.scale, samples.flat[:: samples.size // 4001 | 1]
        lost = (
            depth.scale * float(np.sum(values[(values > top) & (values < np.inf)] - top)) if clipped else 0.0
        )
        kept = samples.size * (glimpse.mean() - glimpse.min()) if depth.dtype.kind in "iu" else 0.0
        rounded = 0.0
        if depth.dtype.kind in "iu" and glimpse.mean() < _FAINT:
            errors = depth.scale * values.flat[:: samples.size // 4001 | 1] - glimpse
            rounded = samples.size * float(errors[np.abs(errors) <= 0.5].sum()) / glimpse.size
        self._clipped[repr(window)] = clipped, lost, kept, rounded
        if clipped and self.heir:
            if depth.dtype.kind == "f":
                low, high = -(largest := float(np.finfo(depth.dtype).max)), largest
            else:
                low, high = np.iinfo(depth.dtype).min, depth.full_scale
            self.heir._inherited[repr(window)] = values - values.clip(low / depth.scale, high / depth.scale)

    def _centred(self, window: Window, values: np.ndarray) -> np.ndarray:
        """Shift zero to mid-grey in an unsigned type, and copy alpha and no-data from the source."""
        layout, depth = self.source.layout, self.depth
        if depth.dtype.kind == "u":
            middle = np.full(self.source.pixels.shape[-1], (depth.full_scale + 1) // 2 / depth.scale)
            values = values + middle[window[-1]]
            if layout.alpha:  # its own is 0, which would hide it
                values[..., -1] = self.source.pixels[window][..., -1]
        if layout.nodata is not None:
            values = np.where(values == layout.nodata, np.nextafter(values, np.inf), values)
            values[self.source.pixels[window] == layout.nodata] = layout.nodata
        return values


def prepare_output(
    name: str,
    format: str | None,
    image: Image,
    layout: Layout,
    encoding: Encoding,
    signed: bool = False,
    streamed: Container[str] = (),
    *,
    provenance: str | None = None,
    edit: Edit = "filter",
) -> Output:
    """An empty output for a picture that is read as `layout` says, or a refusal if its format falls short.

    Without a `format` it takes the image's.
    A file in a `streamed` format gets no memory, since a sink on disk will take the place of its pixels.
    """
    source, own = replace(image, layout=layout), image.layout
    depth = plan_depth(source, encoding.dtype, keep_values=encoding.keep_values)
    # --full-scale and --spacing guide the solver. They neither clip the samples nor rewrite the file's facts.
    if depth.dtype == image.pixels.dtype:
        depth = replace(depth, full_scale=own.full_scale)
    spacing = {axis: step for axis, step in own.spacing.items() if axis in layout.axes}
    layout = replace(layout, full_scale=depth.full_scale, nodata=depth.nodata, spacing=spacing)
    format = format or image.format
    as_ome = format in ("tiff", "zarr") and Path(name).stem.lower().endswith(".ome")
    try:
        check_holds(format, image.pixels.shape, depth.dtype, layout)
        if as_ome:
            _check_ome(format, depth.dtype, layout)
    except InputError as error:
        raise InputError(f"{error.cause} (for {Path(name).name})") from None
    if encoding.strip:
        metadata = _stripped(image.metadata)
    else:
        metadata = replace(_edited(source, depth, encoding, signed, edit), provenance=provenance)
    # A JPEG that is coded as it was keeps its size, and hardly changes outside the holes.
    recoded = edit == "fill" and encoding.quality is None
    metadata = replace(metadata, as_ome=as_ome, jpeg_tables=image.quantisation if recoded else None)
    shape, hollow = image.pixels.shape, format in streamed
    pixels = np.broadcast_to(np.zeros((), depth.dtype), shape) if hollow else np.empty(shape, depth.dtype)
    result = Image(pixels, layout, format, metadata)
    quality = encoding.quality if FORMATS[format].lossy else None
    return Output(name, source, depth, result, quality, signed)


def _check_ome(format: str, dtype: np.dtype, layout: Layout) -> None:
    if format == "tiff" and dtype.name not in OME_TYPES:
        raise InputError(
            f"OME-TIFF cannot hold {dtype.name} samples; give --dtype, or drop .ome from the name"
        )
    if format == "zarr" and {"C", "S"} <= set(layout.axes):
        raise InputError("OME-Zarr cannot hold channels that each have colours; drop .ome from the name")


def _edited(source: Image, depth: Depth, encoding: Encoding, signed: bool, edit: Edit) -> Metadata:
    """Correct or drop whatever of the input's metadata would be false of the output."""
    metadata, retyped = source.metadata, depth.dtype != source.dtype
    if edit in ("fill", "repaint"):
        metadata = without_views(metadata)
    if retyped and "cf" in metadata.imagej:
        metadata = metadata.without("ImageJ's calibration of the values")
    if metadata.fits or metadata.nifti or source.format == "dicom":
        rescaled = depth.scale != 1 or (signed and depth.dtype.kind == "u")
        metadata = replace(
            metadata, unpacked=signed or encoding.dtype not in (None, "same"), rescaled=rescaled
        )
        if depth.scale != 1:
            metadata = metadata.without("the unit of the values (--keep-values keeps it)")
    described = metadata.geo_tags or metadata.attributes or metadata.array_attributes
    if (described and (retyped or edit != "copy")) or (metadata.png_chunks and (retyped or signed)):
        from tvcli.files.calibration import Rescaling, recalibrated

        shift = (depth.full_scale + 1) // 2 if signed and depth.dtype.kind == "u" else 0
        stretched = not (retyped and encoding.keep_values)
        rescaling = Rescaling(depth.scale, shift, signed, 8 * depth.dtype.itemsize, stretched)
        metadata = recalibrated(metadata, rescaling)
    return metadata


def _stripped(metadata: Metadata) -> Metadata:
    """Keep only the metadata that --strip spares: timing, voxel size, orientation and how samples are stored."""
    kept: tuple[str, ...] = ("unit", "frame_interval", "durations", "plays", "tiff", "bits", "affine")
    kept += ("cautions", "images", "row_order", "respaced")
    return Metadata(**{name: getattr(metadata, name) for name in kept})
