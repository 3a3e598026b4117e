"""Photoshop's list of resources, in which JPEG and some TIFFs keep their IPTC records."""

from __future__ import annotations

from collections.abc import Iterator

_IPTC, _PATHS = 0x0404, range(2000, 2998)
_SIGNATURE = b"8BIM"


def _resources(block: bytes) -> Iterator[tuple[int, bytes]]:
    """Each resource has a signature, a number, a name and a body; the last two are padded to even lengths."""
    position = 0
    while block.startswith(_SIGNATURE, position) and position + 12 <= len(block):
        start = position + 12 + block[position + 6] // 2 * 2
        size = int.from_bytes(block[start - 4 : start])
        yield int.from_bytes(block[position + 4 : position + 6]), block[start : start + size]
        position = start + size + size % 2


def find_iptc(block: bytes) -> bytes | None:
    return next((body for number, body in _resources(block) if number == _IPTC), None) or None


def losses(block: bytes) -> list[str]:
    """Name the resources that are the user's own work and are not carried over."""
    return ["Photoshop's paths"] * any(number in _PATHS for number, _ in _resources(block))


def pack_iptc(records: bytes) -> bytes:
    head = _SIGNATURE + _IPTC.to_bytes(2) + bytes(2) + len(records).to_bytes(4)
    return head + records + bytes(len(records) % 2)
