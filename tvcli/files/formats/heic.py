"""HEIC and HEIF, through pillow-heif. The primary image is the picture, and libheif turns and crops it."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from tvcli.files.formats import deep_colour
from tvcli.files.formats.boxes import Box, boxes, find_record, record_box
from tvcli.files.formats.exif import EXIF_LABEL
from tvcli.files.formats.exif.orientation import upright_xmp
from tvcli.files.formats.picture import Picture
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile

_QUALITY, _LOSSLESS = 90, -1
_IDENTITY, _BT601 = 0, 6  # matrices from RGB
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_TILE, _LONGEST_UNTILED = 1024, 2048  # tiles bound the encoder's memory, and phones decode them in hardware
_LIGHT_LEVELS = {"content_light_level", "mastering_display_colour_volume"}


class _Heic(Picture):
    def __init__(self, source: InputFile) -> None:
        content = source.read()
        found = list(boxes(content))
        heif = self.heif = pillow_heif.open_heif(
            io.BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False
        )
        info, colours = heif.info, heif.info.get("nclx_profile")
        metadata = Metadata(
            icc=info.get("icc_profile") or None,
            exif=info["exif"],
            xmp=upright_xmp(info.get("xmp")),
            cicp=colours
            and deep_colour.stated_cicp(colours["color_primaries"], colours["transfer_characteristics"]),
            bits=info["bit_depth"] if info["bit_depth"] > 8 else None,
            provenance=find_record(found),
        ).without(*_left_behind(heif, found))
        samples = 2 if heif.has_alpha and "chroma" not in info else len(heif.mode.partition(";")[0])
        dtype = np.uint16 if metadata.bits else np.uint8
        # EXIF's orientation only repeats the container's, which libheif applies.
        super().__init__((1, heif.size[1], heif.size[0], samples), dtype, metadata, orientation=1)

    def decode(self, source: InputFile) -> Image:
        heif, full_scale = self.heif, self.layout.full_scale
        pixels = deep_colour.stretched(
            np.array(heif), 16 if heif.mode.endswith(";16") else self.metadata.bits or 8
        )
        if pixels.shape != self.shape:  # grey with alpha is decoded as RGBA
            pixels = pixels[..., ::3]
        if heif.premultiplied_alpha:
            share = np.maximum(pixels[..., -1:], 1) / np.float32(full_scale)
            pixels[..., :-1] = np.rint(pixels[..., :-1] / share).clip(0, full_scale)
        return Image(pixels, self.layout, "heic", self.metadata)


peek, read = _Heic.peek, _Heic.read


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
