"""HEIC and HEIF, through pillow-heif. The primary image is the picture, and libheif turns and crops it."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from tvcli.files.formats import deep_colour
from tvcli.files.formats.boxes import Box, boxes, find_record, record_box
from tvcli.files.formats.exif import EXIF_LABEL, upright_exif
from tvcli.files.formats.exif.orientation import upright_xmp
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile

_QUALITY, _LOSSLESS = 90, -1
_IDENTITY, _BT601 = 0, 6  # matrices from RGB
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_TILE, _LONGEST_UNTILED = 1024, 2048  # tiles bound the encoder's memory, and phones decode them in hardware
_LIGHT_LEVELS = {"content_light_level", "mastering_display_colour_volume"}


def _open(source: InputFile) -> tuple[Any, Metadata]:
    content = source.read()
    found = list(boxes(content))
    heif = pillow_heif.open_heif(io.BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    info, colours = heif.info, heif.info.get("nclx_profile")
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=upright_exif(info["exif"])[0],  # its orientation only repeats the container's
        xmp=upright_xmp(info.get("xmp")),
        cicp=colours
        and deep_colour.stated_cicp(colours["color_primaries"], colours["transfer_characteristics"]),
        bits=info["bit_depth"] if info["bit_depth"] > 8 else None,
        provenance=find_record(found),
    )
    return heif, metadata.without(*_left_behind(heif, found))


def _left_behind(heif: Any, found: list[Box]) -> list[str]:
    info, named = heif.info, dict(found)
    auxiliary = [str(kind).lower() for kind in info.get("aux", ())]
    across, down = info.get("pixel_aspect_ratio", (1, 1))
    present = {
        "the HDR gain map": b"tmap" in named[b"ftyp"] or any("gainmap" in kind for kind in auxiliary),
        "the depth image": info["depth_images"],
        "the mattes and other auxiliary images": any("gainmap" not in kind for kind in auxiliary),
        f"the other images ({len(heif) - 1})": len(heif) > 1,
        "the video": named.keys() & {b"moov", b"mpvd"},
        "the HDR light levels": info.keys() & _LIGHT_LEVELS,
        "the pixels' aspect ratio": across != down,
        "the maker's own metadata": info["metadata"],
    }
    return [name for name, there in present.items() if there]


def peek(source: InputFile) -> Header:
    heif, metadata = source.parsed(_open)
    samples = 2 if heif.has_alpha and "chroma" not in heif.info else len(heif.mode.partition(";")[0])
    shape = plain_shape(1, heif.size[1], heif.size[0], samples)
    return shape, np.dtype(np.uint16 if metadata.bits else np.uint8)


def read(source: InputFile, lazy: bool) -> Image:
    (heif, metadata), (shape, dtype) = source.parsed(_open), peek(source)
    layout = plain_layout(shape, dtype)
    source.check_limit(shape, layout.axes)
    pixels = deep_colour.stretched(np.array(heif), 16 if heif.mode.endswith(";16") else metadata.bits or 8)
    if pixels.shape != shape:  # grey with alpha is decoded as RGBA
        pixels = np.ascontiguousarray(pixels[..., ::3])
    if heif.premultiplied_alpha:
        share = np.maximum(pixels[..., -1:], 1) / np.float32(layout.full_scale)
        pixels[..., :-1] = np.rint(pixels[..., :-1] / share).clip(0, layout.full_scale)
    return Image(pixels, layout, "heic", metadata)


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    pixels, bits, warnings = deep_colour.narrowed(image, "HEIC", 10)  # few viewers decode 12
    height, width, samples = np.atleast_3d(pixels).shape
    # An orientation left in XMP would be written into the container, and turn the picture.
    metadata = replace(image.metadata, xmp=upright_xmp(image.metadata.xmp))
    primaries, transfer = deep_colour.cicp_to_write(image)
    pillow_heif.encode(
        _MODES[samples] + ";16" * (bits > 8),
        (width, height),
        (pixels << 16 - bits if bits > 8 else pixels).tobytes(),
        file,
        bit_depth=bits,
        quality=_LOSSLESS if quality == 100 else quality or _QUALITY,
        chroma=444,
        tile_size=_TILE * (max(height, width) > _LONGEST_UNTILED),
        color_primaries=primaries,
        transfer_characteristics=transfer,
        matrix_coefficients=_IDENTITY if quality == 100 and samples > 2 else _BT601,
        full_range_flag=1,
        icc_profile=metadata.icc,
        exif=metadata.exif and EXIF_LABEL + metadata.exif,
        xmp=metadata.xmp,
    )
    file.write(record_box(metadata.provenance))
    return warnings
