"""JPEG: grey, RGB and CMYK. An embedded preview is not a frame."""

from __future__ import annotations

import io
import warnings
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from tvcli.files.exif import parse_exif, upright_exif
from tvcli.files.orientation import turned_shape, upright
from tvcli.files.picture import Header, Metadata, Picture, plain_layout, plain_shape
from tvcli.files.source import Source
from tvcli.files.units import positive
from tvcli.layout import Layout

warnings.filterwarnings("ignore", module=r"PIL\.")  # about damaged EXIF, which spoils no pixel

_DEFAULT_QUALITY = 95
_END = b"\xff\xd9"
_IPTC_RESOURCE, _X_RESOLUTION = 0x0404, 282
_LARGEST_BLOCK = 65500  # a segment holds 65533 bytes, with the block's label


class _Jpeg:
    """Pillow's JPEG reader, made directly: Image.open refuses large scans, and takes previews for frames."""

    def __init__(self, source: Source) -> None:
        self.content = source.read()
        stream = io.BytesIO(self.content)
        try:
            self.image = JpegImageFile(stream)
        except (SyntaxError, OSError) as error:
            if stream.tell() >= len(self.content):
                raise source.truncated() from error
            if "cannot handle" in str(error):
                raise source.refusal("only 8-bit JPEG is read; convert it to TIFF or PNG") from error
            raise
        self.end = self.content.find(_END, stream.tell())
        if self.end < 0:
            raise source.truncated()
        width, height = self.image.size
        source.check_claim(width, height, width * height / 512, len(self.content))  # a bit for each 8x8 block
        self.shape = plain_shape(1, height, width, len(self.image.getbands()))

    def ends_early(self, pixels: np.ndarray) -> bool:
        """libjpeg paints missing blocks mid-grey. They were missing if further data changes the picture."""
        if self.image.info.get("progressive") or not np.isin(pixels[-1, -1], (127, 128)).all():
            return False
        padded = self.content[: self.end] + bytes(range(1, 255)) + _END
        return not np.array_equal(pixels, np.asarray(JpegImageFile(io.BytesIO(padded))))


def peek(source: Source) -> Header:
    jpeg = _Jpeg(source)
    return turned_shape(jpeg.shape, 0, upright_exif(jpeg.image.info.get("exif"))[1]), np.dtype(np.uint8)


def read(source: Source, lazy: bool) -> Picture:
    jpeg = _Jpeg(source)
    inks = jpeg.image.mode == "CMYK"
    layout = Layout("YXS", "cmyk", full_scale=255.0) if inks else plain_layout(jpeg.shape, np.uint8)
    source.check_limit(jpeg.shape, layout.axes)
    pixels = np.array(jpeg.image)
    if jpeg.ends_early(pixels):
        raise source.truncated()
    return upright(Picture(pixels, layout, "jpeg", _metadata(jpeg.image.info)))


def _metadata(info: dict[Any, Any]) -> Metadata:
    exif = info.get("exif", b"").removeprefix(b"Exif\0\0")
    # Pillow makes up 72 dpi when neither place states a resolution.
    stated = info.get("jfif_unit") in (1, 2) or _X_RESOLUTION in parse_exif(exif).entries
    across, down = map(positive, info.get("dpi", (0, 0)))
    return Metadata(
        icc=info.get("icc_profile"),
        exif=exif or None,
        xmp=info.get("xmp"),
        iptc=info.get("photoshop", {}).get(_IPTC_RESOURCE),
        comment=info.get("comment"),
        dpi=(across, down) if stated and across and down else None,
    )


def write(file: BinaryIO, picture: Picture, quality: int | None) -> list[str]:
    pixels, metadata = picture.array(), picture.metadata
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[picture.layout.colour]
    image = Image.frombuffer(mode, pixels.shape[1::-1], pixels, "raw", mode, 0, 1)
    blocks = {
        "exif": ("EXIF", metadata.exif and b"Exif\0\0" + metadata.exif),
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
    encoded = io.BytesIO()  # given a real file, Pillow writes past Python and hides why a write failed
    image.save(
        encoded,
        "JPEG",
        quality=quality or _DEFAULT_QUALITY,
        subsampling=0,
        icc_profile=metadata.icc,
        **options,
    )
    file.write(encoded.getbuffer())
    return [f"JPEG cannot hold {blocks[key][0]} of over 64 kB" for key in oversized]


def _iptc_segment(records: bytes) -> bytes:
    """An APP13 segment with one Photoshop resource."""
    resource = b"8BIM" + _IPTC_RESOURCE.to_bytes(2) + bytes(2) + len(records).to_bytes(4) + records
    body = b"Photoshop 3.0\0" + resource + bytes(len(records) % 2)
    return b"\xff\xed" + min(len(body) + 2, 65535).to_bytes(2) + body
