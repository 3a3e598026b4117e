"""Photoshop's list of resources, in which JPEG and some TIFFs keep their IPTC records."""

from __future__ import annotations

IPTC_RESOURCE = 0x0404
_SIGNATURE = b"8BIM"


def find_iptc(resources: bytes) -> bytes | None:
    """Each resource has a signature, a number, a name and a body; the last two are padded to even lengths."""
    position = 0
    while resources.startswith(_SIGNATURE, position) and position + 12 <= len(resources):
        start = position + 12 + resources[position + 6] // 2 * 2
        size = int.from_bytes(resources[start - 4 : start])
        if int.from_bytes(resources[position + 4 : position + 6]) == IPTC_RESOURCE:
            return resources[start : start + size] or None
        position = start + size + size % 2
    return None


def pack_iptc(records: bytes) -> bytes:
    head = _SIGNATURE + IPTC_RESOURCE.to_bytes(2) + bytes(2) + len(records).to_bytes(4)
    return head + records + bytes(len(records) % 2)
