"""JPEG: grey, RGB and CMYK. An embedded preview is not a frame."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from tvcli.files.formats import pillow
from tvcli.files.formats.exif import EXIF_LABEL, exif_dpi, photoshop, upright_exif
from tvcli.files.formats.exif.orientation import turned_shape, upright
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile
from tvcli.layout import Layout

_DEFAULT_QUALITY = 95
_START, _END = b"\xff\xd8", b"\xff\xd9"
_SEGMENT = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)  # its marker and length
_SCAN, _APP1, _APP2 = 0xDA, 0xE1, 0xE2
_FRAME_HEADERS, _PROGRESSIVE = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}, (0xC2, 0xCA)
_LARGEST_BLOCK = 65500  # a segment holds 65533 bytes, with the block's label


class _Jpeg:
    """A file whose header has been checked, and from which EXIF and the index of previews are set aside.

    On damaged ones, which spoil no pixel, Pillow warns and imageio fails.
    """

    def __init__(self, source: InputFile) -> None:
        stream, self.exif, frame_header = source.read(), b"", b""
        kept, cursor = [], 0  # stray bytes are kept too, for the decoder to judge
        for marker, start, stop in _segments(source, stream):
            body = stream[start + 4 : stop]
            if marker in _FRAME_HEADERS:
                frame_header, self.progressive = body, marker in _PROGRESSIVE
            if (marker, body[:6]) == (_APP1, EXIF_LABEL) or (marker, body[:4]) == (_APP2, b"MPF\0"):
                self.exif += body.removeprefix(EXIF_LABEL) if marker == _APP1 else b""
                kept.append(stream[cursor:start])
                cursor = stop
        end = stream.find(_END, stop)
        if end < 0:
            raise source.truncated()
        if len(frame_header) < 6:
            raise source.damaged("it has no header")
        bits, self.height, self.width, samples = struct.unpack_from(">BHHB", frame_header)
        if bits != 8 or samples not in (1, 3, 4):
            raise source.refusal("only 8-bit grey, RGB or CMYK JPEG is read; convert it to TIFF or PNG")
        source.check_claim(
            self.width, self.height, self.width * self.height / 512, len(stream)
        )  # a bit a block
        self.content = b"".join([*kept, memoryview(stream)[cursor:]])
        self.end = end + len(self.content) - len(stream)
        self.shape = plain_shape(1, self.height, self.width, samples)

    def decode(self, content: bytes) -> tuple[np.ndarray, dict[str, Any]]:
        with pillow.opened(content, self.width, self.height) as plugin:
            return next(plugin.iter()), plugin.metadata(index=0)

    def ends_early(self, pixels: np.ndarray) -> bool:
        """libjpeg paints missing blocks mid-grey. They were missing if further data changes the picture."""
        if self.progressive or not np.isin(pixels[-1, -1], (127, 128)).all():
            return False
        padded = self.content[: self.end] + bytes(range(1, 255)) + _END
        return not np.array_equal(pixels, self.decode(padded)[0])


def _segments(source: InputFile, stream: bytes) -> Iterator[tuple[int, int, int]]:
    """The marker, start and end of each segment, up to the header of the first scan."""
    marker, stop = 0, len(_START)
    while marker != _SCAN:
        if not (found := _SEGMENT.search(stream, stop)):
            raise source.truncated()
        marker, stop = found[1][0], found.start(2) + max(int.from_bytes(found[2]), 2)
        yield marker, found.start(), stop


def peek(source: InputFile) -> Header:
    jpeg = source.parsed(_Jpeg)
    return turned_shape(jpeg.shape, 0, upright_exif(jpeg.exif)[1]), np.dtype(np.uint8)


def read(source: InputFile, lazy: bool) -> Image:
    jpeg = source.parsed(_Jpeg)
    inks = jpeg.shape[2:] == (4,)
    layout = Layout("YXS", "cmyk", full_scale=255.0) if inks else plain_layout(jpeg.shape, np.uint8)
    source.check_limit(jpeg.shape, layout.axes)
    pixels, info = jpeg.decode(jpeg.content)
    if jpeg.ends_early(pixels):
        raise source.truncated()
    dpi = info.get("dpi", (0, 0))
    metadata = Metadata(
        icc=info.get("icc_profile"),
        exif=jpeg.exif or None,
        xmp=info.get("xmp"),
        iptc=info.get("photoshop", {}).get(photoshop.IPTC_RESOURCE),
        comment=info.get("comment"),
        dpi=(float(dpi[0]), float(dpi[1])) if min(dpi) > 0 else exif_dpi(jpeg.exif),
    )
    return upright(Image(pixels, layout, "jpeg", metadata))


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    metadata = image.metadata
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[image.layout.colour]
    blocks = {
        "exif": ("EXIF", metadata.exif and EXIF_LABEL + metadata.exif),
        "xmp": ("XMP", metadata.xmp),
        "comment": ("a comment", metadata.comment),
        "extra": ("IPTC", metadata.iptc and _iptc_segment(metadata.iptc)),
    }
    options: dict[str, Any] = {key: block for key, (_, block) in blocks.items() if block}
    oversized = [key for key, block in options.items() if len(block) > _LARGEST_BLOCK]
    for key in oversized:
        del options[key]
    if metadata.dpi:
        options["dpi"] = tuple(min(dpi, 65535) for dpi in metadata.dpi)
    options |= {"quality": quality or _DEFAULT_QUALITY, "subsampling": 0, "icc_profile": metadata.icc}
    file.write(pillow.encode(image.array(), ".jpg", mode=mode, **options))
    return [f"JPEG cannot hold {blocks[key][0]} of over 64 kB" for key in oversized]


def _iptc_segment(records: bytes) -> bytes:
    """An APP13 segment with one Photoshop resource."""
    body = b"Photoshop 3.0\0" + photoshop.pack_iptc(records)
    return b"\xff\xed" + min(len(body) + 2, 65535).to_bytes(2) + body
