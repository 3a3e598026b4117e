"""Windows bitmaps. Pillow reads them; they are written here, since Pillow's lose alpha and the profile."""

from __future__ import annotations

import io
import struct
from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from tvcli.errors import InputError
from tvcli.files.picture import INCHES_PER_METRE, Header, Metadata, Picture, plain_layout, plain_shape
from tvcli.files.source import Source

_FILE_HEADER, _INFO_HEADER = struct.Struct("<2sI4xI"), struct.Struct("<IiiHHIIiiI4x")
_VERSION_5 = struct.Struct("<4I4s48xIII4x")  # masks, colour space, intent, and the profile's place and size
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_RUN_LENGTH, _BIT_FIELDS, _PERCEPTUAL = (1, 2), 3, 4
_GREYS = bytes(level for grey in range(256) for level in (grey, grey, grey, 0))


def _open(source: Source, content: bytes) -> tuple[BmpImageFile, str, tuple[int, ...]]:
    """The undecoded picture, with the mode and shape that it is shown in."""
    if len(content) < _FILE_HEADER.unpack_from(content)[2]:
        raise source.truncated()
    image = BmpImageFile(io.BytesIO(content))
    tile = image.tile[0]
    run_length = image.info["compression"] in _RUN_LENGTH
    needed = image.width * image.height / 32768 if run_length else tile.args[1] * image.height - 3  # type: ignore[index, operator]
    source.check_claim(image.width, image.height, needed, len(content) - tile.offset)
    mode = {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
    return image, mode, plain_shape(1, image.height, image.width, len(mode))


def peek(source: Source) -> Header:
    return _open(source, source.read())[2], np.dtype(np.uint8)


def read(source: Source, lazy: bool) -> Picture:
    content = source.read()
    image, mode, shape = _open(source, content)
    layout = plain_layout(shape, np.uint8)
    source.check_limit(shape, layout.axes)
    dpi = image.info.get("dpi", (0, 0))
    metadata = Metadata(icc=_profile(content[_FILE_HEADER.size :]), dpi=dpi if min(dpi) > 0 else None)
    return Picture(np.array(image if image.mode == mode else image.convert(mode)), layout, "bmp", metadata)


def _profile(bitmap: bytes) -> bytes | None:
    if int.from_bytes(bitmap[:4], "little") < _INFO_HEADER.size + _VERSION_5.size:
        return None
    *_, space, _, start, size = _VERSION_5.unpack_from(bitmap, _INFO_HEADER.size)
    return bitmap[start : start + size] if space == _EMBEDDED and 0 < size <= len(bitmap) - start else None


def write(file: BinaryIO, picture: Picture, quality: int | None) -> list[str]:
    pixels, profile, alpha = np.atleast_3d(picture.array()), picture.metadata.icc or b"", picture.layout.alpha
    height, width, samples = pixels.shape
    order = {1: [0], 2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[samples]
    rows = np.zeros((height, -(-width * len(order) // 4) * 4), np.uint8)
    rows[:, : width * len(order)] = pixels[::-1, :, order].reshape(height, -1)
    palette = _GREYS if samples == 1 else b""
    header_size = _INFO_HEADER.size + _VERSION_5.size * bool(alpha or profile)
    start = _FILE_HEADER.size + header_size + len(palette)
    if start + rows.size + len(profile) >= 1 << 32:
        raise InputError("BMP cannot hold more than 4 GB; write a .tif or .npy file")
    across, down = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in picture.metadata.dpi or (0, 0))
    file.write(_FILE_HEADER.pack(b"BM", start + rows.size + len(profile), start))
    storage = (8 * len(order), _BIT_FIELDS * alpha, rows.size)
    file.write(_INFO_HEADER.pack(header_size, width, height, 1, *storage, across, down, len(palette) // 4))
    if alpha or profile:
        place = (start - _FILE_HEADER.size + rows.size) * bool(profile)
        masks = (0xFF0000, 0xFF00, 0xFF, 0xFF000000 * alpha)
        file.write(_VERSION_5.pack(*masks, _EMBEDDED if profile else _SRGB, _PERCEPTUAL, place, len(profile)))
    for part in (palette, rows.data, profile):
        file.write(part)
    return []
