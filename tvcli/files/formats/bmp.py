"""Windows bitmaps, with the alpha and the profile of their version 5 header."""

from __future__ import annotations

import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tvcli.errors import InputError
from tvcli.files.formats import pillow
from tvcli.files.formats.picture import Picture
from tvcli.files.image import INCHES_PER_METRE, Image, Metadata
from tvcli.files.input import InputFile

_FILE_HEADER, _INFO_HEADER = struct.Struct("<2sI4xI"), struct.Struct("<IiiHHI20s")
_OS2_HEADER = struct.Struct("<IHHHH")
_VERSION_5 = struct.Struct("<4I4s48xIII4x")  # masks, colour space, intent, and the profile's place and size
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_RUN_LENGTH, _BIT_FIELDS, _ALPHA_FIELDS, _PERCEPTUAL = (1, 2), 3, 6, 4
_HEADERS = 1 << 19  # bytes that hold the headers and any palette
_MASKS = _FILE_HEADER.size + _INFO_HEADER.size  # their position


class _Bmp(Picture):
    """What the headers say, once it is known to fit the file. Pillow allocates before it finds out."""

    def __init__(self, source: InputFile) -> None:
        head = source.read(_HEADERS)
        self.start = _FILE_HEADER.unpack_from(head)[2]
        if source.size < self.start:
            raise source.truncated()
        if head[_FILE_HEADER.size] == _OS2_HEADER.size:
            info: tuple[Any, ...] = (*_OS2_HEADER.unpack_from(head, _FILE_HEADER.size), 0, bytes(20))
        else:
            info = _INFO_HEADER.unpack_from(head, _FILE_HEADER.size)
        length, width, height, _, bits, compression, rest = info
        if compression in (4, 5) or bits in (2, 64):
            what = {4: "JPEG or OS/2 data", 5: "PNG data"}.get(compression, f"{bits}-bit pixels")
            raise source.refusal(f"a BMP of {what} is not read; convert it to PNG or TIFF")
        self.upwards, height = height > 0, abs(height)
        self.strides = -(-width * bits // 32) * 4, bits // 8
        row_bytes = width / 32768 if compression in _RUN_LENGTH else self.strides[0]
        source.check_claim(width, height, row_bytes * height - 3, source.size - self.start)
        self.masks, self.mode = [], ""
        if length >= _INFO_HEADER.size and compression in (_BIT_FIELDS, _ALPHA_FIELDS) and bits in (16, 32):
            alpha = length >= _INFO_HEADER.size + 16 or compression == _ALPHA_FIELDS
            self.masks = _masks(head, bits, alpha)
        if not self.masks:
            mode = pillow.header(head, width, height)["mode"]
            self.mode = {"1": "L", "P": "RGB"}.get(mode, mode)
        dtype = np.uint16 if any(mask.bit_count() > 8 for mask in self.masks) else np.uint8
        across, down = (dots / INCHES_PER_METRE for dots in struct.unpack_from("<4xii", rest))
        metadata = Metadata(dpi=(across, down) if min(across, down) > 0 else None)
        super().__init__((1, height, width, len(self.masks or self.mode)), dtype, metadata)

    def decode(self, source: InputFile) -> Image:
        content = source.read()
        pixels = self._unmask(content) if self.masks else pillow.decode(content, self.sides, self.mode)
        return Image(
            pixels, self.layout, "bmp", replace(self.metadata, icc=_profile(content[_FILE_HEADER.size :]))
        )

    def _unmask(self, content: bytes) -> np.ndarray:
        """Stretch each channel to the type's full scale. Pillow knows only a few arrangements."""
        words = np.ndarray(self.shape[:2], f"<u{self.strides[1]}", content, self.start, self.strides)
        pixels = np.zeros(self.shape, self.dtype)
        for channel, mask in enumerate(self.masks):
            if mask:
                shift = mask.bit_length() - min(mask.bit_count(), 16)
                levels = np.arange((mask >> shift) + 1) * np.iinfo(self.dtype).max // (mask >> shift)
                pixels[..., channel] = levels.astype(self.dtype)[(words & mask) >> shift]
        return pixels[::-1] if self.upwards else pixels


peek, read = _Bmp.peek, _Bmp.read


def _masks(head: bytes, bits: int, alpha: bool) -> list[int]:
    """Read which bits of a pixel are red, green, blue and perhaps alpha."""
    masks = [mask & (1 << bits) - 1 for mask in struct.unpack_from(f"<{3 + alpha}I", head, _MASKS)]
    if any("0" in f"{mask:b}".strip("0") for mask in masks):
        raise ValueError("a channel's bits are not side by side")
    return masks[:3] + [mask for mask in masks[3:] if mask] if any(masks) else []


def _profile(bitmap: bytes) -> bytes | None:
    if int.from_bytes(bitmap[:4], "little") < _INFO_HEADER.size + _VERSION_5.size:
        return None
    *_, space, _, start, size = _VERSION_5.unpack_from(bitmap, _INFO_HEADER.size)
    return bitmap[start : start + size] if space == _EMBEDDED and 0 < size <= len(bitmap) - start else None


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    pixels, profile, alpha = image.array(), image.metadata.icc or b"", image.layout.alpha
    if alpha and pixels.shape[-1] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    if pixels.size + 3 * len(pixels) + len(profile) + 2048 >= 1 << 32:  # with padding, headers and palette
        raise InputError("BMP cannot hold more than 4 GB; write a .tif or .npy file")
    dpi = tuple(min(dpi, 2**30 / INCHES_PER_METRE) for dpi in image.metadata.dpi or (0, 0))
    content = pillow.encode(pixels, ".bmp", dpi=dpi)
    file.writelines(_as_version_5(content, alpha, profile) if alpha or profile else [content])
    return []


def _as_version_5(content: bytes, alpha: bool, profile: bytes) -> list[bytes]:
    """Pillow writes only the short header, under which readers ignore alpha and there is no profile."""
    magic, size, start = _FILE_HEADER.unpack_from(content)
    _, *geometry, _, rest = _INFO_HEADER.unpack_from(content, _FILE_HEADER.size)
    size, start = size + _VERSION_5.size, start + _VERSION_5.size
    masks, place = (0xFF0000, 0xFF00, 0xFF, 0xFF000000 * alpha), (size - _FILE_HEADER.size) * bool(profile)
    return [
        _FILE_HEADER.pack(magic, size + len(profile), start),
        _INFO_HEADER.pack(_INFO_HEADER.size + _VERSION_5.size, *geometry, _BIT_FIELDS * alpha, rest),
        _VERSION_5.pack(*masks, _EMBEDDED if profile else _SRGB, _PERCEPTUAL, place, len(profile)),
        content[_FILE_HEADER.size + _INFO_HEADER.size :],
        profile,
    ]
