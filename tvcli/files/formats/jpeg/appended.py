"""What follows a JPEG's picture: a gain map, previews and other frames (CIPA DC-007), or a motion photo's video."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from tvcli.files.formats.exif import Directory, Entry, byte_order, pack_directory, parse_exif
from tvcli.files.formats.jpeg.segments import APP2, END, INDEX_LABEL, ISO_GAIN_MAP, START, pack, walk
from tvcli.files.image import Metadata

_VERSION, _COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002
_ENTRY = "IIIHH"  # flags and type, size, offset from the index, and two dependent frames
_PREVIEW, _PRIMARY = 0x01, 0x03  # the type's high byte
_GAIN_MAP = re.compile(re.escape(ISO_GAIN_MAP) + rb"|ns\.adobe\.com/hdr-gain-map|aux:hdrgainmap")
_LEAST_TRAILER = 64  # bytes; fewer are a signature or padding


def with_appended(metadata: Metadata, stream: bytes, end: int) -> Metadata:
    """Add the gain map and video that follow `end` to the metadata, and name anything else there as lost."""
    gain_map, others = None, 0
    for kind, start, stop in list(_frames(stream, end)):
        frame, end = stream[start:stop], max(end, stop)
        if gain_map is None and _is_gain_map(frame):
            gain_map = frame
        elif kind != _PREVIEW:
            others += 1
    trailer, video = stream[end:], None
    if (
        metadata.xmp and b"ftyp" in trailer and not trailer.endswith(b"SEFT")
    ):  # Samsung's index reaches further
        from tvcli.files.xmp import video_length

        if (length := video_length(metadata.xmp)) and trailer[-length:][4:8] == b"ftyp":
            trailer, video = trailer[:-length], trailer[-length:]
    lost = [f"{others} further picture{'s' * (others > 1)} (MPO frames or depth maps)"] * bool(others)
    if b"ftyp" in trailer:
        lost.append("the motion photo's video")
    elif len(trailer.translate(None, b"\0\xff")) >= _LEAST_TRAILER:
        lost.append("the data after the end of the picture")
    return replace(metadata, gain_map=gain_map, video=video).without(*lost)


def _frames(stream: bytes, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield the type, start and end of each further JPEG."""
    listed = []
    for marker, start, stop in walk(stream):
        if marker == APP2 and stream.startswith(INDEX_LABEL, start + 4):
            index = stream[start + 8 : stop]
            with suppress(KeyError, struct.error):
                table = parse_exif(index).entries[_ENTRIES].content
                for kind, size, offset, *_ in struct.iter_unpack(byte_order(index) + _ENTRY, table):
                    listed.append((kind >> 16 & 0xFF, start + 8 + offset, size))
    found = [(kind, at, at + size) for kind, at, size in listed if at >= end and stream.startswith(START, at)]
    yield from found
    if not found and stream.startswith(START, end):  # editors move the frames and leave the index as it was
        with suppress(EOFError, ValueError):
            *_, (_, _, scan) = walk(stream[end:])
            yield listed[1][0] if listed[1:] else 0, end, stream.index(END, end + scan) + len(END)


def _is_gain_map(frame: bytes) -> bool:
    with suppress(EOFError):
        *_, (_, _, scan) = walk(frame)
        return bool(_GAIN_MAP.search(frame, 0, scan)) and END in frame[scan:]
    return False


def index_segment(before: int, after: int, gain_map: int) -> bytes:
    """Make the MPF index of a picture and its gain map, from the picture's lengths before and after it."""

    def segment(own: int) -> bytes:
        table = struct.pack(">" + _ENTRY, _PRIMARY << 16, before + own + after, 0, 0, 0)
        table += struct.pack(">" + _ENTRY, 0, gain_map, max(own - 8, 0) + after, 0, 0)
        entries = {
            _VERSION: Entry(7, 4, b"0100"),
            _COUNT: Entry(4, 1, (2).to_bytes(4, "little")),
            _ENTRIES: Entry(7, len(table), table),
        }
        return pack(APP2, INDEX_LABEL + b"MM\0*\0\0\0\x08" + pack_directory(Directory(entries, {}), 8, ">"))

    return segment(len(segment(0)))
