"""Writing a picture in any format, with a warning for whatever the format cannot hold."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np

from tvcli.errors import UsageError
from tvcli.files import embedded
from tvcli.files.atomic import atomic_output, writing_to
from tvcli.files.image import Image, plain_layout, plain_shape, planes_last, type_scale
from tvcli.files.registry import FORMATS, check_holds, codec
from tvcli.files.row_order import TurnedRows, must_turn, turned
from tvcli.layout import Sink, bare_layout

_METADATA_NAMES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "comment": "the comment",
    "dpi": "the resolution",
    "frame_interval": "the frame interval",
    "durations": "the frame durations",
    "png_chunks": "PNG's text and colour chunks",
    "geo_tags": "the georeferencing",
    "lut": "the display table",
    "imagej": "ImageJ's settings",
    "ome": "the OME description",
    "attributes": "the Zarr attributes",
    "array_attributes": "the Zarr array's attributes",
    "cicp": "the colour primaries and transfer curve (CICP)",
    "fits": "the FITS header and other HDUs",
    "nifti": "the NIfTI header",
    "mrc": "the MRC header",
    "affine": "the position in the scanner (affine)",
    **embedded.NAMES,
}


class ImageSink(Sink, Protocol):
    """A file that is being written by window."""

    warnings: list[str]
    shareable: bool  # if so, other processes may write through pickled copies, wherever it is `reachable()`

    def finish(self) -> None:
        """Add what depends on all the samples, once the last window is written. A second call does nothing."""


def encode_image(image: Image, format: str, *, quality: int | None = None) -> tuple[bytes, list[str]]:
    """The bytes of a file, and warnings about what it could not hold."""
    if format == "zarr":
        raise UsageError(
            "a Zarr store is a folder, so it cannot be piped; give -o NAME.zarr or another --format"
        )
    buffer = io.BytesIO()
    warnings = _write(buffer, image, format, quality)
    return buffer.getvalue(), warnings


def write_image(path: Path, image: Image, format: str, *, quality: int | None = None) -> list[str]:
    """Replace `path` atomically, and return warnings about what the format could not hold."""
    with atomic_output(path) as draft:
        return write_draft(draft, path, image, format, quality)


def write_draft(draft: Path, path: Path, image: Image, format: str, quality: int | None) -> list[str]:
    """Write into the temporary that `atomic_output(path)` gave, and return warnings as `write_image` does."""
    if format == "zarr":
        sink = _create(draft, path, image, image.pixels.dtype, format, None)
        sink[tuple(slice(0, side) for side in image.pixels.shape)] = image.array()
        return sink.warnings
    with writing_to(path), draft.open("w+b") as file:
        return _write(file, image, format, quality)


@contextmanager
def create_image(
    path: Path, like: Image, dtype: Any, format: str, *, chunks: tuple[int, ...] | None = None
) -> Iterator[ImageSink]:
    """Yield a sink with the shape, layout and metadata of `like`. It becomes `path` if the block succeeds."""
    with atomic_output(path) as draft:
        sink = _create(draft, path, like, np.dtype(dtype), format, chunks)
        yield sink
        sink.finish()


def _create(
    draft: Path, path: Path, like: Image, dtype: np.dtype, format: str, chunks: tuple[int, ...] | None
) -> ImageSink:
    with writing_to(path):
        if format == "zarr":
            draft.unlink(missing_ok=True)  # a file's successor starts as an empty file
        sink = codec(format).create(draft.absolute(), _fitted(like, format), dtype, chunks)
    sink.warnings[:0] = _losses(like, dtype, format)
    return TurnedRows(sink, like) if must_turn(like, format, sink.warnings) else sink


def _write(file: BinaryIO, image: Image, format: str, quality: int | None) -> list[str]:
    check_holds(format, image.pixels.shape, image.pixels.dtype, image.layout)
    image, warnings = replace(image, pixels=image.array(), format=format), list[str]()
    if not FORMATS[format].holds_volumes:
        image = _as_plain(image, warnings)
    warnings += _losses(image, image.pixels.dtype, format)
    if must_turn(image, format, warnings):
        image = turned(image)
    if not FORMATS[format].gzipped:
        return warnings + codec(format).write(file, _fitted(image, format), quality)
    import gzip

    plain = io.BytesIO()
    warnings += codec(format).write(plain, _fitted(image, format), quality)
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:  # no name or date, so a rebuild is the same
        packed.write(plain.getbuffer())
    return warnings


def _fitted(image: Image, format: str) -> Image:
    """Drop a gain map or video that the format cannot hold, and XMP's references to it."""
    keeps = FORMATS[format].keeps.split()
    lost: dict[str, Any] = {
        field: None for field in embedded.NAMES if getattr(image.metadata, field) and field not in keeps
    }
    return (
        replace(image, metadata=embedded.without_previews(replace(image.metadata, **lost))) if lost else image
    )


def _as_plain(image: Image, warnings: list[str]) -> Image:
    """Reshape the picture to [T]YX[S], with only the colours and alpha that its format holds."""
    pixels, layout, metadata = image.array(), image.layout, image.metadata
    keeps, label = FORMATS[image.format].keeps.split(), image.format.upper()
    sides = dict(zip(layout.axes, pixels.shape, strict=True))
    pixels = pixels.transpose(planes_last(layout.axes)).reshape(-1, sides["Y"], sides["X"], sides.get("S", 1))
    opaque = layout.full_scale
    if layout.alpha and "alpha" not in keeps:
        if pixels[..., -1].min() < opaque:
            warnings.append(f"{label} cannot hold transparency, so alpha was dropped; PNG and TIFF keep it")
        pixels = pixels[..., :-1]
    inks = layout.colour == "cmyk"
    if inks and "cmyk" not in keeps:
        warnings.append(
            f"{label} cannot hold CMYK, so it became RGB without a profile; TIFF and JPEG keep it"
        )
        light = (opaque - pixels[..., :3].astype(np.float32)) * (1 - pixels[..., 3:4] / np.float32(opaque))
        rgb = (light if pixels.dtype.kind == "f" else np.rint(light)).astype(pixels.dtype)
        pixels, metadata, inks = (
            np.concatenate([rgb, pixels[..., 4:]], -1),
            replace(metadata, icc=None),
            False,
        )
    shape = plain_shape(*pixels.shape)
    plain = plain_layout(shape, pixels.dtype, "T" * (len(pixels) > 1))
    layout = replace(
        layout, axes=plain.axes, colour="cmyk" if inks else plain.colour, alpha=plain.alpha and not inks
    )
    return Image(np.ascontiguousarray(pixels.reshape(shape)), layout, image.format, metadata)


def _losses(image: Image, dtype: np.dtype, format: str) -> list[str]:
    layout, keeps = image.layout, FORMATS[format].keeps.split()
    present = {field: name for field, name in _METADATA_NAMES.items() if getattr(image.metadata, field)}
    if {"scale_factor", "add_offset"} & {*image.metadata.attributes, *image.metadata.array_attributes}:
        present["packing"] = "the scale and offset (the samples are the stored numbers)"
    if image.metadata.zarr.coordinates:
        present["coordinates"] = "the coordinates"
    if "icc" in keeps and b"cicp" in (image.metadata.icc or b""):  # the profile repeats the codes
        present.pop("cicp", None)
    if layout.spacing:
        present["spacing"] = "the voxel size"
    if layout.nodata is not None and not np.isnan(layout.nodata):
        present["nodata"] = f"the no-data value {layout.nodata:g}"
    if dtype.kind != "f" and layout.full_scale != type_scale(dtype):
        present["full_scale"] = f"the full scale of {layout.full_scale:g} (the counts are unchanged)"
    lost = [name for field, name in present.items() if field not in keeps]
    warnings = [f"{format.upper()} cannot hold {', '.join(lost)}"] if lost else []
    if format == "npy" and (guessed := bare_layout(image.pixels.shape, 1).axes) != layout.axes:
        warnings.append(
            f"NPY cannot hold the axes: it will be read as {guessed} without --axes {layout.axes}"
        )
    if format == "npy" and layout.colour == "cmyk":
        warnings.append("NPY cannot say that the samples are CMYK; TIFF and JPEG can")
    if count := image.metadata.side_images:
        warnings.append(f"the input's labels, overviews or masks ({count}) were not carried over")
    if names := image.metadata.left_behind:
        warnings.append(f"not carried over from the input: {', '.join(names)}")
    return [*warnings, *image.metadata.unchosen(), *image.metadata.cautions]
