"""Windows bitmaps, with the alpha and the profile of their version 5 header."""

from __future__ import annotations

import struct
from typing import Any, BinaryIO

import numpy as np

from tvcli.errors import InputError
from tvcli.files.formats import pillow
from tvcli.files.image import INCHES_PER_METRE, Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile

_FILE_HEADER, _INFO_HEADER = struct.Struct("<2sI4xI"), struct.Struct("<IiiHHI20s")
_OS2_HEADER = struct.Struct("<IHHHH")
_VERSION_5 = struct.Struct("<4I4s48xIII4x")  # masks, colour space, intent, and the profile's place and size
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_RUN_LENGTH, _BIT_FIELDS, _PERCEPTUAL = (1, 2), 3, 4


def _size(source: InputFile, content: bytes) -> tuple[int, int]:
    """The width and height, once they are known to fit the file. Pillow allocates before it finds out."""
    start = _FILE_HEADER.unpack_from(content)[2]
    if len(content) < start:
        raise source.truncated()
    if content[_FILE_HEADER.size] == _OS2_HEADER.size:
        (_, width, height, _, bits), compression = _OS2_HEADER.unpack_from(content, _FILE_HEADER.size), 0
    else:
        _, width, height, _, bits, compression, _ = _INFO_HEADER.unpack_from(content, _FILE_HEADER.size)
    height = abs(height)  # negative if the rows run downwards
    row_bytes = width / 32768 if compression in _RUN_LENGTH else -(-width * bits // 32) * 4
    source.check_claim(width, height, row_bytes * height - 3, len(content) - start)
    return width, height


def _shown(info: dict[str, Any]) -> tuple[str, tuple[int, ...]]:
    """The mode and shape that the picture is shown in."""
    mode = {"1": "L", "P": "RGB"}.get(info["mode"], info["mode"])
    return mode, plain_shape(1, info["shape"][1], info["shape"][0], len(mode))


def peek(source: InputFile) -> Header:
    content = source.read()
    with pillow.opened(content, *_size(source, content)) as plugin:
        return _shown(plugin.metadata())[1], np.dtype(np.uint8)


def read(source: InputFile, lazy: bool) -> Image:
    content = source.read()
    size = _size(source, content)
    source.check_limit(size[::-1], "YX")
    with pillow.opened(content, *size) as plugin:
        info = plugin.metadata()
        pixels = next(plugin.iter(mode=_shown(info)[0]))
    dpi = info.get("dpi", (0, 0))
    metadata = Metadata(icc=_profile(content[_FILE_HEADER.size :]), dpi=dpi if min(dpi) > 0 else None)
    return Image(pixels, plain_layout(pixels.shape, np.uint8), "bmp", metadata)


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
