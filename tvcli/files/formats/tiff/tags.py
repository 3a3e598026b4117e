"""The tags that any TIFF may carry: profile, resolution, EXIF, XMP, IPTC, georeferencing and no-data."""

from __future__ import annotations

import math
import re
import struct
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from tvcli.files.formats import exif
from tvcli.files.formats.exif import DESCRIPTIVE, ByteOrder, Directory, Entry, photoshop
from tvcli.files.formats.exif.maker_note import descriptive_exif
from tvcli.files.image import Image, Metadata, TiffStorage, TiffTag, listed, type_scale
from tvcli.files.provenance import as_provenance
from tvcli.files.units import positive

SOFTWARE = "tvcli"
_ASCII, _UNDEFINED = 2, 7
_DESCRIPTION, _MAX_SAMPLE, _XMP, _IPTC, _PHOTOSHOP, _ICC, _NODATA = 270, 281, 700, 33723, 34377, 34675, 42113
_IMAGE_HISTORY, _LAYERS = 37395, 37724
_GEO = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
# tifffile will not write pointers to directories, so the next code up holds each one's place.
_POINTERS = (exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY)
_FIRST_PRIVATE = 32768
# The private tags that are read. The numbers are those of SGI's volumes and of ImageJ's settings.
_UNDERSTOOD = {*DESCRIPTIVE, *_GEO, *_POINTERS, _IPTC, _PHOTOSHOP, _ICC, _NODATA, _IMAGE_HISTORY, _LAYERS,
               32995, 32996, 32997, 32998, 50838, 50839}  # fmt: skip
# Descriptions that readers take for an account of the pages.
_STRUCTURED = re.compile(
    rb'\A(ImageJ=|SCIFIO=|shape=|\{.*"shape"|Aperio|state\.|<MetaData>)|OME>\s*\Z', re.DOTALL
)


def read_tags(file: BinaryIO, key: Any) -> Metadata:
    tiff = key.parent
    first = exif.read_directory(file, key.offset, tiff.byteorder, tiff.is_bigtiff)

    def content(code: int) -> bytes | None:
        """Read a tag's bytes, however many. tifffile would parse them."""
        if (tag := key.tags.get(code)) is None:
            return None
        file.seek(tag.valueoffset)
        return file.read(tag.valuebytecount) or None

    comment = (content(_DESCRIPTION) or b"").rstrip(b"\0")
    bits, resources = key.bitspersample, content(_PHOTOSHOP) or b""
    lost = photoshop.losses(resources) + ["Photoshop's layers"] * (_LAYERS in key.tags)
    if private := sorted({tag.code for tag in key.tags if tag.code >= _FIRST_PRIVATE} - _UNDERSTOOD):
        lost.append(f"private TIFF tags ({listed([str(code) for code in private])})")
    return Metadata(
        icc=content(_ICC),
        exif=descriptive_exif(first, tiff.byteorder),
        xmp=content(_XMP),
        iptc=content(_IPTC) or photoshop.find_iptc(resources),
        provenance=as_provenance((content(_IMAGE_HISTORY) or b"").rstrip(b"\0")),
        left_behind=tuple(lost),
        comment=comment if comment and is_plain_comment(comment) else None,
        dpi=exif.read_dpi(first),
        geo_tags=tuple((code, *first.entries[code][:3]) for code in _GEO if code in first.entries),
        tiff=TiffStorage(
            compressed=key.compression != 1,
            big=tiff.is_bigtiff,
            dtype=key.dtype.name,
            packed_bits=bits if bits in range(9, 16) else None,
            rgb_first=key.photometric == 2,
        ),
    )


def read_caption(first: Directory) -> bytes:
    """Read EXIF's description of the picture. Some cameras fill it with blanks."""
    entry = first.entries.get(_DESCRIPTION)
    return entry.content.partition(b"\0")[0].strip() if entry else b""


def is_plain_comment(comment: bytes) -> bool:
    return not _STRUCTURED.search(comment)


def read_nodata(key: Any, dtype: np.dtype) -> float | None:
    """Read GDAL's no-data value, if a sample can have it."""
    with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        value = float(str(key.tags.valueof(_NODATA)).replace(",", "."))
        stored = float(dtype.type(value))
        return stored if dtype.kind == "f" or stored == value else None
    return None


def read_full_scale(key: Any) -> float | None:
    """Read MaxSampleValue as the full scale, if we wrote it. Other programs put the brightest sample there."""
    if key.software != SOFTWARE or _MAX_SAMPLE not in key.tags:
        return None
    return positive(np.max(key.tags[_MAX_SAMPLE].value))


def extra_tags(
    image: Image, dtype: np.dtype, samples: int, first: Directory, order: ByteOrder, big: bool
) -> list[tuple[Any, ...]]:
    """List tags in tifffile's form: code, type, count, value, and whether only the first page has it."""
    metadata, layout = image.metadata, image.layout
    tags: list[TiffTag] = [(code, *first.entries[code][:3]) for code in DESCRIPTIVE if code in first.entries]
    tags += metadata.geo_tags
    for code, kind, content in ((_XMP, 1, metadata.xmp), (_IPTC, _UNDEFINED, metadata.iptc)):
        if content:
            tags.append((code, kind, len(content), content))
    if metadata.provenance:
        tags.append((_IMAGE_HISTORY, _ASCII, 0, metadata.provenance.encode()))
    if layout.nodata is not None:
        tags.append((_NODATA, _ASCII, 0, f"{layout.nodata:.17g}".encode()))
    if dtype.kind != "f" and layout.full_scale < min(type_scale(dtype), 65535):
        tags.append((_MAX_SAMPLE, 3, samples, struct.pack("<H", math.ceil(layout.full_scale)) * samples))
    places = [(code + 1, 16 if big else 4, 1, 0, True) for code in _POINTERS if code in first.nested]
    return [*((*tag[:3], _value(tag, order), True) for tag in tags), *places]


def _value(tag: TiffTag, order: ByteOrder) -> bytes | list[int]:
    """Convert a tag's content for tifffile, which miscounts rationals that are given as bytes."""
    _, kind, count, content = tag
    if kind in exif.RATIONALS:
        return np.frombuffer(content, exif.RATIONALS[kind]).tolist()
    return Entry(kind, count, content).ordered(order)


def append_exif(file: BinaryIO, first: Directory, note: Entry | None, order: ByteOrder, big: bool) -> None:
    """Add the EXIF and GPS directories to a file that was written with `extra_tags`."""
    _, record, pointer = exif.structures(order, big)
    file.seek(pointer.size)
    written = exif.read_directory(file, pointer.unpack(file.read(pointer.size))[0], order, big).entries
    for code in _POINTERS:
        if code in first.nested:
            file.write(bytes(file.seek(0, 2) % 2))
            offset = file.tell()
            file.write(
                exif.pack_directory(first.nested[code], offset, order, big, note.position if note else None)
            )
            file.seek(written[code + 1].position + pointer.size - record.size)
            file.write(record.pack(code, written[code + 1].type, 1, offset))
