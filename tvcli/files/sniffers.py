"""Tests for the formats that a magic number does not settle. None needs its format's library."""

from __future__ import annotations

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tvcli.errors import InputError
from tvcli.files.input import InputFile
from tvcli.files.registry import codec, format_of_suffix, split_name
from tvcli.files.zarr_tree import is_zarr_store

if TYPE_CHECKING:
    from tvcli.files.formats.exif import Directory

# The stamp after the preamble or, in a bare data set, one of the elements that come first.
_DICOM = rb".{128}DICM|\x08\0[\0\x05\x08\x16]\0(UL|CS|UI|[\x04-\x40]\0\0\0)|\0\x08\0[\0\x05\x08](UL|CS)"
# Canon's three kinds, Fujifilm, Olympus, Panasonic, Minolta and Phase One.
_RAW = rb"....ftypcrx |II\*\0....CR|II....HEAPCCDR|FUJIFILM|IIR[OS]|MMOR|IIU\0|\0MRM|(II\*\0|MM\0\*)....(IIII|MMMM)"
_COMPRESSION, _PHOTOMETRIC, _SUB_DIRECTORIES = 259, 262, 330
_RAW_TAGS = {28672, 34310, 40976, 50706}  # Sony's, Leaf's, Samsung's, and DNG's version
_MOSAIC_PATTERN, _SAMPLES = 33422, 277
_RAW_VALUES = {_PHOTOMETRIC: (32803, 34892), _COMPRESSION: (32767, 32769, 32770, 32772, 34713, 65535)}
_FITS_HEADERS = 100 * 2880  # bytes in which the first extension's header is looked for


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


def is_dicom(source: InputFile) -> bool:
    if isinstance(source.content, Path) and source.is_folder:
        return is_dicom_series(source.content)
    return bool(re.match(_DICOM, source.head, re.DOTALL))


def is_dicom_file(path: Path) -> bool:
    """A DICOMDIR only lists other files."""
    with suppress(OSError):
        if path.is_file() and path.name.upper() != "DICOMDIR":
            with path.open("rb") as file:
                return bool(re.match(_DICOM, file.read(132), re.DOTALL))
    return False


def dicom_files(folder: Path) -> list[Path]:
    """A folder's DICOM files, or none if it holds other pictures too. One that only its suffix tells is among them."""
    try:
        paths = [folder / name for name in sorted(os.listdir(folder)) if not name.startswith(".")]
    except OSError:
        return []
    formats = {path: format_of_suffix(split_name(path)[1]) for path in paths}
    if set(formats.values()) - {None, "dicom"}:
        return []
    return [path for path, format in formats.items() if (format and path.is_file()) or is_dicom_file(path)]


def is_dicom_series(folder: Path) -> bool:
    """Whether a folder's pictures are all DICOM, and not each a series of its own."""
    if is_zarr_store(folder) or len(paths := dicom_files(folder)) < 2:
        return False
    try:
        return codec("dicom").share_a_series(paths)
    except InputError:  # without pydicom the folder is one input, so that the way to install it is told once
        return True
