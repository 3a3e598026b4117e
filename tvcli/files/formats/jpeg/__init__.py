"""JPEG: grey, RGB and CMYK. An embedded preview is not a frame."""

from __future__ import annotations

import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tvcli.errors import InputError
from tvcli.files.formats import pillow
from tvcli.files.formats.exif import exif_dpi, upright_exif
from tvcli.files.formats.exif.orientation import turn, turned_shape, upright
from tvcli.files.formats.jpeg import segments
from tvcli.files.formats.jpeg.appended import index_segment, with_appended
from tvcli.files.formats.jpeg.quantisation import read_quantisation
from tvcli.files.formats.jpeg.segments import APP0, APP1, APP2, END, START
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile
from tvcli.layout import Layout

_DEFAULT_QUALITY = 95
_SUBSAMPLINGS = {(1, 2): 1, (1, 4): 1, (2, 2): 2}  # by rows and columns: the nearest that Pillow writes
_FRAME_HEADERS, _PROGRESSIVE = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}, (0xC2, 0xCA)


class _Jpeg:
    """A file whose header has been checked, and whose metadata is set aside."""

    def __init__(self, source: InputFile) -> None:
        stream, frame_header = source.read(), b""
        self.segments: list[segments.Segment] = []
        kept, cursor = [], 0  # stray bytes are kept too, for the decoder to judge
        for marker, start, stop in segments.walk(stream):
            body = stream[start + 4 : stop]
            self.segments.append((marker, body))
            if marker in _FRAME_HEADERS:
                frame_header, self.progressive = body, marker in _PROGRESSIVE
            if not segments.is_for_decoder(marker, body):
                kept.append(stream[cursor:start])
                cursor = stop
        end = stream.find(END, stop)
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
        self.frame_header = frame_header
        self.end = end + len(self.content) - len(stream)
        self.shape = plain_shape(1, self.height, self.width, samples)
        self.metadata = with_appended(segments.read_metadata(self.segments), stream, end + len(END))

    def decode(self, content: bytes) -> tuple[np.ndarray, dict[str, Any]]:
        with pillow.opened(content, self.width, self.height) as plugin:
            return next(plugin.iter()), plugin.metadata(index=0)

    def ends_early(self, pixels: np.ndarray) -> bool:
        """libjpeg paints missing blocks mid-grey. They were missing if further data changes the picture."""
        if self.progressive or not np.isin(pixels[-1, -1], (127, 128)).all():
            return False
        padded = self.content[: self.end] + bytes(range(1, 255)) + END
        return not np.array_equal(pixels, self.decode(padded)[0])


def peek(source: InputFile) -> Header:
    jpeg = source.parsed(_Jpeg)
    return turned_shape(jpeg.shape, 0, upright_exif(jpeg.metadata.exif)[1]), np.dtype(np.uint8)


def read(source: InputFile, lazy: bool) -> Image:
    jpeg = source.parsed(_Jpeg)
    inks = jpeg.shape[2:] == (4,)
    layout = Layout("YXS", "cmyk", full_scale=255.0) if inks else plain_layout(jpeg.shape, np.uint8)
    source.check_limit(jpeg.shape, layout.axes)
    pixels, info = jpeg.decode(jpeg.content)
    if jpeg.ends_early(pixels):
        raise source.truncated()
    dpi, exif = info.get("dpi", (0, 0)), jpeg.metadata.exif or b""
    metadata = replace(
        jpeg.metadata,
        icc=info.get("icc_profile"),
        dpi=(float(dpi[0]), float(dpi[1])) if min(dpi) > 0 else exif_dpi(exif),
    )
    orientation = upright_exif(exif)[1]
    if metadata.gain_map and orientation != 1:
        metadata = _with_turned_gain_map(metadata, replace(source, content=metadata.gain_map), orientation)
    quantisation = read_quantisation(jpeg.segments, jpeg.frame_header, orientation)
    return upright(Image(pixels, layout, "jpeg", metadata, quantisation))


def _with_turned_gain_map(metadata: Metadata, gain_map: InputFile, orientation: int) -> Metadata:
    """The gain map lies as the stored pixels do, so it turns with them."""
    try:
        with gain_map.decoding():
            jpeg = _Jpeg(gain_map)
            gain_map.check_limit(jpeg.shape[:2], "YX")
            pixels = turn(jpeg.decode(jpeg.content)[0], 0, orientation)
    except InputError:
        return replace(metadata, gain_map=None).without("the damaged HDR gain map")
    header = b"".join(segments.pack(*one) for one in jpeg.segments if one[0] in (APP1, APP2))
    head, rest = _encode(pixels, quality=_DEFAULT_QUALITY)
    return replace(metadata, gain_map=head + header + rest)


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    metadata = image.metadata
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[image.layout.colour]
    options: dict[str, Any] = {"mode": mode, "icc_profile": metadata.icc}
    options |= {"dpi": tuple(min(dpi, 65535) for dpi in metadata.dpi)} if metadata.dpi else {}
    if tables := metadata.jpeg_tables:
        options["qtables"] = tables.steps.reshape(-1, 64).astype(int).tolist()
        options["subsampling"] = _SUBSAMPLINGS.get(tables.subsampling, 0)
    else:
        options["quality"] = quality or _DEFAULT_QUALITY
    head, rest = _encode(image.array(), **options)
    # The input's Huffman codes may have been fitted. Pillow fits them only within a byte for each pixel.
    if tables and len(rest) < image.shape[0] * image.shape[1]:
        head, rest = _encode(image.array(), optimize=True, **options)
    header, warnings = segments.pack_metadata(metadata)
    if tables and np.mod(tables.corner, np.multiply(tables.subsampling, 8)).any():
        warnings.append(
            "turning it upright moved its JPEG blocks, so all were rounded anew; --quality 95 loses less"
        )
    head += header
    if metadata.gain_map:
        head += metadata.gain_map_segments
        head += index_segment(len(head), len(rest), len(metadata.gain_map))
    file.writelines([head, rest, metadata.gain_map or b"", metadata.video or b""])
    return warnings


def _encode(pixels: np.ndarray, subsampling: int = 0, **options: Any) -> tuple[bytes, bytes]:
    """A file, cut where metadata goes."""
    stream = pillow.encode(pixels, ".jpg", subsampling=subsampling, **options)
    marker, _, stop = next(segments.walk(stream))
    cut = stop if marker == APP0 else len(START)
    return stream[:cut], stream[cut:]
