"""EXIF blocks, and the TIFF directories that they are made of."""

from __future__ import annotations

import io
import struct
from contextlib import suppress
from typing import BinaryIO, Literal, NamedTuple

import numpy as np

EXIF_LABEL = b"Exif\0\0"  # before a block, in JPEG and sometimes elsewhere
ORIENTATION, EXIF_DIRECTORY, GPS_DIRECTORY, MAKER_NOTE = 274, 34665, 34853, 37500
_NESTED = (EXIF_DIRECTORY, GPS_DIRECTORY, 40965)
_THUMBNAIL_START, _THUMBNAIL_LENGTH, _STRIP_STARTS, _STRIP_LENGTHS = 513, 514, 273, 279
_RESOLUTIONS, _RESOLUTION_UNIT = (282, 283), 296
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}  # by the code of the resolution's unit
_SWAPPED_BY_A_TURN = ((256, 257), _RESOLUTIONS, (40962, 40963))  # widths with heights, and resolutions
_MICROSCOPES = (34118, 34680, 34682)  # the settings and pixel size of Zeiss's and FEI's electron microscopes
# The tags of the first directory that describe the picture, not its storage: names, camera, date, rights.
DESCRIPTIVE = (269, 271, 272, 285, 306, 315, 316, 318, 319, 18246, 18249, 33432, *range(40091, 40096),
               *_MICROSCOPES)  # fmt: skip
# By TIFF type: the bytes in a word, and the words in a value.
WORDS = {1: (1, 1), 2: (1, 1), 3: (2, 1), 4: (4, 1), 5: (4, 2), 6: (1, 1), 7: (1, 1), 8: (2, 1), 9: (4, 1),
          10: (4, 2), 11: (4, 1), 12: (8, 1), 13: (4, 1), 16: (8, 1), 17: (8, 1), 18: (8, 1)}  # fmt: skip
RATIONALS = {5: "<u4", 10: "<i4"}  # the words of each such type
_LARGEST_VALUE = 1 << 20
UNREADABLE = (struct.error, ValueError, OverflowError, OSError)
ByteOrder = Literal["<", ">"]


class Entry(NamedTuple):
    type: int
    length: int  # in values
    content: bytes  # little-endian
    position: int = 0  # of the content, where it was read

    @property
    def number(self) -> int:
        return int.from_bytes(self.content[: WORDS[self.type][0]], "little")

    @property
    def words(self) -> np.ndarray:
        return np.frombuffer(self.content, f"<u{WORDS[self.type][0]}")

    def ordered(self, order: ByteOrder) -> bytes:
        """Give the content in a file's byte order."""
        return self.words.astype(self.words.dtype.newbyteorder(order)).tobytes()


class Directory(NamedTuple):
    entries: dict[int, Entry]
    nested: dict[int, Directory]
    link: int = 0  # the position of the pointer to the next directory, where it was read


def read_directory(
    file: BinaryIO, offset: int, order: ByteOrder, big: bool = False, depth: int = 2
) -> Directory:
    """Read a directory and those nested in it, leaving out entries that cannot be read."""
    counter, record, pointer = structures(order, big)
    budget = 4 * _LARGEST_VALUE
    file.seek(offset)
    (count,) = counter.unpack(file.read(counter.size))
    table, start = file.read(min(count, 4096) * record.size), offset + counter.size
    directory = Directory({}, {}, start + count * record.size)
    for index in range(len(table) // record.size):
        code, kind, length, place = record.unpack_from(table, index * record.size)
        word, words = WORDS.get(kind, (0, 0))
        size = word * words * length
        if not 0 < size <= min(budget, _LARGEST_VALUE):
            continue
        budget -= size
        with suppress(*UNREADABLE):
            position = place if size > pointer.size else start + (index + 1) * record.size - pointer.size
            file.seek(position)
            content = np.frombuffer(file.read(size), f"{order}u{word}", size // word).astype(f"<u{word}")
            entry = Entry(kind, length, content.tobytes(), position)
            if code not in _NESTED:
                directory.entries[code] = entry
            elif depth and code not in directory.nested:
                directory.nested[code] = read_directory(file, entry.number, order, big, depth - 1)
    return directory


def structures(order: ByteOrder, big: bool = False) -> tuple[struct.Struct, ...]:
    """Give the formats of a directory's count of entries, of one entry, and of a position in the file."""
    return tuple(struct.Struct(order + code) for code in (("Q", "HHQQ", "Q") if big else ("H", "HHII", "I")))


def pack_directory(
    directory: Directory, offset: int, order: ByteOrder, big: bool = False, note_position: int | None = None
) -> bytes:
    """Encode a directory that will lie at `offset`. The maker note may already lie at `note_position`."""
    counter, record, pointer = structures(order, big)
    codes = sorted([*directory.entries, *directory.nested])
    table, heap = counter.pack(len(codes)), b""
    heap_start = offset + counter.size + len(codes) * record.size + pointer.size
    for code in codes:
        place = heap_start + len(heap)
        if code in directory.nested:
            table += record.pack(code, 16 if big else 4, 1, place)
            heap += pack_directory(directory.nested[code], place, order, big, note_position)
            continue
        entry = directory.entries[code]
        content = entry.ordered(order)
        if code == MAKER_NOTE and note_position:
            place = note_position
        elif len(content) <= pointer.size:
            (place,) = pointer.unpack(content.ljust(pointer.size, b"\0"))
        else:
            heap += content + b"\0" * (len(content) % 2)
        table += record.pack(code, entry.type, entry.length, place)
    return table + pointer.pack(0) + heap


def parse_exif(block: bytes) -> Directory:
    """Read an EXIF block's first directory, which is empty if the block is damaged."""
    with suppress(*UNREADABLE):
        if block[:4] in (b"II*\0", b"MM\0*"):
            order = byte_order(block)
            return read_directory(io.BytesIO(block), struct.unpack_from(order + "I", block, 4)[0], order)
    return Directory({}, {})


def read_dpi(directory: Directory) -> tuple[float, float] | None:
    """Read the pixels per inch across and down, if the directory states them."""
    entries = directory.entries
    with suppress(KeyError, ValueError, ZeroDivisionError):
        factor = _UNITS_PER_INCH[entries[_RESOLUTION_UNIT].number if _RESOLUTION_UNIT in entries else 2]
        ratios = (
            entries[code].words[:2].tolist() for code in _RESOLUTIONS if entries[code].type in RATIONALS
        )
        across, down = (dots / units * factor for dots, units in ratios)
        return (across, down) if across and down else None
    return None


def upright_exif(block: bytes | None) -> tuple[bytes | None, int]:
    """Reset a block's orientation and erase its previews. Return it, and the orientation that it stated.

    It is edited in place, because maker notes hold absolute offsets. Previews are erased: they show
    the picture unturned, and with whatever was to be painted out.
    """
    block = (block or b"").removeprefix(EXIF_LABEL)
    first = parse_exif(block)
    if not first.entries and not first.nested:
        return None, 1
    from tvcli.files.formats.exif.previews import blank_jpegs

    order, edited = byte_order(block), bytearray(block)

    def put(entry: Entry, content: bytes) -> None:
        size = len(entry.content)
        changed = entry._replace(content=content.ljust(size, b"\0")[:size])
        edited[entry.position : entry.position + size] = changed.ordered(order)

    orientation = 1
    if entry := first.entries.get(ORIENTATION):
        orientation = entry.number if 1 <= entry.number <= 8 else 1
        put(entry, b"\1")
    for directory in (first, *first.nested.values()) if orientation > 4 else ():
        for across, down in _SWAPPED_BY_A_TURN:
            if across in directory.entries and down in directory.entries:
                put(directory.entries[across], directory.entries[down].content)
                put(directory.entries[down], directory.entries[across].content)
    with suppress(KeyError, *UNREADABLE):
        if following := struct.unpack_from(order + "I", block, first.link)[0]:
            edited[first.link : first.link + 4] = bytes(4)
            thumbnail = read_directory(io.BytesIO(block), following, order).entries
            if _STRIP_STARTS in thumbnail:  # an uncompressed one
                strips = (thumbnail[code].words.tolist() for code in (_STRIP_STARTS, _STRIP_LENGTHS))
                for start, length in zip(*strips, strict=False):
                    if following < start <= len(block) - length:
                        edited[start : start + length] = bytes(length)
            start = thumbnail[_THUMBNAIL_START].number
            stop = min(start + thumbnail[_THUMBNAIL_LENGTH].number, len(block))
            if block[start : start + 2] == b"\xff\xd8":
                edited[start:stop] = bytes(stop - start) if stop < len(block) else b""
    return blank_jpegs(bytes(edited)), orientation


def byte_order(block: bytes) -> ByteOrder:
    return "<" if block.startswith(b"II") else ">"
