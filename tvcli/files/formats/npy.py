"""NumPy's .npy, whole or by window. Pickles are never loaded."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from tvcli.errors import InputError
from tvcli.files.image import Header, Image, type_scale
from tvcli.files.input import InputFile
from tvcli.files.strided import RawArray, RawSink, bounded, native
from tvcli.layout import Layout, Window, bare_layout


@dataclass(frozen=True)
class NpyWindows:
    source: InputFile
    stored: RawArray
    transposed: bool  # Fortran order
    shareable = True

    def reachable(self) -> bool:
        return self.source.reachable()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[::-1] if self.transposed else self.stored.shape

    @property
    def dtype(self) -> np.dtype:
        return native(np.empty(0, self.stored.dtype)).dtype

    def __getitem__(self, window: Window, /) -> np.ndarray:
        window = bounded(window, self.shape)
        with self.source.decoding(), self.source.open() as file:
            if self.transposed:
                return native(np.ascontiguousarray(self.stored.read(file, window[::-1]).T))
            return native(self.stored.read(file, window))


def open_array(source: InputFile) -> NpyWindows:
    """The array, of any number of axes, once its header has been checked against the file."""
    with source.open() as file:
        old = npy_format.read_magic(file) == (1, 0)
        try:
            shape, transposed, dtype = (
                npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            )(file)
        except ValueError as error:
            raise (
                source.truncated() if "EOF" in str(error) else source.damaged("its header is unreadable")
            ) from error
        offset = file.tell()
    check_numbers(source, shape, dtype)
    height, width = (1, *shape)[-2:] if len(shape) < 3 or shape[-1] > 4 else shape[-3:-1]
    source.check_claim(width, height, math.prod(shape) * dtype.itemsize, source.size - offset)
    return NpyWindows(source, RawArray(offset, shape[::-1] if transposed else shape, dtype), transposed)


def check_numbers(source: InputFile, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise source.refusal(f"it holds {dtype.name} values; save an array of integers or real floats")
    if not shape or min(shape) < 1:
        raise source.refusal(f"an array of shape {shape} holds no picture; save one with rows and columns")


def guess_layout(source: InputFile, shape: tuple[int, ...], dtype: np.dtype) -> Layout:
    try:
        return bare_layout(shape, type_scale(dtype))
    except InputError as error:
        raise source.refusal(str(error)) from None


def peek(source: InputFile) -> Header:
    windows = open_array(source)
    return windows.shape, windows.dtype


def read(source: InputFile, lazy: bool) -> Image:
    windows = open_array(source)
    image = Image(windows, guess_layout(source, windows.shape, windows.dtype), "npy")
    if lazy:
        return image
    source.check_limit(windows.shape, image.layout.axes)
    return replace(image, pixels=image.array())


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    _write_header(file, image.pixels.shape, image.pixels.dtype).write(file, (), image.pixels)
    return []


def create(path: Path, like: Image, dtype: np.dtype, chunks: tuple[int, ...] | None) -> RawSink:
    with path.open("wb") as file:
        array = _write_header(file, like.pixels.shape, dtype)
        file.truncate(array.offset + math.prod(array.shape) * dtype.itemsize)
    return RawSink(path, array)


def _write_header(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> RawArray:
    shape = tuple(map(int, shape))
    npy_format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return RawArray(file.tell(), shape, dtype)
