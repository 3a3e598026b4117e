"""JPEG: grey, RGB and CMYK. An embedded preview is not a frame."""

from __future__ import annotations

import io
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from tvcli.errors import InputError
from tvcli.files.formats import pillow
from tvcli.files.formats.exif import parse_exif, read_dpi
from tvcli.files.formats.exif.orientation import stored_window, turn
from tvcli.files.formats.jpeg import segments
from tvcli.files.formats.jpeg.appended import index_segment, with_appended
from tvcli.files.formats.jpeg.segments import APP0, APP1, APP2, END, START
from tvcli.files.formats.picture import Picture
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile
from tvcli.layout import Quantisation

_DEFAULT_QUALITY = 95
_SUBSAMPLINGS = {(1, 2): 1, (1, 4): 1, (2, 2): 2}  # by rows and columns: the nearest that Pillow writes
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


class _Jpeg(Picture):
    """A file whose header has been checked, and whose metadata is set aside."""

    def __init__(self, source: InputFile) -> None:
        stream, frame_header = source.read(), b""
        self.segments: list[segments.Segment] = []
        kept, cursor = [], 0  # stray bytes are kept too, for the decoder to judge
        for marker, start, stop in segments.walk(stream):
            body = stream[start + 4 : stop]
            self.segments.append((marker, body))
            if marker in _FRAME_HEADERS:
                frame_header = body
            if not segments.is_for_decoder(marker, body):
                kept.append(stream[cursor:start])
                cursor = stop
        end = stream.find(END, stop)
        if end < 0:
            raise source.truncated()
        if len(frame_header) < 6:
            raise source.damaged("it has no header")
        bits, height, width, samples = struct.unpack_from(">BHHB", frame_header)
        if bits != 8 or samples not in (1, 3, 4):
            raise source.refusal("only 8-bit grey, RGB or CMYK JPEG is read; convert it to TIFF or PNG")
        source.check_claim(width, height, width * height / 512, len(stream))  # a bit a block
        self.content = b"".join([*kept, memoryview(stream)[cursor:]])
        self.end = end + len(self.content) - len(stream)
        self.header = JpegImageFile(io.BytesIO(self.content))
        metadata = with_appended(segments.read_metadata(self.segments), stream, end + len(END))
        dpi = self.header.info.get("dpi", (0, 0))
        dpi = (float(dpi[0]), float(dpi[1])) if min(dpi) > 0 else read_dpi(parse_exif(metadata.exif or b""))
        metadata = replace(metadata, icc=self.header.info.get("icc_profile"), dpi=dpi)
        super().__init__((1, height, width, samples), np.uint8, metadata)

    def decode(self, source: InputFile) -> Image:
        pixels, layout, metadata = pillow.decode(self.content, self.sides), self.layout, self.metadata
        if self._ends_early(pixels):
            raise source.truncated()
        if self.header.mode == "CMYK":
            layout = replace(layout, colour="cmyk", alpha=False)
        if metadata.gain_map and self.orientation != 1:
            metadata = _with_turned_gain_map(
                metadata, replace(source, content=metadata.gain_map), self.orientation
            )
        return Image(pixels, layout, "jpeg", metadata, _quantisation(self.header, self.orientation))

    def _ends_early(self, pixels: np.ndarray) -> bool:
        """libjpeg paints missing blocks mid-grey. They were missing if further data changes the picture."""
        if "progressive" in self.header.info or not np.isin(pixels[0, -1, -1], (127, 128)).all():
            return False
        padded = self.content[: self.end] + bytes(range(1, 255)) + END
        return not np.array_equal(pixels, pillow.decode(padded, self.sides))


peek, read = _Jpeg.peek, _Jpeg.read


def _quantisation(header: JpegImageFile, orientation: int) -> Quantisation | None:
    """Give the tables and blocks of the upright picture, if it is Y, or Y, Cb and Cr with Y at full size."""
    names, across, down, used = zip(*header.layer, strict=True)
    stored_as_rgb = bytes(names) == b"RGB" or (len(used) == 3 and header.info.get("adobe_transform") == 0)
    if len(used) not in (1, 3) or not set(used) <= set(header.quantization) or stored_as_rgb:
        return None
    (rows, odd_rows), (columns, odd_columns) = divmod(down[0], down[-1]), divmod(across[0], across[-1])
    if odd_rows or odd_columns or len({*down[1:]}) > 1 or len({*across[1:]}) > 1:
        return None
    steps = np.array([header.quantization[index] for index in used], np.float32).reshape(-1, 8, 8).clip(1)
    # A side that is shown backwards has its first block at its far end.
    first = stored_window(slice(0, 1), slice(0, 1), header.height, header.width, orientation)
    corner = header.height * bool(first[0].start), header.width * bool(first[1].start)
    if orientation > 4:
        return Quantisation(steps.swapaxes(1, 2), (columns, rows), corner[::-1])
    return Quantisation(steps, (rows, columns), corner)


def _with_turned_gain_map(metadata: Metadata, gain_map: InputFile, orientation: int) -> Metadata:
    """Turn and re-encode the gain map, which is stored in the same orientation as the pixels."""
    try:
        with gain_map.decoding():
            jpeg = _Jpeg(gain_map)
            gain_map.check_limit(jpeg.shape[:2], "YX")
            pixels = turn(pillow.decode(jpeg.content, jpeg.sides).reshape(jpeg.shape), 0, orientation)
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
    """Encode a file, and return its bytes before and after the place for metadata."""
    stream = pillow.encode(pixels, ".jpg", subsampling=subsampling, **options)
    marker, _, stop = next(segments.walk(stream))
    cut = stop if marker == APP0 else len(START)
    return stream[:cut], stream[cut:]
