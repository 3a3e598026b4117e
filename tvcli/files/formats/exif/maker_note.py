"""Maker notes. Most hold offsets from the start of the file and follow its byte order, so they keep both."""

from __future__ import annotations

import struct
from contextlib import suppress

from tvcli.files.formats.exif import (
    DESCRIPTIVE,
    EXIF_DIRECTORY,
    MAKER_NOTE,
    WORDS,
    Directory,
    Entry,
    pack_directory,
)
from tvcli.files.formats.exif.previews import blank_jpegs

_FIRST_PLACE = 16  # past the header of a BigTIFF
_LAST_END = 60_000  # leaves room for the directories in one JPEG segment
_LABEL_LENGTHS = (0, 6, 8, 10, 12, 14)  # of the makers' names before the directory


def placed_note(first: Directory, order: str) -> Entry | None:
    """The note, at the position where it was if that is near the start of a file, and else moved there."""
    note = first.nested[EXIF_DIRECTORY].entries.get(MAKER_NOTE) if EXIF_DIRECTORY in first.nested else None
    if note is None or len(note.content) <= 8 or WORDS[note.type][0] != 1:
        return None
    if _FIRST_PLACE <= note.position <= max(_LAST_END - len(note.content), 4096):
        return note
    return note._replace(content=_moved(note, order, _FIRST_PLACE), position=_FIRST_PLACE)


def pack_exif(first: Directory, order: str) -> bytes:
    """An EXIF block for directories that were read from a file of this byte order."""
    note = placed_note(first, order)
    order = order if note else "<"
    body = bytes(note.position - 8) + note.content if note else b""
    body += bytes(len(body) % 2)
    header = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8 + len(body))
    directories = pack_directory(first, 8 + len(body), order, note_position=note.position if note else None)
    return blank_jpegs(header + body + directories)


def descriptive_exif(first: Directory, order: str) -> bytes | None:
    """An EXIF block with what a TIFF's first directory says about the picture, and not about its storage."""
    exif = Directory(
        {code: first.entries[code] for code in DESCRIPTIVE if code in first.entries}, first.nested
    )
    return pack_exif(exif, order) if exif.entries or exif.nested else None


def _moved(note: Entry, order: str, position: int) -> bytes:
    """The note with its offsets made to fit a new position. One whose offsets are its own needs no change."""
    record, content, shift = struct.Struct(order + "HHII"), bytearray(note.content), position - note.position
    for label in _LABEL_LENGTHS:
        with suppress(struct.error, KeyError):
            (count,) = struct.unpack_from(order + "H", content, label)
            pointers = {}
            for place in range(label + 2, label + 2 + count * record.size, record.size):
                _, kind, length, pointer = record.unpack_from(content, place)
                if WORDS[kind][0] * WORDS[kind][1] * length > 4:
                    pointers[place + 8] = pointer
            inside = {at: to for at, to in pointers.items() if 0 <= to - note.position < len(content)}
            if 2 * len(inside) > len(pointers):
                if content[-8:-4] in (b"II*\0", b"MM\0*"):  # Canon ends with the note's own position
                    inside[len(content) - 4] = note.position
                for place, pointer in inside.items():
                    struct.pack_into(order + "I", content, place, pointer + shift)
                break
    return bytes(content)
