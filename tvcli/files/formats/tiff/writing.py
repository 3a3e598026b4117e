"""Writing a TIFF in the dialect that keeps the most: ImageJ, OME or plain."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from tvcli.files.formats.exif import byte_order, parse_exif
from tvcli.files.formats.exif.maker_note import placed_note
from tvcli.files.formats.tiff import imagej, ome
from tvcli.files.formats.tiff.tags import SOFTWARE, append_exif, extra_tags, is_plain_comment, read_caption
from tvcli.files.formats.volume import Draft, Packing, Volume, VolumeSink
from tvcli.files.image import OME_TYPES, Image, planes_last

_LARGEST_CLASSIC = 3_500_000_000  # bytes of samples; leaves room for tags and for failed compression
_STRIP_BYTES = 1 << 18


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    pixels = image.array().transpose(planes_last(image.layout.axes))
    return _write(file, image, pixels.dtype, pixels).warnings


def create(path: Path, like: Image, dtype: np.dtype, chunks: tuple[int, ...] | None) -> VolumeSink:
    """Make an uncompressed file, so that each window's position is known in advance."""
    with path.open("w+b") as file:
        return VolumeSink(path, _write(file, like, dtype, None))


def _write(file: BinaryIO, image: Image, dtype: np.dtype, pixels: np.ndarray | None) -> Draft:
    """Write the file, or leave room if there are no pixels. Return where they lie, and warnings."""
    metadata, axes = image.metadata, image.layout.axes
    sides = {axes[axis]: image.pixels.shape[axis] for axis in planes_last(axes)}
    samples = sides.get("S", 1)
    if samples == 1:
        sides.pop("S", None)
    shape = tuple(sides.values())
    big = math.prod(shape) * dtype.itemsize > _LARGEST_CLASSIC or (metadata.tiff.big and not metadata.imagej)
    exif = parse_exif(metadata.exif or b"")
    note, order = placed_note(exif, byte_order(metadata.exif or b""))
    dialect, described, lost = _describe(image, sides, dtype, big, read_caption(exif))
    options: dict[str, Any] = {
        "iccprofile": metadata.icc,
        "rowsperstrip": max(1, _STRIP_BYTES // (sides["X"] * samples * dtype.itemsize)),
        "extratags": extra_tags(image, dtype, samples, exif, order, big),
        **({"resolution": metadata.dpi, "resolutionunit": 2} if metadata.dpi else {}),
        **({} if dialect == "imagej" and samples == 1 else _colour_options(image, samples)),
        **({} if pixels is None else _packing_options(image, pixels)),
        **described,
    }
    with tifffile.TiffWriter(
        file, bigtiff=big, byteorder=order, imagej=dialect == "imagej", ome=False
    ) as writer:
        if note:
            gap = bytes(note.position - writer.filehandle.tell())
            writer.filehandle.write(gap + note.content + bytes((note.position + len(note.content)) % 2))
        data = None if pixels is None else pixels.reshape(shape)
        place = writer.write(data, shape=shape, dtype=dtype, software=SOFTWARE, returnoffset=True, **options)
    append_exif(file, exif, note, order, big)
    volume = Volume(
        place[0] if place else 0, image.shape, planes_last(axes), Packing(dtype.newbyteorder(order))
    )
    return Draft(volume, [f"this TIFF cannot hold {', '.join(lost)}"] if lost else [])


def _describe(
    image: Image, sides: dict[str, int], dtype: np.dtype, big: bool, caption: bytes
) -> tuple[str, dict[str, Any], list[str]]:
    """Choose the dialect. Return it, tifffile's options for it, and the names of what it cannot hold."""
    metadata, spacing, axes = image.metadata, dict(image.layout.spacing), "".join(sides)
    frames = axes[: axes.index("Y")]
    calibrated = bool(spacing or metadata.frame_interval or len(frames) > 1)
    fits_ome = dtype.name in OME_TYPES
    one_column = sides["X"] == 1  # where tifffile writes the description, it takes that for a sample axis
    fits_imagej = not big and not one_column and imagej.can_hold(image, axes, dtype)
    kept, texts = set(), {"caption": caption, "comment": metadata.comment}
    wants_ome = fits_ome and (metadata.ome or metadata.as_ome)
    options: dict[str, Any] = {"metadata": None}
    if fits_imagej and (metadata.imagej or calibrated) and not wants_ome:
        dialect, options = "imagej", imagej.write_options(image, axes, dtype)
        kept = {"imagej", "lut"} if "colormap" in options else {"imagej"}
    elif wants_ome or (fits_ome and calibrated):
        dialect = "ome"
        options["description"], whole = ome.describe(image, sides, dtype)
        kept = {"ome"} if whole else set()
    else:
        dialect = "plain"
        stated = {
            "axes": axes,
            "spacing": spacing,
            "unit": metadata.unit,
            "frame_interval": metadata.frame_interval,
        }
        if frames or calibrated:
            options["metadata"] = {name: value for name, value in stated.items() if value}
        if frames and one_column:
            options = {"metadata": None, "description": json.dumps({"shape": [*sides.values()], **stated})}
        elif plain := {key: text for key, text in texts.items() if text and is_plain_comment(text)}:
            options["description"], kept = b"\n".join(dict.fromkeys(plain.values())), set(plain)
    names = {"imagej": "ImageJ's settings", "lut": "the display table", "ome": "all of the OME description",
             "comment": "the comment", "caption": "the caption"}  # fmt: skip
    present = vars(metadata) | texts
    return dialect, options, [name for key, name in names.items() if present[key] and key not in kept]


def _colour_options(image: Image, samples: int) -> dict[str, Any]:
    """State the colour layout, or tifffile would take three slices for red, green and blue."""
    layout = image.layout
    colours = samples - layout.alpha
    if layout.colour == "cmyk" and colours >= 4:
        photometric, base = "separated", 4
    elif colours >= 3 and (layout.colour == "rgb" or image.metadata.tiff.rgb_first):
        photometric, base = "rgb", 3
    else:
        photometric, base = "minisblack", 1
    if samples == 1:
        return {"photometric": photometric}
    extras = ["unspecified"] * (colours - base) + ["unassalpha"] * layout.alpha
    return {"photometric": photometric, "planarconfig": "contig", "extrasamples": extras or None}


def _packing_options(image: Image, pixels: np.ndarray) -> dict[str, Any]:
    """Pack the bits if the input did and the counts still fit. Otherwise deflate if the input was compressed."""
    storage, full_scale = image.metadata.tiff, image.layout.full_scale
    bits = storage.packed_bits
    if bits and pixels.dtype == np.uint16 and pixels.max() <= full_scale == 2**bits - 1:
        return {"bitspersample": bits}
    if not storage.compressed:
        return {}
    differenced = pixels.dtype.kind != "f" and pixels.itemsize <= 4
    return {"compression": "zlib", "compressionargs": {"level": 1}, "predictor": differenced, "maxworkers": 1}
