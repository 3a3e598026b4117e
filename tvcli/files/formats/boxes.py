"""The boxes that AVIF, HEIC and JPEG XL files are made of.

Their libraries decode the pictures, but tell nothing of a gain map or a video, and have no place for the record.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator

from tvcli.files.provenance import as_provenance

Box = tuple[bytes, bytes]  # its type and its body
_ESSENTIAL = (b"ftyp", b"meta", b"moov", b"mdat", b"jxlc", b"jxlp")


def boxes(content: bytes) -> Iterator[Box]:
    """Yield each box. Skip what some phones append, but raise EOFError if the picture is cut short."""
    position = 0
    while position + 8 <= len(content):
        size, kind = struct.unpack_from(">I4s", content, position)
        header = 8
        if size == 1:
            size, header = int.from_bytes(content[position + 8 : position + 16]), 16
        size = size or len(content) - position
        if not header <= size <= len(content) - position:
            if kind in _ESSENTIAL:
                raise EOFError
            return
        yield kind, content[position + header : position + size]
        position += size


def box(kind: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + kind + body


def record_box(provenance: str | None) -> bytes:
    """Put the record of the run in a `free` box, which every reader skips."""
    return box(b"free", provenance.encode()) if provenance else b""


def find_record(found: list[Box]) -> str | None:
    return next(filter(None, (as_provenance(body) for kind, body in found if kind == b"free")), None)
