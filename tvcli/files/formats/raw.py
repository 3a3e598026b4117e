"""Camera raw files, developed by LibRaw to 16-bit sRGB with the camera's white balance and no denoising."""

from __future__ import annotations

import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
import rawpy

from tvcli.errors import InputError
from tvcli.files.formats import exif
from tvcli.files.formats.exif import EXIF_DIRECTORY, GPS_DIRECTORY, Entry, byte_order, parse_exif
from tvcli.files.formats.exif.maker_note import descriptive_exif
from tvcli.files.formats.exif.orientation import turn, turned_shape
from tvcli.files.image import Header, Image, Metadata, plain_layout
from tvcli.files.input import DEFLATE_RATIO, InputFile
from tvcli.files.sniffers import tiff_directories
from tvcli.files.strided import extent

_SRGB_CURVE = (2.4, 12.92)
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, by LibRaw's flip
_SUBFILE_TYPE, _COMPRESSION, _JPEG_XL = 254, 259, 52546
_DNG_VERSION, _CROP_ORIGIN, _CROP_SIZE, _ACTIVE_AREA = 50706, 50719, 50720, 50829
_OPCODE_LISTS = (51008, 51009, 51022)
_TIFF_HEADS = (b"II*\0", b"MM\0*")
_EXTENTS = ((273, 279), (324, 325))  # the tags of strips' and tiles' offsets and lengths
_XMP, _COLOUR_SPACE = 700, 40961
_SRGB = Entry(type=3, length=1, content=b"\1\0")
_CR3_HEAD = 1 << 18  # bytes that hold its boxes of metadata


def _open(source: InputFile) -> tuple[Any, dict[int, Entry]]:
    """Open the file with LibRaw, without unpacking the mosaic. Also return its tags, if it is a DNG."""
    found = tiff_directories(source) if source.head[:4] in _TIFF_HEADS else []
    directories = [directory.entries for directory in found]
    for entries in directories:  # LibRaw fills in some of what is missing, and says nothing
        for offsets, lengths in (map(entries.get, codes) for codes in _EXTENTS):
            if offsets and lengths and int(offsets.words[-1]) + int(lengths.words[-1]) > source.size:
                raise source.truncated()
    tags = {}
    if directories and _DNG_VERSION in directories[0]:
        mosaics = (one for one in directories if _SUBFILE_TYPE not in one or not one[_SUBFILE_TYPE].number)
        tags = directories[0] | next(mosaics, {})
    raw = rawpy.RawPy()
    try:
        with source.open() as file:
            raw.open_buffer(file)
    except rawpy.LibRawIOError:
        raise source.truncated() from None
    except rawpy.LibRawError:
        raise _unknown(source, tags) from None
    return raw, tags


def _unknown(source: InputFile, tags: dict[int, Entry]) -> InputError:
    if _COMPRESSION in tags and tags[_COMPRESSION].number == _JPEG_XL:
        return source.refusal(
            "it is a DNG compressed with JPEG XL, which LibRaw cannot unpack; "
            "save it with lossless JPEG compression, or develop it to TIFF"
        )
    way_out = "develop it to TIFF" if tags else "convert it to DNG or TIFF"
    return source.refusal(f"it is a camera raw file that is damaged, or that LibRaw does not know; {way_out}")


def _crop(sizes: Any, tags: dict[int, Entry]) -> tuple[slice, slice] | None:
    """Find a DNG's default crop, which LibRaw does not apply. Return None if it does not fit."""

    def pair(code: int) -> list[int]:
        words = tags[code].words if code in tags else np.zeros(2)
        rational = code in tags and tags[code].type in exif.RATIONALS
        return np.resize(words[::2] // words[1::2].clip(1) if rational else words, 2).astype(int).tolist()

    (left, top), (width, height), active = pair(_CROP_ORIGIN), pair(_CROP_SIZE), pair(_ACTIVE_AREA)
    # LibRaw may begin a pixel inside the active area, to keep the mosaic's phase.
    top, left = top + active[0] - sizes.top_margin, left + active[1] - sizes.left_margin
    top, left = max(top, 0), max(left, 0)
    fits = 0 < height <= sizes.height - top and 0 < width <= sizes.width - left and sizes.pixel_aspect == 1
    return (slice(top, top + height), slice(left, left + width)) if fits else None


def peek(source: InputFile) -> Header:
    raw, tags = source.parsed(_open)
    sizes = raw.sizes
    source.check_claim(sizes.width, sizes.height, sizes.width * sizes.height, DEFLATE_RATIO * source.size)
    height, width = extent(crop) if (crop := _crop(sizes, tags)) else (sizes.height, sizes.width)
    return turned_shape((height, width, 3), 0, _ORIENTATIONS[sizes.flip & 7]), np.dtype(np.uint16)


def read(source: InputFile, lazy: bool) -> Image:
    source.check_limit(peek(source)[0], "YXS")
    raw, tags = source.parsed(_open)
    source.check_limit((raw.sizes.height, raw.sizes.width), "YX")
    crop, orientation = _crop(raw.sizes, tags), _ORIENTATIONS[raw.sizes.flip & 7]
    try:
        pixels = raw.postprocess(
            output_bps=16,
            use_camera_wb=True,
            gamma=_SRGB_CURVE,
            no_auto_bright=True,  # which would clip the brightest hundredth, and differ along a series
            adjust_maximum_thr=0,  # or a frame's brightest sample would be its white
            user_flip=0,
        )
    except rawpy.LibRawIOError:
        raise source.truncated() from None
    except rawpy.LibRawFileUnsupportedError:
        raise _unknown(source, tags) from None
    pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    pixels = turn(pixels[crop or ()], 0, orientation)
    cautions = ["the DNG's default crop was not applied"] if _CROP_SIZE in tags and not crop else []
    counts = (tags[code].content[:4] for code in _OPCODE_LISTS if code in tags)  # each list begins with one
    if any(map(any, counts)):
        cautions.append(
            "the DNG's opcodes, which correct the lens or the sensor, were not applied; a raw developer applies them"
        )
    icc = _profile() if pixels.ndim == 3 else None
    metadata = replace(_metadata(source, raw), cautions=tuple(cautions), icc=icc)
    return Image(pixels, plain_layout(pixels.shape, pixels.dtype), "raw", metadata)


def _profile() -> bytes:
    """Make sRGB's ICC profile, with a fixed date so that a rebuild gives the same bytes."""
    profile = imagecodecs.cms_profile("srgb")
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


def _metadata(source: InputFile, raw: Any) -> Metadata:
    """Read the EXIF, without the applied orientation and the tags that describe the mosaic."""
    order, first = byte_order(source.head), parse_exif(b"")
    if source.head[4:8] == b"ftyp":  # Canon keeps each directory as a TIFF in a box
        head = source.read(_CR3_HEAD)
        blocks = [head.partition(kind)[2] for kind in (b"CMT1", b"CMT2", b"CMT4")]
        order, first = byte_order(blocks[0]), parse_exif(blocks[0])
        nested = zip((EXIF_DIRECTORY, GPS_DIRECTORY), map(parse_exif, blocks[1:]), strict=True)
        first.nested.update((code, directory) for code, directory in nested if directory.entries)
    elif source.head[:2] in (b"II", b"MM") and b"HEAPCCDR" not in source.head[:14]:
        first = next(iter(tiff_directories(source)), first)
    else:  # Fujifilm keeps it in the preview
        with suppress(rawpy.LibRawError):
            block = bytes(raw.extract_thumb().data).partition(exif.EXIF_LABEL)[2]
            order, first = byte_order(block), parse_exif(block)
    if (details := first.nested.get(EXIF_DIRECTORY)) and _COLOUR_SPACE in details.entries:
        details.entries[_COLOUR_SPACE] = _SRGB  # the camera may have been set to Adobe RGB
        details.nested.clear()  # its interoperability directory says the same
    metadata = Metadata(exif=exif.upright_exif(descriptive_exif(first, order))[0])
    lost = {"EXIF": not metadata.exif, "the XMP, whose settings are for the mosaic": _XMP in first.entries}
    return metadata.without(*(name for name, there in lost.items() if there))
