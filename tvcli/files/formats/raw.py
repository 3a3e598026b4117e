"""Camera raw files, developed by LibRaw to 16-bit sRGB with the camera's white balance and no denoising."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import rawpy

from tvcli.files.formats.exif import (
    EXIF_DIRECTORY,
    EXIF_LABEL,
    GPS_DIRECTORY,
    Entry,
    byte_order,
    parse_exif,
    upright_exif,
)
from tvcli.files.formats.exif.maker_note import descriptive_exif
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import DEFLATE_RATIO, InputFile
from tvcli.files.sniffers import tiff_directories

_SRGB_CURVE = (2.4, 12.92)
_TRANSPOSED = 4  # a bit of LibRaw's flip
_EXTENTS = ((273, 279), (324, 325))  # the tags of strips' and tiles' offsets and lengths
_XMP, _COLOUR_SPACE = 700, 40961
_SRGB = Entry(type=3, length=1, content=b"\1\0")
_CR3_HEAD = 1 << 18  # bytes that hold its boxes of metadata


def _open(source: InputFile) -> Any:
    """The file with its header read, and its mosaic not yet unpacked."""
    if source.head[:4] in (b"II*\0", b"MM\0*"):  # LibRaw fills in some of what is missing, and says nothing
        for directory in tiff_directories(source):
            for codes in _EXTENTS:
                offsets, lengths = (directory.entries.get(code) for code in codes)
                if offsets and lengths and int(offsets.words[-1]) + int(lengths.words[-1]) > source.size:
                    raise source.truncated()
    raw = rawpy.RawPy()
    try:
        with source.open() as file:
            raw.open_buffer(file)
    except rawpy.LibRawIOError:
        raise source.truncated() from None
    except rawpy.LibRawError:
        raise source.refusal(
            "it is a camera raw file that is damaged, or that LibRaw does not know; convert it to DNG or TIFF"
        ) from None
    return raw


def peek(source: InputFile) -> Header:
    sizes = source.parsed(_open).sizes
    source.check_claim(sizes.width, sizes.height, sizes.width * sizes.height, DEFLATE_RATIO * source.size)
    height, width = (sizes.width, sizes.height) if sizes.flip & _TRANSPOSED else (sizes.height, sizes.width)
    return plain_shape(1, height, width, 3), np.dtype(np.uint16)


def read(source: InputFile, lazy: bool) -> Image:
    source.check_limit(peek(source)[0], "YXS")
    raw = source.parsed(_open)
    try:
        pixels = raw.postprocess(
            output_bps=16,
            use_camera_wb=True,
            gamma=_SRGB_CURVE,
            no_auto_bright=True,  # which would clip the brightest hundredth, and differ along a series
            fbdd_noise_reduction=rawpy.FBDDNoiseReductionMode.Off,
            noise_thr=None,
            median_filter_passes=0,
        )
    except rawpy.LibRawIOError:
        raise source.truncated() from None
    except rawpy.LibRawFileUnsupportedError:
        raise source.refusal("LibRaw cannot unpack this camera raw file; convert it to DNG or TIFF") from None
    pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    return Image(pixels, plain_layout(pixels.shape, pixels.dtype), "raw", _metadata(source, raw))


def _metadata(source: InputFile, raw: Any) -> Metadata:
    """EXIF without the orientation, which LibRaw has applied, and without what describes the mosaic."""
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
            block = bytes(raw.extract_thumb().data).partition(EXIF_LABEL)[2]
            order, first = byte_order(block), parse_exif(block)
    if (details := first.nested.get(EXIF_DIRECTORY)) and _COLOUR_SPACE in details.entries:
        details.entries[_COLOUR_SPACE] = _SRGB  # the camera may have been set to Adobe RGB
        details.nested.clear()  # its interoperability directory says the same
    metadata = Metadata(exif=upright_exif(descriptive_exif(first, order))[0])
    lost = {"EXIF": not metadata.exif, "the XMP, whose settings are for the mosaic": _XMP in first.entries}
    return metadata.without(*(name for name, there in lost.items() if there))
