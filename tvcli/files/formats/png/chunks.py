"""PNG's container: splitting and joining chunks, and the metadata that they carry."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import imagecodecs

from tvcli.files.image import INCHES_PER_METRE, Metadata
from tvcli.files.input import InputFile
from tvcli.files.provenance import as_provenance

Chunk = tuple[bytes, bytes | memoryview]
SIGNATURE = b"\x89PNG\r\n\x1a\n"
_XMP_KEY, _COMMENT_KEY, _HISTORY_KEY = b"XML:com.adobe.xmp\0", b"Comment\0", b"History\0"
_PHOTOSHOP_KEY = b"Raw profile type 8bim\0"
# Of the chunks whose names forbid copying them blindly: those that stay true, and those about the input's storage.
_STILL_TRUE = {b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"sBIT", b"bKGD", b"sCAL", b"pCAL",
               b"sTER"}  # fmt: skip
_STORAGE = {b"tRNS", b"acTL", b"fcTL", b"fdAT", b"hIST", b"sPLT", b"tIME", b"iDOT"}
_PALETTE = 3
_TIMESTAMP_KEYS = (b"date:create\0", b"date:modify\0", b"date:timestamp\0")  # of the input file
# Where ImageMagick and GIMP put blocks, as hexadecimal text.
_RAW_PROFILES = {
    b"Raw profile type exif": "exif",
    b"Raw profile type APP1": "exif",
    b"Raw profile type xmp": "xmp",
}
_LARGEST_INFLATED = 64 << 20


def split(source: InputFile) -> list[Chunk]:
    """List the chunks before IEND. Metadata that fails its checksum is left out."""
    content, position = memoryview(source.read()), len(SIGNATURE)
    chunks: list[Chunk] = []
    while position + 12 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, position)
        end = position + 8 + length
        if not kind.isalpha():
            raise source.damaged("a chunk has no name")
        if end + 4 > len(content):
            break
        if kind == b"IEND":
            return chunks
        if _checksum(kind, content[position + 8 : end]) == int.from_bytes(content[end : end + 4]):
            chunks.append((kind, content[position + 8 : end]))
        elif kind[:1].isupper() or kind in (b"tRNS", b"acTL", b"fcTL", b"fdAT"):
            raise source.damaged(f"its {kind.decode()} chunk fails its checksum")
        position = end + 4
    raise source.truncated()


def file_parts(chunks: Iterable[Chunk]) -> Iterator[bytes | memoryview]:
    """Yield a whole file: the signature, these chunks and IEND."""
    yield SIGNATURE
    for kind, body in (*chunks, (b"IEND", b"")):
        yield from (struct.pack(">I4s", len(body), kind), body, _checksum(kind, body).to_bytes(4))


def _checksum(kind: bytes, body: Any) -> int:
    """libdeflate's CRC is five times as fast as zlib's."""
    return imagecodecs.deflate_crc32(body, zlib.crc32(kind)) if len(body) else zlib.crc32(kind)


def read_metadata(chunks: list[Chunk]) -> Metadata:
    fields: dict[str, Any] = {}
    others, lost = [], []
    for kind, view in chunks:
        if kind[:1].isupper() or kind in _STORAGE:
            continue
        if kind[3:].isupper() and kind not in _STILL_TRUE:
            lost.append(f"PNG's {kind.decode()} chunk")
            continue
        body = bytes(view)
        with suppress(zlib.error, struct.error, ValueError, LookupError):  # bad metadata spoils no pixel
            if kind == b"iCCP":
                fields["icc"] = _inflate(body[body.index(0) + 2 :])
            elif kind == b"eXIf":
                fields["exif"] = body
            elif kind == b"pHYs" and body[8] == 1:
                across, down = struct.unpack_from(">II", body)
                fields["dpi"] = (
                    (across / INCHES_PER_METRE, down / INCHES_PER_METRE) if across and down else None
                )
            elif kind in (b"sBIT", b"bKGD"):
                others.append((kind, _as_decoded(kind, body, dict(chunks))))
            elif kind == b"tEXt" and (line := as_provenance(body.removeprefix(_HISTORY_KEY))):
                fields["provenance"] = line
            elif kind in (b"tEXt", b"zTXt") and body.startswith(_PHOTOSHOP_KEY):
                from tvcli.files.formats.exif.previews import blank_jpegs

                resources = blank_jpegs(_raw_profile(kind, body))
                text = f"\n8bim\n{len(resources):8}\n{resources.hex(chr(10), -36)}\n"
                others.append((b"tEXt", _PHOTOSHOP_KEY + text.encode()))
            elif kind == b"iTXt" and body.startswith(_XMP_KEY):
                fields["xmp"] = _international_text(body[len(_XMP_KEY) :])
            elif kind == b"iTXt" and body.startswith(_COMMENT_KEY) and "comment" not in fields:
                fields["comment"] = _international_text(body[len(_COMMENT_KEY) :])
            elif kind in (b"tEXt", b"zTXt") and (field := _RAW_PROFILES.get(body.partition(b"\0")[0])):
                fields.setdefault(field, _raw_profile(kind, body))
            elif not body.startswith(_TIMESTAMP_KEYS):
                others.append((kind, body))
    return Metadata(png_chunks=tuple(others), **fields).without(*lost)


def _as_decoded(kind: bytes, body: bytes, chunks: dict[bytes, Any]) -> bytes:
    """Restate sBIT or bKGD for the decoded samples, which have no palette and fill whole bytes."""
    bits, colour_type = chunks[b"IHDR"][8:10]
    if kind == b"sBIT":
        return body + bytes([max(bits, 8)]) * (colour_type <= _PALETTE and b"tRNS" in chunks)
    if colour_type == _PALETTE:
        return struct.pack(">3H", *chunks[b"PLTE"][3 * body[0] :][:3])
    stretch = 255 // (2**bits - 1) if 0 < bits < 8 else 1
    return b"".join(struct.pack(">H", level * stretch) for (level,) in struct.iter_unpack(">H", body))


def metadata_chunks(metadata: Metadata) -> list[Chunk]:
    chunks: list[Chunk] = []
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.dpi:
        per_metre = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif))
    for key, text in ((_XMP_KEY, metadata.xmp), (_COMMENT_KEY, metadata.comment)):
        if text:
            chunks.append((b"iTXt", key + bytes(4) + text.rstrip(b"\0").decode(errors="replace").encode()))
    if metadata.provenance:
        chunks.append((b"tEXt", _HISTORY_KEY + metadata.provenance.encode()))
    return [*chunks, *metadata.png_chunks]


def _international_text(body: bytes) -> bytes:
    _language, _translated_key, text = body[2:].split(b"\0", 2)
    return _inflate(text) if body[0] else text


def _raw_profile(kind: bytes, body: bytes) -> bytes:
    text = body.partition(b"\0")[2]
    _name, _length, digits = (_inflate(text[1:]) if kind == b"zTXt" else text).split(None, 2)
    return bytes.fromhex(digits.decode())


def _inflate(stream: bytes) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(stream, _LARGEST_INFLATED)
    if not inflater.eof:
        raise ValueError("the stream is cut short or too large")
    return content
