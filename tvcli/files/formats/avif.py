"""AVIF. Pillow knows its metadata and animations but only 8 bits, and imagecodecs every depth but no metadata."""

from __future__ import annotations

import io
import math
import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin
from PIL import Image as PillowImage

from tvcli.errors import InputError
from tvcli.files.formats import deep_colour
from tvcli.files.formats.boxes import Box, box, boxes, find_record, record_box
from tvcli.files.formats.picture import Picture
from tvcli.files.formats.quiet import quiet
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile

_QUALITY, _SPEED = 90, 8
_DEEP, _TWELVE_BITS, _GREY = 0x40, 0x20, 0x10  # flags in the third byte of an av1C property
_FULL_BOX = bytes(4)  # version 0, and no flags
_LOCATION = struct.Struct(">HHHII")  # item, file, count of extents, offset and length
# The start of a still's AV1 stream: a delimiter, and a sequence header of the short kind.
_STILL_HEADER = re.compile(rb"\x12\0\x0a[\x04-\x10]([\x18-\x1f\x38-\x3f\x58-\x5f].{6})", re.DOTALL)
_DATES = re.compile(rb"((?:mvhd|tkhd|mdhd)\x01...).{16}", re.DOTALL)


def _properties(meta: bytes) -> list[Box]:
    return list(boxes(dict(boxes(dict(boxes(meta[4:])).get(b"iprp", b""))).get(b"ipco", b"")))


def _coded_pixels(data: bytes) -> float:
    """Count the pixels in a still's AV1 stream. libavif would stretch them to any size that the container claims."""
    if not (match := _STILL_HEADER.search(data, 0, 1 << 16)):
        return math.inf
    bits = f"{int.from_bytes(match[1]):056b}"
    across, down = int(bits[10:14], 2) + 1, int(bits[14:18], 2) + 1  # how many bits each side takes
    return (int(bits[18:][:across], 2) + 1) * (int(bits[18 + across :][:down], 2) + 1)


class _Avif(Picture):
    """What the container says. The picture's properties come before those of its alpha and gain map."""

    def __init__(self, source: InputFile) -> None:
        self.content = source.read()
        found = list(boxes(self.content))
        named = dict(found)
        with quiet():  # about damaged EXIF
            self.file: Any = AvifImagePlugin.AvifImageFile(io.BytesIO(self.content))
        properties = _properties(named.get(b"meta", b""))
        first = dict(reversed(properties))
        coding = first.get(b"av1C") or named[b"moov"].partition(b"av1C")[2]
        bits = None if not coding[2] & _DEEP else 12 if coding[2] & _TWELVE_BITS else 10
        self.mode = ("L" if coding[2] & _GREY else "RGB") + "A" * (self.file.mode == "RGBA")
        frames, (width, height) = self.file.n_frames, self.file.size
        if frames == 1 and sum(kind == b"ispe" for kind, _ in properties) == 1:  # not in tiles or layers
            source.check_claim(width, height, width * height, _coded_pixels(named.get(b"mdat", b"")))
        codes = next((body[4:8] for kind, body in properties if (kind, body[:4]) == (b"colr", b"nclx")), None)
        info = self.file.info
        lost = {
            "the HDR gain map": b"tmap" in named[b"ftyp"],
            "the depth image": any(kind == b"auxC" and b"depth" in body for kind, body in properties),
            "the HDR light levels": first.keys() & {b"clli", b"mdcv"},
            "the crop (clean aperture)": b"clap" in first,
        }
        metadata = Metadata(
            icc=info.get("icc_profile"),
            exif=info.get("exif"),  # Pillow has put the container's orientation into it
            xmp=info.get("xmp"),
            cicp=deep_colour.stated_cicp(*struct.unpack(">HH", codes)) if codes else None,
            bits=bits,
            provenance=find_record(found),
        ).without(*(name for name, there in lost.items() if there))
        super().__init__((frames, height, width, len(self.mode)), np.uint16 if bits else np.uint8, metadata)

    def decode(self, source: InputFile) -> Image:
        pixels, durations, bits = np.empty(self.shape, self.dtype), [], self.metadata.bits
        animated = self.sides[0] > 1
        if bits:
            pixels = deep_colour.stretched(imagecodecs.avif_decode(self.content, out=pixels), bits)
        if animated or not bits:
            for index, out in enumerate(pixels if animated else [pixels]):
                self.file.seek(index)
                self.file.load()
                durations.append(self.file.info["duration"])
                if not bits:
                    out[...] = self.file.convert(self.mode)
        return Image(
            pixels, self.layout, "avif", replace(self.metadata, durations=tuple(durations) * animated)
        )


peek, read = _Avif.peek, _Avif.read


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    pixels, bits, warnings = deep_colour.narrowed(image, "AVIF", 12)
    metadata = image.metadata
    if "T" not in image.axes:
        primaries, transfer = deep_colour.cicp_to_write(image)
        options: dict[str, Any] = {"primaries": primaries, "transfer": transfer, "pixelformat": "yuv444"}
        still = imagecodecs.avif_encode(
            pixels, quality or _QUALITY, speed=_SPEED, bitspersample=bits, **options
        )
        file.write(_with_metadata(bytes(still), metadata))
    elif bits == 8:
        file.write(_animation(pixels, metadata, quality or _QUALITY))
        warnings += ["an AVIF animation is written without its colour primaries (CICP)"] * bool(metadata.cicp)
        warnings += ["an AVIF animation is written to play for ever"] * bool(metadata.plays)
    else:
        raise InputError(
            "an AVIF animation is written in 8 bits; give --dtype uint8, or write a .jxl or .png file"
        )
    file.write(record_box(metadata.provenance))
    return warnings


def _animation(frames: np.ndarray, metadata: Metadata, quality: int) -> bytes:
    first, *rest = map(PillowImage.fromarray, frames)
    buffer, durations = io.BytesIO(), [max(round(time), 1) for time in metadata.timing(len(frames))]
    options = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp, "speed": _SPEED}
    first.save(buffer, "AVIF", save_all=True, append_images=rest, duration=durations, quality=quality,
               subsampling="4:0:0" if first.mode == "L" else "4:4:4", **options)  # fmt: skip
    # Without the time of writing, a rebuild gives the same bytes.
    return b"".join(
        box(kind, _DATES.sub(lambda match: match[1] + bytes(16), body) if kind == b"moov" else body)
        for kind, body in boxes(buffer.getvalue())
    )


def _with_metadata(still: bytes, metadata: Metadata) -> bytes:
    """Add a profile, and items for EXIF and XMP, to a still from libavif. Its item 1 is the picture.

    Neither library writes these beside more than 8 bits.
    """
    top = dict(boxes(still))
    meta, data = dict(boxes(top[b"meta"][4:])), top[b"mdat"]
    start = len(still) - len(data)
    items = [
        (item, offset - start, size) for item, _, _, offset, size in _LOCATION.iter_unpack(meta[b"iloc"][8:])
    ]
    for kind, content in (
        (b"Exif\0", metadata.exif and bytes(4) + metadata.exif),
        (b"mime\0application/rdf+xml\0", metadata.xmp),
    ):
        if content:
            item = len(items) + 1
            items.append((item, len(data), len(content)))
            data += content
            entry = box(b"infe", b"\2\0\0\0" + struct.pack(">HH", item, 0) + kind)
            meta[b"iinf"] = _FULL_BOX + item.to_bytes(2) + meta[b"iinf"][6:] + entry
            meta[b"iref"] = meta.get(b"iref", _FULL_BOX) + box(b"cdsc", struct.pack(">HHH", item, 1, 1))
    if metadata.icc:
        parts, index = dict(boxes(meta[b"iprp"])), len(_properties(top[b"meta"])) + 1
        links = bytearray(parts[b"ipma"])  # its byte 10 counts the picture's properties, which follow
        links.insert(11 + links[10], index)
        links[10] += 1
        profile = box(b"colr", b"prof" + metadata.icc)
        meta[b"iprp"] = box(b"ipco", parts[b"ipco"] + profile) + box(b"ipma", bytes(links))

    def head(start: int) -> bytes:
        places = b"".join(_LOCATION.pack(item, 0, 1, start + offset, size) for item, offset, size in items)
        parts = meta | {b"iloc": meta[b"iloc"][:6] + len(items).to_bytes(2) + places}
        return box(b"ftyp", top[b"ftyp"]) + box(
            b"meta", _FULL_BOX + b"".join(map(box, parts, parts.values()))
        )

    return head(len(head(0)) + 8) + box(b"mdat", data)
