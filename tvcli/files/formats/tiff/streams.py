"""Decompressing a strip piece by piece, for TIFFs that keep a whole scan in one strip."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator

import imagecodecs
import numpy as np

Pieces = Iterator[bytes]
_MOST_OUTPUT = 1 << 22
_CLEAR, _END = 256, 257
# After each clear code, LZW's codes widen on a fixed schedule. Encoders may overrun the table a little.
_WIDTHS = np.repeat([9, 10, 11, 12], [254, 512, 1024, 3072])
_ENDS = np.cumsum(_WIDTHS)


def _inflate(pieces: Pieces) -> Pieces:
    inflater = zlib.decompressobj()
    for piece in pieces:
        while not inflater.eof and (content := inflater.decompress(piece, _MOST_OUTPUT)):
            yield content
            piece = inflater.unconsumed_tail


def _unpack_bits(pieces: Pieces) -> Pieces:
    pending = b""
    for piece in pieces:
        pending += piece
        end, size = 0, len(pending)
        while end < size:
            run = pending[end] + 2 if pending[end] < 128 else 1 + (pending[end] > 128)
            if end + run > size:
                break
            end += run
        if end:
            yield bytes(imagecodecs.packbits_decode(pending[:end]))
        pending = pending[end:]


def _unpack_lzw(pieces: Pieces) -> Pieces:
    """The stretches between clear codes are independent, so each is decoded as a stream of its own."""
    pending, start = b"", 9  # in bits, past the opening clear code
    while True:
        while 8 * len(pending) < start + _ENDS[-1] and (piece := next(pieces, b"")):
            pending += piece
        ends = start + _ENDS[: np.searchsorted(_ENDS, 8 * len(pending) - start, "right")]
        if not ends.size:
            return
        widths = _WIDTHS[: ends.size]
        head = pending[: ends[-1] // 8 + 1] + bytes(4)
        words = np.ndarray(len(head) - 3, ">u4", head, strides=(1,))
        firsts = ends - widths
        codes = words[firsts >> 3] >> (32 - (firsts & 7) - widths) & ((1 << widths) - 1)
        marks = np.flatnonzero(codes >> 1 == _CLEAR >> 1)
        if not marks.size and ends.size == _ENDS.size:
            raise ValueError("its LZW table is never cleared")
        last = marks[0] if marks.size else ends.size - 1
        stop = int(ends[last])
        if last or not marks.size:
            bits = np.unpackbits(np.frombuffer(head, np.uint8))[start - 9 : stop]
            bits[:9] = 1, 0, 0, 0, 0, 0, 0, 0, 0  # a clear code
            bits[-1] |= bool(marks.size)  # the closing clear code becomes an end code
            yield bytes(imagecodecs.lzw_decode(np.packbits(bits).tobytes()))
        if not marks.size or codes[last] == _END:
            return
        pending, start = pending[(stop - 9) // 8 :], 9 + (stop - 9) % 8


# By TIFF's code for the compression.
STREAMS: dict[int, Callable[[Pieces], Pieces]] = {
    1: iter,
    5: _unpack_lzw,
    8: _inflate,
    32946: _inflate,
    32773: _unpack_bits,
}
