"""A JPEG's quantisation tables, and where its blocks lie once the picture is upright."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.files.formats.exif.orientation import stored_window
from tvcli.files.formats.jpeg.segments import Segment
from tvcli.layout import Quantisation

_TABLES, _ADOBE = 0xDB, 0xEE
_ZIGZAG = sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8))


def read_quantisation(segments: Sequence[Segment], header: bytes, orientation: int) -> Quantisation | None:
    """None unless the file holds Y, or Y, Cb and Cr with Y at full size. `header` is the frame's."""
    tables = {}
    for body in (body for marker, body in segments if marker == _TABLES):
        while body and len(body) > (size := 64 * (1 + (body[0] > 15))):
            table = tables[body[0] & 15] = np.empty(64, np.float32)
            table[_ZIGZAG] = np.frombuffer(body, ">u2" if size > 64 else "u1", 64, 1)
            body = body[1 + size :]
    names, factors, used = header[6::3], header[7::3], header[8::3]
    stored_as_rgb = names == b"RGB" or any(m == _ADOBE and body[11:12] == b"\0" for m, body in segments)
    if len(used) not in (1, 3) or not set(used) <= set(tables) or (len(used) == 3 and stored_as_rgb):
        return None
    (rows, odd_rows), (columns, odd_columns) = (
        divmod(factors[0] >> s & 15, factors[-1] >> s & 15 or 1) for s in (0, 4)
    )
    if odd_rows or odd_columns or len(set(factors[1:])) > 1:
        return None
    steps = np.maximum([tables[index].reshape(8, 8) for index in used], 1)
    height, width = int.from_bytes(header[1:3]), int.from_bytes(header[3:5])
    # A side that is shown backwards has its first block at its far end.
    first = stored_window(slice(0, 1), slice(0, 1), height, width, orientation)
    corner = height * bool(first[0].start), width * bool(first[1].start)
    if orientation > 4:
        return Quantisation(steps.swapaxes(1, 2), (columns, rows), corner[::-1])
    return Quantisation(steps, (rows, columns), corner)
