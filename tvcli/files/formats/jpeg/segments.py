"""JPEG's header segments, and the metadata that they carry."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence

from tvcli.files.formats.exif import EXIF_LABEL, photoshop
from tvcli.files.image import Metadata
from tvcli.files.provenance import split_comment

Segment = tuple[int, bytes]  # marker and body
START, END = b"\xff\xd8", b"\xff\xd9"
APP0, APP1, APP2, _APP13, _APP14, _APP15, _COMMENT, _SCAN = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xEF, 0xFE, 0xDA
INDEX_LABEL, ISO_GAIN_MAP = b"MPF\0", b"urn:iso:std:iso:ts:21496:-1\0"
_XMP_LABEL, _EXTENSION_LABEL = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP_LABEL, _APPLE_GAIN_CURVE = b"Photoshop 3.0\0", b"AROT\0"
_READ = (EXIF_LABEL, _XMP_LABEL, _EXTENSION_LABEL, _PHOTOSHOP_LABEL, INDEX_LABEL, b"ICC_PROFILE\0")
_OF_THE_GAIN_MAP = (ISO_GAIN_MAP, _APPLE_GAIN_CURVE)
_NO_LOSS = (b"FPXR\0", b"Ducky")  # a preview, and the quality that the input was saved at
_NAMES = {b"JP": "the content credentials", b"FLIR": "FLIR's thermal data"}
_SEGMENT = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)  # its marker and length
_ROOM = 65533


def walk(stream: bytes) -> Iterator[tuple[int, int, int]]:
    """Yield the marker, start and end of each segment, up to the header of the first scan."""
    marker, stop = 0, len(START)
    while marker != _SCAN:
        if not (found := _SEGMENT.search(stream, stop)):
            raise EOFError
        marker, stop = found[1][0], found.start(2) + max(int.from_bytes(found[2]), 2)
        yield marker, found.start(), stop


def pack(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def bodies(segments: Sequence[Segment], marker: int, label: bytes) -> list[bytes]:
    return [body[len(label) :] for kind, body in segments if kind == marker and body.startswith(label)]


def is_for_decoder(marker: int, body: bytes) -> bool:
    """Tell whether Pillow may see a segment. On damaged metadata it warns, and imageio fails."""
    return marker not in (APP1, _APP13, _COMMENT) and not (marker == APP2 and body.startswith(INDEX_LABEL))


def read_metadata(segments: Sequence[Segment]) -> Metadata:
    resources = b"".join(bodies(segments, _APP13, _PHOTOSHOP_LABEL))
    notes = b"".join(body + b"\n" * (len(body) < _ROOM) for body in bodies(segments, _COMMENT, b""))
    provenance, comment = split_comment(notes.removesuffix(b"\n"))
    xmp, whole = _read_xmp(segments)
    lost = [
        _name(marker, body)
        for marker, body in segments
        if APP0 < marker <= _APP15
        and marker != _APP14
        and body.strip(b"\0\xff")
        and not body.startswith((*_READ, *_OF_THE_GAIN_MAP, *_NO_LOSS))
    ]
    return Metadata(
        exif=b"".join(bodies(segments, APP1, EXIF_LABEL)) or None,
        xmp=xmp,
        iptc=photoshop.find_iptc(resources),
        comment=comment,
        provenance=provenance,
        gain_map_segments=b"".join(pack(*one) for one in segments if one[1].startswith(_OF_THE_GAIN_MAP)),
    ).without(*lost, *photoshop.losses(resources), *["the damaged extended XMP"] * (not whole))


def _name(marker: int, body: bytes) -> str:
    known = (name for label, name in _NAMES.items() if body.startswith(label))
    return next(known, f"a maker's APP{marker - APP0} segment")


def _read_xmp(segments: Sequence[Segment]) -> tuple[bytes | None, bool]:
    """Join the packet with its extension. Also return whether all of that was readable."""
    packet = next(iter(bodies(segments, APP1, _XMP_LABEL)), b"")
    # A part has the extension's digest, its length, the part's offset, and the part.
    parts = [part for part in bodies(segments, APP1, _EXTENSION_LABEL) if part[:32] in packet]
    if not parts:
        return packet or None, True
    from tvcli.files import xmp

    whole = xmp.joined(packet, b"".join(part[40:] for part in sorted(parts, key=lambda part: part[36:40])))
    return whole or packet, bool(whole)


def pack_metadata(metadata: Metadata) -> tuple[bytes, list[str]]:
    """Encode the segments, and return them with warnings. A block that overfills one segment goes on in the next."""
    xmp = _pack_xmp(metadata.xmp) if metadata.xmp else b""
    parts = [
        _pack_long(APP1, EXIF_LABEL, metadata.exif),
        xmp or b"",
        _pack_long(_APP13, _PHOTOSHOP_LABEL, metadata.iptc and photoshop.pack_iptc(metadata.iptc)),
        _pack_long(_COMMENT, b"", (metadata.provenance or "").encode()),
        _pack_long(_COMMENT, b"", metadata.comment),  # last, since some readers show only that one
    ]
    return b"".join(parts), ["JPEG cannot hold damaged XMP of over 64 kB"] if xmp is None else []


def _pack_long(marker: int, label: bytes, block: bytes | None) -> bytes:
    step, block = _ROOM - len(label), block or b""
    return b"".join(pack(marker, label + block[start : start + step]) for start in range(0, len(block), step))


def _pack_xmp(packet: bytes) -> bytes | None:
    if len(_XMP_LABEL + packet) <= _ROOM:
        return pack(APP1, _XMP_LABEL + packet)
    from tvcli.files import xmp

    if not (divided := xmp.divided(packet, _ROOM - len(_XMP_LABEL))):
        return None
    packet, extension, digest = divided
    label = _EXTENSION_LABEL + digest + len(extension).to_bytes(4)
    step = _ROOM - len(label) - 4
    return pack(APP1, _XMP_LABEL + packet) + b"".join(
        pack(APP1, label + start.to_bytes(4) + extension[start : start + step])
        for start in range(0, len(extension), step)
    )
