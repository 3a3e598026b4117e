"""One array after a header, perhaps scaled, read and written by window: FITS, NIfTI, MRC, .npy and plain TIFF.

Their libraries read and write the headers. They reach part of an array only through a memory map, whose pages count
against `--max-memory`, or cannot write a part at all, so the samples go through `RawArray`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import field, replace
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from tvcli.files.atomic import writing_to
from tvcli.files.dtypes import blocks, convert
from tvcli.files.image import Image, type_scale
from tvcli.files.input import DEFLATE_RATIO, FileWindows, InputFile
from tvcli.files.strided import RawArray, bounded, extent, native, native_type
from tvcli.layout import Layout, Window, bare_layout
from tvcli.records import record

BLOCK = 1 << 18  # samples in each step of a pass over a whole array
_FLOAT32_STEPS = 1 << 22  # from zero; so far, float32 tells each step from the next with room to spare


@record
class Packing:
    """A value is `scale` times the stored number plus `offset`. The number `blank` stands for none."""

    stored: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    blank: int | None = None

    @property
    def flips_sign(self) -> bool:
        """Whether the offset only turns signed integers into unsigned ones or back, as is the custom in FITS."""
        half = 1 << 8 * self.stored.itemsize - 1
        return self.scale == 1 and self.offset == {"i": half, "u": -half}.get(self.stored.kind)

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0) and not self.flips_sign

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        kind, size = self.stored.kind, self.stored.itemsize
        if self.scaled and kind != "f":
            steps = abs(self.offset / self.scale) + 256**size
            return np.dtype(np.float32 if steps <= _FLOAT32_STEPS else np.float64)
        if self.flips_sign:
            return np.dtype(f"{'i' if kind == 'u' else 'u'}{size}")
        return native_type(self.stored)

    @property
    def full_scale(self) -> float:
        if not self.scaled or self.stored.kind == "f":
            return type_scale(self.dtype)
        limits = np.iinfo(self.stored)
        return max(abs(end * self.scale + self.offset) for end in (limits.min, limits.max))

    @property
    def nodata(self) -> float | None:
        """The blank among integer values. Among floats it is NaN."""
        return None if self.blank is None or self.scaled else float(self.blank + self.offset)

    def unpack(self, numbers: np.ndarray) -> np.ndarray:
        if not self.scaled:
            return _flipped(native(numbers), self.dtype) if self.flips_sign else native(numbers)
        values = (numbers * np.float64(self.scale) + self.offset).astype(self.dtype)
        if self.blank is not None:
            values[numbers == self.blank] = np.nan
        return values

    def pack(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """The numbers to store, and how many were clipped."""
        stored = self.stored.newbyteorder("=")
        if not self.scaled:
            return (_flipped(values.astype(self.dtype), stored) if self.flips_sign else values), 0
        numbers = (values.astype(np.float64) - self.offset) / self.scale
        np.nextafter(numbers, np.inf, out=numbers, where=numbers == self.blank)  # only NaN is blank
        return convert(numbers, stored, full_scale=type_scale(stored), nodata=self.blank)


def _flipped(integers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (integers.view(f"u{dtype.itemsize}") ^ (1 << 8 * dtype.itemsize - 1)).view(dtype)


@record
class Volume:
    """Where and how a picture's samples lie in a file."""

    offset: int
    shape: tuple[int, ...]  # the picture's
    order: tuple[int, ...]  # its axes, as the file has them
    packing: Packing

    @property
    def array(self) -> RawArray:
        return RawArray(self.offset, tuple(self.shape[axis] for axis in self.order), self.packing.stored)

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.packing.stored.itemsize

    def read(self, source: InputFile, window: Window) -> np.ndarray:
        """Read a window. Whatever must be unpacked or reordered goes a block at a time, to save memory."""
        packing, array = self.packing, self.array
        as_stored = (
            packing.stored == packing.dtype and not packing.scaled and list(self.order) == sorted(self.order)
        )
        with opened(source) as file:
            if as_stored and not is_gzipped(source):
                return array.read(file, window)
            values = np.empty(extent(window), packing.dtype)
            stored, corner = values.transpose(self.order), [window[axis].start for axis in self.order]
            for part in blocks(stored.shape, BLOCK):  # in the file's order, since gzip cannot seek back
                place = (slice(at + cut.start, at + cut.stop) for at, cut in zip(corner, part, strict=True))
                stored[part] = packing.unpack(array.read(file, tuple(place)))
            while is_gzipped(source) and file.read(BLOCK):  # its checksum is at the end
                pass
        return values

    def windows(self, source: InputFile) -> FileWindows:
        return FileWindows(source, self.shape, self.packing.dtype, self.read)

    def layout(self, axes: str, spacing: dict[str, float]) -> Layout:
        """Describe these axes, with the full scale and no-data value that the packing implies."""
        layout = bare_layout(self.shape, self.packing.full_scale, axes)
        return replace(layout, nodata=self.packing.nodata, spacing=spacing)

    def parts(self, file: BinaryIO) -> Iterator[np.ndarray]:
        """Yield all the values, a block at a time."""
        return (self.packing.unpack(self.array.read(file, part)) for part in blocks(self.array.shape, BLOCK))


def is_gzipped(source: InputFile) -> bool:
    return source.head.startswith(b"\x1f\x8b\x08")


@contextmanager
def opened(source: InputFile) -> Iterator[BinaryIO]:
    """Open the file, and decompress it on the fly if it is gzipped."""
    with source.open() as file:
        if is_gzipped(source):
            import gzip

            with gzip.GzipFile(fileobj=file, mode="rb") as content:
                yield cast(BinaryIO, content)
        else:
            yield file


def most_bytes(source: InputFile) -> int:
    """Return an upper bound on the file's size once decompressed."""
    return source.size * (DEFLATE_RATIO if is_gzipped(source) else 1)


def check_sides(source: InputFile, sides: tuple[int, ...], itemsize: int, held: float) -> None:
    """Refuse a header whose sides, which end in Y and X, need more bytes than are held."""
    if min(sides) < 1:
        raise source.damaged(f"its size is {'x'.join(map(str, sides[::-1]))}")
    source.check_claim(sides[-1], sides[-2], math.prod(sides) * itemsize, held)


@record
class Draft:
    """A file whose header is written. `finish` adds what depends on the samples."""

    volume: Volume
    warnings: list[str] = field(default_factory=list)
    finish: Callable[[BinaryIO], None] | None = None
    nan_for: float | None = None  # a no-data value that is stored as NaN

    def put(self, file: BinaryIO, window: Window, values: Any) -> None:
        volume, window = self.volume, bounded(window, self.volume.shape)
        if self.nan_for is not None:
            values = np.where(values == self.nan_for, np.nan, values)
        numbers, clipped = volume.packing.pack(
            np.broadcast_to(values, extent(window)).transpose(volume.order)
        )
        volume.array.write(file, tuple(window[axis] for axis in volume.order), numbers)
        if clipped:
            warning = (
                f"some values were clipped to fit the input's scaled {volume.packing.stored.name}; "
                "--dtype float32 keeps them"
            )
            if warning not in self.warnings:
                self.warnings.append(warning)


Begin = Callable[[BinaryIO, Image, np.dtype], Draft]


def write(begin: Begin, file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    """Write a whole image. A format binds the first argument of this and of `create`."""
    draft, pixels = begin(file, image, image.dtype), image.array()
    for window in blocks(pixels.shape, BLOCK):
        draft.put(file, window, pixels[window])
    if draft.finish:
        draft.finish(file)
    return draft.warnings


def create(
    begin: Begin, path: Path, like: Image, dtype: np.dtype, chunks: tuple[int, ...] | None
) -> VolumeSink:
    with path.open("w+b") as file:
        draft = begin(file, like, dtype)
        file.truncate(draft.volume.end)
    return VolumeSink(path, draft)


class VolumeSink:
    """Writes windows into a file. Each write has its own handle, so threads share nothing."""

    shareable = False  # machines that write into one file overwrite each other's cached pages

    def __init__(self, path: Path, draft: Draft) -> None:
        self.path, self.draft, self.warnings = path, draft, draft.warnings

    def __setitem__(self, window: Window, values: Any, /) -> None:
        with writing_to(self.path), self.path.open("r+b") as file:
            self.draft.put(file, window, values)

    def finish(self) -> None:
        if self.draft.finish:
            with writing_to(self.path), self.path.open("r+b") as file:
                self.draft.finish(file)
            self.draft = replace(self.draft, finish=None)
