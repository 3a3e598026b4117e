"""The eight EXIF and TIFF orientations, applied once on reading."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from tvcli.files.image import Metadata
from tvcli.layout import Window

# Whether the stored rows, and the stored columns, run backwards. From 5 on they are then transposed.
_REVERSED = {1: (0, 0), 2: (0, 1), 3: (1, 1), 4: (1, 0), 5: (0, 0), 6: (1, 0), 7: (1, 1), 8: (0, 1)}
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[2-8]""")


def turn(pixels: np.ndarray, y_axis: int, orientation: int) -> np.ndarray:
    """Flip and transpose stored pixels as they are displayed. X is the axis after Y."""
    pixels = np.flip(pixels, tuple(y_axis + step for step in (0, 1) if _REVERSED[orientation][step]))
    return np.ascontiguousarray(pixels.swapaxes(y_axis, y_axis + 1) if orientation > 4 else pixels)


def turned_shape(shape: tuple[int, ...], y_axis: int, orientation: int) -> tuple[int, ...]:
    if orientation <= 4:
        return shape
    return (*shape[:y_axis], shape[y_axis + 1], shape[y_axis], *shape[y_axis + 2 :])


def stored_window(rows: slice, columns: slice, height: int, width: int, orientation: int) -> Window:
    """Find where displayed rows and columns lie in a stored plane of this height and width."""
    cuts = (columns, rows) if orientation > 4 else (rows, columns)
    return tuple(
        slice(side - cut.stop, side - cut.start) if backwards else cut
        for cut, side, backwards in zip(cuts, (height, width), _REVERSED[orientation], strict=True)
    )


def upright_xmp(packet: bytes | None) -> bytes | None:
    return packet and _XMP_ORIENTATION.sub(rb"\g<1>1", packet)


def upright_metadata(metadata: Metadata, orientation: int) -> Metadata:
    """Edit the metadata to suit the turned pixels, so that no viewer turns them a second time."""
    if orientation == 1:  # a turn that only XMP asks for is left to the viewers that honour it
        return metadata
    dpi = metadata.dpi[::-1] if metadata.dpi and orientation > 4 else metadata.dpi
    xmp = upright_xmp(metadata.xmp)
    chunks = tuple(
        (kind, _transposed(kind, body) if orientation > 4 else body) for kind, body in metadata.png_chunks
    )
    return replace(metadata, dpi=dpi, xmp=xmp, png_chunks=chunks, orientation=orientation)


def _transposed(kind: bytes, body: bytes) -> bytes:
    """Swap a pixel's width and height in a PNG chunk that states them."""
    if kind == b"sCAL":
        return body[:1] + b"\0".join(body[1:].split(b"\0")[::-1])
    return body[4:8] + body[:4] + body[8:] if kind == b"pHYs" else body
