"""WebP, still and animated. The container is checked and written here, so that no frame is merged."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from tvcli.files.formats import pillow
from tvcli.files.formats.picture import Picture
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile
from tvcli.files.provenance import as_provenance

_ICC, _ALPHA, _EXIF, _XMP, _ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02  # the header's flags
_FLAGS = 20  # their position
_SOFTWARE = b"INFOISFT"  # a RIFF list of facts, and its entry for the program
_NO_BLENDING = b"\2"
_LOSSLESS_EFFORT = {"quality": 25, "method": 1}


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, end = 12, 8 + _number(content[4:8])
    if end > len(content) + 1:  # the closing byte of padding may be missing
        raise EOFError
    while position + 8 <= end:
        kind, size = struct.unpack_from("<4sI", content, position)
        if position + 8 + size > min(end, len(content)):
            raise EOFError
        yield kind, content[position + 8 : position + 8 + size]
        position += 8 + size + size % 2


def _number(content: bytes) -> int:
    return int.from_bytes(content, "little")


class _Webp(Picture):
    """What the container says. Pillow allocates the canvas as soon as it opens a file."""

    def __init__(self, source: InputFile) -> None:
        self.content = source.read()
        chunks = list(_chunks(self.content))
        named = dict(chunks)
        kind, body = chunks[0] if chunks else (b"", b"")
        if kind == b"VP8X":
            width, height, alpha = _number(body[4:7]) + 1, _number(body[7:10]) + 1, bool(body[0] & _ALPHA)
        elif kind == b"VP8L":
            bits = _number(body[1:5])
            width, height, alpha = (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1, bool(bits >> 28 & 1)
        elif kind == b"VP8 ":
            width, height, alpha = _number(body[6:8]) & 0x3FFF, _number(body[8:10]) & 0x3FFF, False
        else:
            raise source.damaged("it has no header")
        durations = tuple(_number(body[12:15]) for kind, body in chunks if kind == b"ANMF")
        if kind == b"VP8X":  # hide EXIF from the decoder: imageio fails on a damaged block
            self.content = self.content[:_FLAGS] + bytes([body[0] & ~_EXIF]) + self.content[_FLAGS + 1 :]
        metadata = Metadata(
            icc=named.get(b"ICCP"),
            exif=named.get(b"EXIF"),
            xmp=named.get(b"XMP "),
            provenance=as_provenance(named.get(b"LIST", b"")[len(_SOFTWARE) + 4 :].rstrip(b"\0")),
        )
        if len(durations) > 1:
            metadata = replace(metadata, durations=durations, plays=_number(named.get(b"ANIM", b"")[4:6]))
        super().__init__(
            (len(durations) or 1, height, width, 3 + (alpha or b"ALPH" in named)), np.uint8, metadata
        )

    def decode(self, source: InputFile) -> Image:
        pixels = pillow.decode(self.content, self.sides, "RGBA" if self.layout.alpha else "RGB")
        return Image(pixels, self.layout, "webp", self.metadata)


peek, read = _Webp.peek, _Webp.read


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    frames, layout, metadata = image.frames(), image.layout, image.metadata
    size = b"".join((side - 1).to_bytes(3, "little") for side in frames.shape[2:0:-1])
    icc = metadata.icc if layout.colour == "rgb" else None  # grey is stored as RGB
    animated = len(frames) > 1
    present = {_ICC: icc, _ALPHA: layout.alpha, _EXIF: metadata.exif, _XMP: metadata.xmp, _ANIMATED: animated}
    flags = sum(flag for flag, content in present.items() if content)
    extended = flags or metadata.provenance
    parts = [_chunk(b"VP8X", flags.to_bytes(4, "little") + size if extended else None), _chunk(b"ICCP", icc)]
    if animated:
        parts.append(_chunk(b"ANIM", struct.pack("<4xH", min(metadata.plays or 0, 65535))))
    for frame, duration in zip(frames, metadata.timing(len(frames)), strict=True):
        control = bytes(6) + size + min(round(duration), 0xFFFFFF).to_bytes(3, "little") + _NO_BLENDING
        encoded = _encode(frame, quality)
        parts.append(_chunk(b"ANMF", control + encoded) if animated else encoded)
    parts += [_chunk(b"EXIF", metadata.exif), _chunk(b"XMP ", metadata.xmp)]
    if metadata.provenance:
        parts.append(_chunk(b"LIST", _chunk(_SOFTWARE, metadata.provenance.encode() + b"\0")))
    file.write(_chunk(b"RIFF", b"".join([b"WEBP", *parts])))
    return ["WebP cannot hold a grey ICC profile"] if metadata.icc and not icc else []


def _encode(frame: np.ndarray, quality: int | None) -> bytes:
    """Encode one frame's pixels as chunks: lossless, unless a quality is given."""
    options = {"lossless": True, **_LOSSLESS_EFFORT} if quality is None else {"quality": quality}
    still = pillow.encode(frame, ".webp", exact=True, **options)
    return b"".join(_chunk(kind, body) for kind, body in _chunks(still) if kind != b"VP8X")


def _chunk(kind: bytes, body: bytes | None) -> bytes:
    return kind + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2) if body else b""
