"""NumPy's .npy, whole or by window. Pickles are never loaded."""

from __future__ import annotations

import math
from functools import partial
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from tvcli.errors import InputError
from tvcli.files.formats import volume as volumes
from tvcli.files.formats.volume import Draft, Packing, Volume
from tvcli.files.image import Image, type_scale
from tvcli.files.input import FileWindows, InputFile
from tvcli.layout import Layout, bare_layout


def open_array(source: InputFile) -> FileWindows:
    """Open an array of any number of axes, and check its header against the file."""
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
    order = tuple(range(len(shape)))[:: -1 if transposed else 1]
    return Volume(offset, shape, order, Packing(dtype)).windows(source)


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


def open_image(source: InputFile) -> Image:
    windows = open_array(source)
    return Image(windows, guess_layout(source, windows.shape, windows.dtype), "npy")


def _begin(file: BinaryIO, image: Image, dtype: np.dtype) -> Draft:
    shape = tuple(map(int, image.shape))
    npy_format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return Draft(Volume(file.tell(), shape, tuple(range(len(shape))), Packing(dtype)))


write, create = partial(volumes.write, _begin), partial(volumes.create, _begin)
