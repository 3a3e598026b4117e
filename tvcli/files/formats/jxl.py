"""JPEG XL, still and animated. The codestream has the profile and orientation, and boxes have EXIF and XMP."""

from __future__ import annotations

from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from tvcli.errors import InputError
from tvcli.files.formats import deep_colour, libjxl
from tvcli.files.formats.boxes import box, boxes, find_record, record_box
from tvcli.files.formats.exif.orientation import upright_xmp
from tvcli.files.formats.picture import Picture
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile

_SIGNATURE = box(b"JXL ", b"\r\n\x87\n")
_LARGEST_BOX = 1 << 24  # of metadata, once decompressed
_PROFILE_MAKER, _PROFILE_SPACE = slice(4, 8), slice(16, 20)
_PRIMARIES = {1: 1, 2: 1, 9: 9, 12: 11}  # JPEG XL's codes by H.273's. Its P3 has the white of Display P3
_TRANSFERS = {1: 1, 2: 13, 6: 1, 8: 8, 13: 13, 14: 1, 15: 1, 16: 16, 17: 17, 18: 18}
_CODECS: Any = imagecodecs  # only its later releases have jpegxl_info, and take colour codes
_TOO_OLD = "JPEG XL needs a later imagecodecs on this system; on Python 3.12 or later, run: pip install -U imagecodecs"


def _described_by_imagecodecs(content: bytes) -> libjxl.Description | None:
    """Read the headers with imagecodecs. Return None where libjxl knows more: animation, alpha or lossy colour."""
    if not hasattr(_CODECS, "jpegxl_info"):
        return None
    info = _CODECS.jpegxl_info(content, keeporientation=True)
    if info["planar"] or (libjxl.AVAILABLE and (info["animation"] or info["extrachannels"] or info["xyb"])):
        return None
    frames, stated = info["frames"], (int(info["primaries"] or 1), int(info["transfer"] or 0))
    codes = stated if info["whitepoint"] == _CODECS.JPEGXL.WHITE_POINT.D65 else None
    return libjxl.Description(
        (frames, *info["shape"][frames > 1 :], 1)[:4],
        32 if info["dtype"].kind == "f" else info["bitspersample"],
        int(info["orientation"]),
        any(kind != _CODECS.JPEGXL.CHANNEL.ALPHA for kind in info["extrachannels"]),
        None if codes == deep_colour.SRGB else info["iccprofile"],
        codes,
        converted=False,
    )


def _cicp(codes: tuple[int, int] | None) -> tuple[int, int] | None:
    """Convert JPEG XL's colour codes to H.273's. Return None for sRGB, and for codes with no equivalent."""
    primaries = {own: code for code, own in reversed(_PRIMARIES.items())}
    if codes and codes[0] in primaries and codes[1] in _TRANSFERS.values():
        return deep_colour.stated_cicp(primaries[codes[0]], codes[1])
    return None


class _Jxl(Picture):
    """What the headers and boxes say."""

    def __init__(self, source: InputFile) -> None:
        self.content = source.read()
        found = list(boxes(self.content)) if self.content.startswith(_SIGNATURE) else []
        named = dict(found)
        for kind, body in found:
            if kind == b"brob" and body[:4] in (b"Exif", b"xml "):
                named[body[:4]] = bytes(imagecodecs.brotli_decode(body[4:], out=_LARGEST_BOX))
        plain = _described_by_imagecodecs(self.content)
        if not (plain or libjxl.AVAILABLE):
            raise source.refusal(_TOO_OLD)
        described = plain or libjxl.decode(self.content)
        self.plain, self.bits = bool(plain), described.bits
        frames, bits, exif = described.shape[0], described.bits, named.get(b"Exif", b"")
        if described.icc and described.icc[_PROFILE_SPACE] == b"CMYK":
            raise source.refusal("CMYK in JPEG XL is not read; save it as TIFF")
        lost = {
            "the HDR gain map": b"jhgm" in named,
            "the ICC profile (the colours were converted to sRGB)": described.converted,
            "the content credentials": b"jumb" in named,
            "the extra channels, such as depth": described.other_channels,
            "the frame durations": frames > 1 and not described.durations,
        }
        metadata = Metadata(
            icc=described.icc,
            exif=exif[4 + int.from_bytes(exif[:4]) :],  # it begins with an offset
            xmp=upright_xmp(named.get(b"xml ")),
            cicp=_cicp(described.codes),
            bits=bits if 8 < bits < 16 else None,
            durations=described.durations * (frames > 1),
            plays=described.plays if frames > 1 else None,
            provenance=find_record(found),
        ).without(*(name for name, there in lost.items() if there))
        dtype = np.float32 if bits > 16 else np.uint16 if bits > 8 else np.uint8
        super().__init__(described.shape, dtype, metadata, described.orientation)

    def decode(self, source: InputFile) -> Image:
        if self.plain:
            pixels = imagecodecs.jpegxl_decode(self.content, keeporientation=True).astype(
                self.dtype, copy=False
            )
            if self.dtype.kind == "u":
                pixels = deep_colour.rescaled(pixels, (1 << self.bits) - 1, 8 * self.dtype.itemsize)
        else:
            pixels = np.empty(self.sides, self.dtype)
            libjxl.decode(self.content, pixels)
            if bits := self.metadata.bits:  # libjxl stretches in float32, and is sometimes one off
                pixels = deep_colour.stretched(deep_colour.rescaled(pixels, 65535, bits), bits)
        return Image(pixels, self.layout, "jxl", self.metadata)


peek, read = _Jxl.peek, _Jxl.read


def _encode(image: Image, quality: int) -> tuple[bytes, list[str]]:
    """Encode the codestream. Also return the names of the metadata that it cannot hold."""
    frames, metadata = image.frames(), image.metadata
    floating = image.dtype.kind == "f"
    bits = 32 if floating else deep_colour.significant_bits(image)
    primaries, transfer = metadata.cicp or deep_colour.SRGB
    coded = primaries in _PRIMARIES and transfer in _TRANSFERS
    codes = (_PRIMARIES[primaries], _TRANSFERS[transfer]) if coded else deep_colour.SRGB
    fitting = b"RGB " if image.layout.colour == "rgb" else b"GRAY"
    icc = metadata.icc if metadata.icc and metadata.icc[_PROFILE_SPACE] == fitting else None
    lost: dict[str, Any] = {
        "an ICC profile for other colours": metadata.icc and not icc,
        "these CICP codes": not coded,
    }
    if coded and metadata.cicp and icc and icc[_PROFILE_MAKER] == b"jxl ":  # it only repeats the codes
        icc = None
    if libjxl.AVAILABLE and (icc or len(frames) > 1 or floating or not hasattr(_CODECS, "jpegxl_info")):
        if not floating:
            frames = deep_colour.rescaled(frames, image.layout.full_scale, 8 * image.dtype.itemsize)
        timing = metadata.timing(len(frames)), metadata.plays or 0
        stream = libjxl.encode(np.ascontiguousarray(frames), bits, icc, codes, *timing, quality)
    elif hasattr(_CODECS, "jpegxl_info"):
        lost |= {"the ICC profile on this system": icc, "the frame durations on this system": len(frames) > 1}
        if not floating:
            frames = deep_colour.rescaled(frames, image.layout.full_scale, bits)
        options = {"primaries": codes[0], "transfer": codes[1], "bitspersample": None if floating else bits}
        options |= {"lossless": True} if quality == 100 else {"level": quality}
        frames = frames.reshape(*frames.shape[:3], -1)
        stream = bytes(
            _CODECS.jpegxl_encode(frames if len(frames) > 1 else frames[0], effort=libjxl.EFFORT, **options)
        )
    else:
        raise InputError(_TOO_OLD)
    return stream, [name for name, there in lost.items() if there]


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    (stream, lost), metadata = _encode(image, quality or 100), image.metadata
    if stream.startswith(_SIGNATURE):  # libjxl adds a container where it must state a higher level
        parts = list(boxes(stream))
    else:
        parts = [*boxes(_SIGNATURE), (b"ftyp", b"jxl \0\0\0\0jxl "), (b"jxlc", stream)]
    parts += [(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
    parts += [(b"xml ", metadata.xmp)] if metadata.xmp else []
    file.writelines([*(box(kind, body) for kind, body in parts), record_box(metadata.provenance)])
    return [f"JPEG XL cannot hold {name}" for name in lost]
