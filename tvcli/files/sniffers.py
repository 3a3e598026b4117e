"""Tests for the formats that a magic number does not settle. None needs its format's library."""

from __future__ import annotations

import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tvcli.files.input import InputFile
from tvcli.files.zarr_tree import is_zarr_store

if TYPE_CHECKING:
    from tvcli.files.formats.exif import Directory

# Canon's three kinds, Fujifilm, Olympus, Panasonic, Minolta and Phase One.
_RAW = rb"....ftypcrx |II\*\0....CR|II....HEAPCCDR|FUJIFILM|IIR[OS]|MMOR|IIU\0|\0MRM|(II\*\0|MM\0\*)....(IIII|MMMM)"
_COMPRESSION, _PHOTOMETRIC, _SUB_DIRECTORIES = 259, 262, 330
_RAW_TAGS = {28672, 34310, 40976, 50706}  # Sony's, Leaf's, Samsung's, and DNG's version
_MOSAIC_PATTERN, _SAMPLES = 33422, 277
_RAW_VALUES = {_PHOTOMETRIC: (32803, 34892), _COMPRESSION: (32767, 32769, 32770, 32772, 34713, 65535)}
_FITS_HEADERS = 100 * 2880  # bytes in which the first extension's header is looked for


def is_zarr(source: InputFile) -> bool:
    return isinstance(source.content, Path) and is_zarr_store(source.content)


def is_gzipped(source: InputFile, pattern: bytes) -> bool:
    """Whether the file is a gzip stream whose content begins as the pattern says."""
    if source.head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(source.read(1 << 16), 512)
            return bool(re.match(pattern, head, re.DOTALL))
    return False


def is_tiled_fits(source: InputFile) -> bool:
    """Whether an empty primary HDU is followed by a tile-compressed image."""
    empty = re.match(rb"SIMPLE  =.{151}NAXIS   = +0", source.head, re.DOTALL)
    return bool(empty) and b"ZIMAGE  =" in source.read(_FITS_HEADERS)


def is_camera_raw(source: InputFile) -> bool:
    if re.match(_RAW, source.head, re.DOTALL):
        return True
    return source.head[:4] in (b"II*\0", b"MM\0*") and any(map(_holds_raw, tiff_directories(source)))


def _holds_raw(directory: Directory) -> bool:
    entries = directory.entries
    # A converter may copy the pattern into the developed picture.
    if _MOSAIC_PATTERN in entries and (_SAMPLES not in entries or entries[_SAMPLES].number == 1):
        return True
    return any(
        code in _RAW_TAGS or entry.number in _RAW_VALUES.get(code, ()) for code, entry in entries.items()
    )


def tiff_directories(source: InputFile) -> list[Directory]:
    """The first directory of a file that is built as a TIFF, and those below it, where raws keep the mosaic."""
    from tvcli.files.formats.exif import UNREADABLE, byte_order, read_directory

    order, found = byte_order(source.head), []
    with suppress(*UNREADABLE), source.open() as file:
        offset = int.from_bytes(source.head[4:8], "little" if order == "<" else "big")
        found.append(read_directory(file, offset, order))
        if below := found[0].entries.get(_SUB_DIRECTORIES):
            for offset in below.words[:8].tolist():
                found.append(read_directory(file, offset, order, depth=0))
    return found
