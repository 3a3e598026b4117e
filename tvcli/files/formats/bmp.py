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
_RUN_LENGTH, _BIT_FIELDS, _ALPHA_FIELDS, _PERCEPTUAL = (1, 2), 3, 6, 4
_MASKS = _FILE_HEADER.size + _INFO_HEADER.size  # their position


def _size(source: InputFile, content: bytes) -> tuple[int, int]:
    """The width and height, once they are known to fit the file. Pillow allocates before it finds out."""
    start = _FILE_HEADER.unpack_from(content)[2]
    if len(content) < start:
        raise source.truncated()
    if content[_FILE_HEADER.size] == _OS2_HEADER.size:
        (_, width, height, _, bits), compression = _OS2_HEADER.unpack_from(content, _FILE_HEADER.size), 0
    else:
        _, width, height, _, bits, compression, _ = _INFO_HEADER.unpack_from(content, _FILE_HEADER.size)
    if compression in (4, 5) or bits in (2, 64):
        what = {4: "JPEG or OS/2 data", 5: "PNG data"}.get(compression, f"{bits}-bit pixels")
        raise source.refusal(f"a BMP of {what} is not read; convert it to PNG or TIFF")
    height = abs(height)  # negative if the rows run downwards
    row_bytes = width / 32768 if compression in _RUN_LENGTH else -(-width * bits // 32) * 4
    source.check_claim(width, height, row_bytes * height - 3, len(content) - start)
    return width, height


def _masks(source: InputFile, content: bytes) -> list[int]:
    """Which bits of a pixel are red, green, blue and perhaps alpha, if the header says."""
    if content[_FILE_HEADER.size] < _INFO_HEADER.size:
        return []
    length, *_, bits, compression, _ = _INFO_HEADER.unpack_from(content, _FILE_HEADER.size)
    if compression not in (_BIT_FIELDS, _ALPHA_FIELDS) or bits not in (16, 32):
        return []
    count = 4 if length >= _INFO_HEADER.size + 16 or compression == _ALPHA_FIELDS else 3
    masks = [mask & (1 << bits) - 1 for mask in struct.unpack_from(f"<{count}I", content, _MASKS)]
    if any("0" in f"{mask:b}".strip("0") for mask in masks):
        raise source.damaged("a channel's bits are not side by side")
    return masks[:3] + [mask for mask in masks[3:] if mask] if any(masks) else []


def _masked_type(masks: list[int]) -> np.dtype:
    return np.dtype(np.uint16 if max(mask.bit_count() for mask in masks) > 8 else np.uint8)


def _unmask(content: bytes, masks: list[int]) -> np.ndarray:
    """Each channel, stretched to the type's full scale. Pillow knows only a few arrangements."""
    _, width, height, _, bits, *_ = _INFO_HEADER.unpack_from(content, _FILE_HEADER.size)
    start, strides = _FILE_HEADER.unpack_from(content)[2], (-(-width * bits // 32) * 4, bits // 8)
    words = np.ndarray((abs(height), width), f"<u{bits // 8}", content, start, strides)
    pixels = np.zeros((*words.shape, len(masks)), _masked_type(masks))
    for channel, mask in enumerate(masks):
        if mask:
            shift = mask.bit_length() - min(mask.bit_count(), 16)
            levels = np.arange((mask >> shift) + 1) * np.iinfo(pixels.dtype).max // (mask >> shift)
            pixels[..., channel] = levels.astype(pixels.dtype)[(words & mask) >> shift]
    return np.ascontiguousarray(pixels[::-1]) if height > 0 else pixels


def _shown(info: dict[str, Any]) -> tuple[str, tuple[int, ...]]:
    """The mode and shape that the picture is shown in."""
    mode = {"1": "L", "P": "RGB"}.get(info["mode"], info["mode"])
    return mode, plain_shape(1, info["shape"][1], info["shape"][0], len(mode))


def peek(source: InputFile) -> Header:
    content = source.read()
    width, height = _size(source, content)
    if masks := _masks(source, content):
        return (height, width, len(masks)), _masked_type(masks)
    with pillow.opened(content, width, height) as plugin:
        return _shown(plugin.metadata())[1], np.dtype(np.uint8)


def read(source: InputFile, lazy: bool) -> Image:
    content = source.read()
    size = _size(source, content)
    source.check_limit(size[::-1], "YX")
    if masks := _masks(source, content):
        pixels = _unmask(content, masks)
        dpi = tuple(dots / INCHES_PER_METRE for dots in struct.unpack_from("<ii", content, _MASKS - 16))
    else:
        with pillow.opened(content, *size) as plugin:
            info = plugin.metadata()
            pixels, dpi = next(plugin.iter(mode=_shown(info)[0])), info.get("dpi", (0, 0))
    metadata = Metadata(
        icc=_profile(content[_FILE_HEADER.size :]), dpi=(dpi[0], dpi[1]) if min(dpi) > 0 else None
    )
    return Image(pixels, plain_layout(pixels.shape, pixels.dtype), "bmp", metadata)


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
