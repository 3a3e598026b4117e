"""Maker notes. Most hold offsets from the start of the file and follow its byte order, so they keep both."""

from __future__ import annotations

import struct
from contextlib import suppress

from tvcli.files.formats import exif
from tvcli.files.formats.exif import EXIF_DIRECTORY, MAKER_NOTE, WORDS, ByteOrder, Directory, Entry
from tvcli.files.formats.exif.previews import blank_jpegs

_FIRST_PLACE = 16  # past the header of a BigTIFF
_LAST_END = 60_000  # leaves room for the directories in one JPEG segment
_LABEL_LENGTHS = (0, 6, 8, 10, 12, 14)  # of the makers' names before the directory


def placed_note(first: Directory, order: ByteOrder) -> tuple[Entry | None, ByteOrder]:
    """Give the note, moved if it lay far into its file, and the byte order for a new file that holds it."""
    note = first.nested[EXIF_DIRECTORY].entries.get(MAKER_NOTE) if EXIF_DIRECTORY in first.nested else None
    if note is None or len(note.content) <= 8 or WORDS[note.type][0] != 1:
        return None, "<"
    if not _FIRST_PLACE <= note.position <= max(_LAST_END - len(note.content), 4096):
        note = note._replace(content=_moved(note, order), position=_FIRST_PLACE)
    return note, order


def descriptive_exif(first: Directory, order: ByteOrder) -> bytes | None:
    """Make an EXIF block of what a TIFF's first directory says about the picture, and not about its storage."""
    entries = {code: first.entries[code] for code in exif.DESCRIPTIVE if code in first.entries}
    if not entries and not first.nested:
        return None
    note, order = placed_note(first, order)
    body = bytes(note.position - 8) + note.content if note else b""
    body += bytes(len(body) % 2)
    start, note_position = 8 + len(body), note.position if note else None
    header = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", start)
    packed = exif.pack_directory(Directory(entries, first.nested), start, order, note_position=note_position)
    return blank_jpegs(header + body + packed)


def _moved(note: Entry, order: ByteOrder) -> bytes:
    """Shift the note's offsets to suit the start of a file. Offsets that count from the note itself stay."""
    record, content, shift = exif.structures(order)[1], bytearray(note.content), _FIRST_PLACE - note.position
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
