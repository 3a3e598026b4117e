"""Blanking the small copies of the original picture that cameras put among their metadata."""

from __future__ import annotations

import re

# Minolta and Sony spoil the first byte of their previews, so it is not looked for.
_JPEG_START = re.compile(rb"\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe]")
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")  # the first after a scan's data
_SCAN, _END = 0xDA, 0xD9
# A directory entry's type, count and value, if it is one 32-bit number.
_LONGS = {"little": re.compile(rb"\x04\0\x01\0\0\0(?=(....))", re.DOTALL),
          "big": re.compile(rb"\0\x04\0\0\0\x01(?=(....))", re.DOTALL)}  # fmt: skip
_PADDING = 16  # that a stated length may include
_IPTC_PREVIEW = (b"\2\xc8", b"\2\xc9", b"\2\xca")  # its format, version and data


def blank_jpegs(block: bytes) -> bytes:
    """Overwrite each JPEG in the block with zeros, and the entry that gave its length. Nothing moves."""
    edited, position = bytearray(block), 1
    while found := _JPEG_START.search(block, position):
        start, position = found.start() - 1, found.end()
        if stop := _jpeg_end(block, start + 2):
            edited[start:stop], position = bytes(stop - start), stop + 1
            for order in ("little", "big"):
                for entry in _LONGS[order].finditer(block):
                    if 0 <= int.from_bytes(entry[1], order) - (stop - start) < _PADDING:
                        edited[entry.start(1) : entry.end(1)] = bytes(4)
    return bytes(edited)


def _jpeg_end(block: bytes, position: int) -> int | None:
    """Find the end of the segments that begin here. Return None if they reach no scan, and so are no picture."""
    scanned = False
    while position + 2 <= len(block) and block[position] == 0xFF:
        marker = block[position + 1]
        if marker == _END:
            position += 2
            break
        if marker < 0xC0:
            break
        position += 2 + int.from_bytes(block[position + 2 : position + 4])
        if marker == _SCAN:
            following = _MARKER.search(block, position)
            scanned, position = True, following.start() if following else len(block)
    return min(position, len(block)) if scanned else None


def iptc_without_preview(records: bytes | None) -> bytes | None:
    """IIM records are a marker, two numbers and a length, which above 32767 counts the bytes of the real one."""
    kept, position, records = [], 0, records or b""
    while records.startswith(b"\x1c", position):
        start, size = position + 5, int.from_bytes(records[position + 3 : position + 5])
        if size > 0x7FFF:
            start, size = start + size - 0x8000, int.from_bytes(records[start : start + size - 0x8000])
        if records[position + 1 : position + 3] not in _IPTC_PREVIEW:
            kept.append(records[position : start + size])
        position = start + size
    return b"".join([*kept, records[position:]]) or None
