"""One TIFF page: where its strips or tiles lie, and how each is decoded."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from tvcli.files.formats.tiff.streams import STREAMS
from tvcli.files.formats.tiff.tags import read_nodata
from tvcli.files.input import DEFLATE_RATIO, InputFile
from tvcli.files.strided import RawArray
from tvcli.layout import Window

JPEG = 7
LARGE_SEGMENT = 8 << 20  # bytes, decoded
_BAND, _PIECE = 4 << 20, 1 << 16
# The most that a byte can expand to, by compression.
_RATIOS = {1: 1, 5: 4096, JPEG: 4096, 8: DEFLATE_RATIO, 32946: DEFLATE_RATIO, 32773: 128, 50000: 1 << 16}
_BYTE_CODECS = {*STREAMS, 34925, 34926, 50000}  # with LZMA and Zstandard: those that know nothing of pixels


class Page:
    """Its shape is (sample planes, depth, rows, columns, interleaved samples). It outlives the open file."""

    def __init__(self, page: Any, shift: int = 0) -> None:
        key = self.key = page.keyframe
        self.offsets = np.array(page.dataoffsets, np.int64) + shift
        self.counts = np.array(page.databytecounts, np.int64)
        self.shape: tuple[int, ...] = tuple(map(int, key.shaped))
        self.dtype = np.dtype(key.dtype)
        tile = (key.tiledepth, key.tilelength, key.tilewidth)
        sides = tile if key.is_tiled else (1, min(key.rowsperstrip, key.imagelength), key.imagewidth)
        self.segment = (1, *(max(1, int(side)) for side in sides), max(1, self.shape[4]))
        self.grid = tuple(-(-side // step) for side, step in zip(self.shape, self.segment, strict=True))
        self.segment_bytes = math.prod(self.segment) * self.dtype.itemsize
        self._stored = self.dtype.newbyteorder(key.parent.byteorder)
        self._decode, self._tables = key.decode, page.jpegtables
        # tifffile gives 0 for the lowest float32, which is GDAL's usual no-data value.
        self._blank = read_nodata(key, self.dtype) or 0
        self._bits = key.bitspersample if isinstance(key.bitspersample, int) else 0  # 0: they differ
        self._whole_bytes = self._bits == 8 * self.dtype.itemsize
        self.is_raw = self._whole_bytes and key.compression == key.predictor == key.fillorder == 1
        self.streams = (
            key.compression in STREAMS
            and not key.is_tiled
            and key.fillorder == 1
            and (self._whole_bytes or (self._bits > 0 and self.dtype.kind in "bu"))
        )
        self.unbroken = self._unbroken()

    def check(self, source: InputFile, size: int) -> None:
        """Refuse a page whose data the file cannot hold."""
        _, _, height, width, _ = self.shape
        segments = math.prod(self.grid)
        source.check_claim(width, height, segments, min(self.offsets.size, self.counts.size))
        offsets, counts = self.offsets[:segments], self.counts[:segments]
        if offsets.min() < 0 or counts.min() < 0 or (offsets > size - counts).any():
            raise source.truncated()
        written = np.count_nonzero(counts)  # GDAL leaves out segments that hold only no-data
        needed = math.prod(self.shape) * self._bits / 8 * (written == segments or written / segments / 2)
        needed /= 4 if self.key.is_subsampled else 1
        held = float(counts.sum()) * _RATIOS.get(self.key.compression, 1e12)
        source.check_claim(width, height, max(needed, 1), held)

    def _unbroken(self) -> RawArray | None:
        """Locate the page as one array in the file, if it is uncompressed and contiguous."""
        offsets, counts = self.offsets, self.counts
        if not self.is_raw or self.key.is_tiled or not 0 < offsets.size == counts.size:
            return None
        exact = offsets.size == 1 or counts.sum() == math.prod(self.shape) * self.dtype.itemsize
        if exact and np.array_equal(offsets[1:], (offsets + counts)[:-1]):
            return RawArray(int(offsets[0]), self.shape, self._stored)
        return None

    def segments(self, window: Window) -> Iterator[tuple[int, Window]]:
        """Give the number and the area of each segment that the window touches."""
        numbers, cuts = [], []
        for axis, (cut, step, side) in enumerate(zip(window, self.segment, self.shape, strict=True)):
            places = range(cut.start // step, -(-cut.stop // step))
            numbers.append([place * math.prod(self.grid[axis + 1 :]) for place in places])
            cuts.append([slice(place * step, min(place * step + step, side)) for place in places])
        return zip(map(sum, itertools.product(*numbers)), itertools.product(*cuts), strict=True)

    def raw_segment(self, number: int) -> RawArray | None:
        if self.is_raw and self.counts[number] >= self.segment_bytes:
            return RawArray(int(self.offsets[number]), self.segment, self._stored)
        return None

    def decode(self, file: BinaryIO, number: int, area: Window) -> Iterator[tuple[Window, np.ndarray]]:
        """Yield a segment's samples with their place in the page: at once, or in bands if it is large."""
        shape = [cut.stop - cut.start for cut in area]
        file.seek(self.offsets[number])
        if not self.counts[number]:
            yield area, np.broadcast_to(np.array(self._blank, self.dtype), shape)
        elif self.streams and self.segment_bytes > LARGE_SEGMENT:
            yield from self._bands(file, int(self.counts[number]), area)
        else:
            content = file.read(self.counts[number])
            if self.key.compression == JPEG and self.shape[0] > 1:  # tifffile would take a plane for RGB
                samples = imagecodecs.jpeg_decode(content, tables=self._tables)[None, ..., None]
            elif (samples := self._decompress(content, shape)) is None:
                samples = self._decode(
                    content, number, jpegtables=self._tables, jpegheader=self.key.jpegheader
                )[0]
            yield area, samples[None, : shape[1], : shape[2], : shape[3]].reshape(shape)

    def _decompress(self, content: Any, shape: list[int]) -> Any:
        """Refuse a short segment, which tifffile would pad. Return its samples, or None to leave it to tifffile."""
        key = self.key
        if key.compression not in _BYTE_CODECS or key.is_subsampled:
            return None
        stored = self.segment[1:] if key.is_tiled else tuple(shape[1:])

        def size(depth: int, rows: int, columns: int, samples: int) -> int:
            bits = samples * self._bits or sum(key.bitspersample)
            return depth * rows * -(-columns * bits // 8)

        if key.fillorder == 2:
            content = imagecodecs.bitorder_decode(content)
        if key.compression != 1:
            content = tifffile.TIFF.DECOMPRESSORS[key.compression](content, out=self.segment_bytes)
        if len(content) < size(*stored):
            cut_at_the_edge = size(*shape[1:]), size(*shape[1:3], *stored[2:])
            if len(content) not in cut_at_the_edge:
                raise ValueError(f"a {'tile' if key.is_tiled else 'strip'} ends early")
            return None
        if not self._whole_bytes or key.predictor > 3:
            return None
        return self._samples(bytearray(memoryview(content)[: size(*stored)]), stored)

    def _bands(self, file: BinaryIO, count: int, area: Window) -> Iterator[tuple[Window, np.ndarray]]:
        run = self.shape[3] * self.shape[4]
        row_bytes, step = -(-run * self._bits // 8), max(1, _BAND // (run * self.dtype.itemsize))
        pieces = (file.read(min(_PIECE, count - start)) for start in range(0, count, _PIECE))
        stream, pending = STREAMS[self.key.compression](pieces), bytearray()
        for top in range(area[2].start, area[2].stop, step):
            rows = min(step, area[2].stop - top)
            while len(pending) < rows * row_bytes:
                if (piece := next(stream, None)) is None:
                    raise EOFError
                pending += piece
            content = pending[: rows * row_bytes]
            del pending[: rows * row_bytes]
            yield (
                (*area[:2], slice(top, top + rows), *area[3:]),
                self._samples(content, (1, 1, rows, *self.shape[3:])),
            )

    def _samples(self, content: bytearray, shape: tuple[int, ...]) -> np.ndarray:
        """Unpack decompressed rows into samples, and undo the predictor."""
        if self._whole_bytes:
            shuffled = self.key.predictor > 2  # the floating-point predictors order the bytes themselves
            stored = self.dtype if shuffled else self._stored
            flat = np.frombuffer(content, stored).astype(self.dtype, copy=False)
        else:
            flat = imagecodecs.packints_decode(content, self.dtype, self._bits, runlen=shape[-2] * shape[-1])
        if self.key.predictor == 1:
            return flat.reshape(shape)
        return tifffile.TIFF.UNPREDICTORS[self.key.predictor](flat.reshape(shape), axis=-2)
