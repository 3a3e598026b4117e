"""JPEG XL, still and animated. The codestream has the profile and orientation, and boxes have EXIF and XMP."""

from __future__ import annotations

from typing import BinaryIO

import imagecodecs
import numpy as np

from tvcli.files.formats import deep_colour, libjxl
from tvcli.files.formats.boxes import box, boxes, find_record, record_box
from tvcli.files.formats.exif import upright_exif
from tvcli.files.formats.exif.orientation import turn, turned_shape, upright_xmp
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile

_SIGNATURE = box(b"JXL ", b"\r\n\x87\n")
_LARGEST_BOX = 1 << 24  # of metadata, once decompressed
_PROFILE_SPACE = slice(16, 20)


class _Jxl:
    """What the headers and boxes say."""

    def __init__(self, source: InputFile) -> None:
        self.content = source.read()
        found = list(boxes(self.content)) if self.content.startswith(_SIGNATURE) else []
        named = dict(found)
        for kind, body in found:
            if kind == b"brob" and body[:4] in (b"Exif", b"xml "):
                named[body[:4]] = bytes(imagecodecs.brotli_decode(body[4:], out=_LARGEST_BOX))
        described = libjxl.decode(self.content)
        info, frames, exif = described.info, len(described.durations), named.get(b"Exif", b"")
        exif = exif[4 + int.from_bytes(exif[:4]) :]  # it begins with an offset
        if described.icc and described.icc[_PROFILE_SPACE] == b"CMYK":
            raise source.refusal("CMYK in JPEG XL is not read; save it as TIFF")
        floating = info.exponent_bits or info.bits > 16
        self.dtype = np.dtype(np.float32 if floating else np.uint16 if info.bits > 8 else np.uint8)
        self.shape = plain_shape(frames, info.height, info.width, info.colours + bool(info.alpha_bits))
        self.layout = plain_layout(self.shape, self.dtype, "T" * (frames > 1))
        self.orientation = info.orientation
        lost = {
            "the HDR gain map": b"jhgm" in named,
            "the ICC profile (the colours were converted to sRGB)": described.converted,
            "the content credentials": b"jumb" in named,
            "the extra channels, such as depth": info.extra_channels > bool(info.alpha_bits),
        }
        self.metadata = Metadata(
            icc=described.icc,
            exif=upright_exif(exif)[0],  # only the codestream's orientation counts
            xmp=upright_xmp(named.get(b"xml ")),
            bits=info.bits if 8 < info.bits < 16 and not floating else None,
            durations=described.durations * (frames > 1),
            plays=info.plays if frames > 1 else None,
            provenance=find_record(found),
        ).without(*(name for name, there in lost.items() if there))


def peek(source: InputFile) -> Header:
    jxl = source.parsed(_Jxl)
    return turned_shape(jxl.shape, jxl.layout.axes.index("Y"), jxl.orientation), jxl.dtype


def read(source: InputFile, lazy: bool) -> Image:
    jxl = source.parsed(_Jxl)
    source.check_limit(jxl.shape, jxl.layout.axes)
    pixels, y_axis = np.empty(jxl.shape, jxl.dtype), jxl.layout.axes.index("Y")
    libjxl.decode(jxl.content, pixels if y_axis else pixels[None])
    if bits := jxl.metadata.bits:  # libjxl stretches in float32, and is sometimes one off
        pixels = deep_colour.stretched(deep_colour.rescaled(pixels, 65535, bits), bits)
    return Image(turn(pixels, y_axis, jxl.orientation), jxl.layout, "jxl", jxl.metadata)


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    frames, metadata, bits = image.frames(), image.metadata, 8 * image.dtype.itemsize
    if image.dtype.kind != "f":
        frames = deep_colour.rescaled(frames, image.layout.full_scale, bits)
        bits = deep_colour.significant_bits(image)
    fitting = b"RGB " if image.layout.colour == "rgb" else b"GRAY"
    icc = metadata.icc if metadata.icc and metadata.icc[_PROFILE_SPACE] == fitting else None
    durations = metadata.timing(len(frames))
    stream = libjxl.encode(
        np.ascontiguousarray(frames), bits, icc, durations, metadata.plays or 0, quality or 100
    )
    if stream.startswith(_SIGNATURE):  # libjxl adds a container where it must state a higher level
        parts = list(boxes(stream))
    else:
        parts = [*boxes(_SIGNATURE), (b"ftyp", b"jxl \0\0\0\0jxl "), (b"jxlc", stream)]
    parts += [(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
    parts += [(b"xml ", metadata.xmp)] if metadata.xmp else []
    file.writelines([*(box(kind, body) for kind, body in parts), record_box(metadata.provenance)])
    return ["JPEG XL cannot hold an ICC profile for other colours"] if metadata.icc and not icc else []
