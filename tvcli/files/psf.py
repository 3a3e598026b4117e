"""Point spread functions from pictures, arrays, MATLAB files and text."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.files.image import Image
from tvcli.files.input import InputFile, open_input
from tvcli.files.names import is_image_name
from tvcli.files.reading import identify, peek, read_image
from tvcli.files.registry import codec, recognise
from tvcli.layout import Layout

_MOST_SAMPLES = 1 << 27
_USUAL_NAMES = ("psf", "kernel", "h", "k")
PSF_SAMPLE_BYTES = 32  # at the peak: the kernel as float64, and the copies made to check and clean it
_TEXT_BYTES = 64  # for each byte of a table, whose cells are Python objects
Reserve = Callable[[int], None]


def open_psf(
    path: Path,
    max_pixels: int | None = None,
    reserve: Reserve = lambda size: None,
    notices: list[str] | None = None,
) -> Image:
    """Read a kernel as float64, neither normalised nor flipped, with its voxel size.

    A file with one for each channel gives a first axis C. A single list of numbers is one row.
    `reserve` is told how many bytes that will take before they are allocated, and may raise.
    `notices` is told what of the file was left out.
    """
    source = open_input(path, max_pixels=max(max_pixels or 0, _MOST_SAMPLES))
    said: list[str] = []
    with source.decoding():
        read = _read_kernel(source, path, reserve, said)
    if notices is not None:
        notices += [f"{path.name}: {notice}" for notice in said]
    image = as_psf(read) if isinstance(read, Image) else Image(read, Layout(""), "npy")
    kernel = np.atleast_2d(image.array()).astype(np.float64, copy=False)
    while kernel.ndim > 2 and kernel.shape[0] == 1:
        kernel = kernel[0]
    axes = image.axes[-kernel.ndim :] or "CZYX"[-kernel.ndim :]
    if kernel.ndim > 4 or (kernel.ndim == 4 and axes[0] != "C"):
        raise source.refusal(f"a PSF has 2 or 3 axes, but its shape is {kernel.shape}")
    if not np.isfinite(kernel).all():
        raise source.refusal("the kernel has a non-finite value; replace it with a number")
    relative = kernel / (np.abs(kernel).max() or 1)
    if abs(relative.sum()) <= 1e-9 * np.abs(relative).sum():
        raise source.refusal("the kernel sums to zero, so it is not a blur; give one with a positive sum")
    return replace(image, pixels=kernel, layout=replace(image.layout, axes=axes))


def _admit(source: InputFile, shape: tuple[int, ...], reserve: Reserve) -> None:
    source.check_limit((1, math.prod(shape)), "YX")
    reserve(PSF_SAMPLE_BYTES * math.prod(shape))


def _read_kernel(source: InputFile, path: Path, reserve: Reserve, notices: list[str]) -> np.ndarray | Image:
    head, format = source.head, identify(source) if source.member else recognise(source)
    if format == "npy":  # a bare array's last axis is never colour here
        array = codec("npy").open_array(source)
        _admit(source, array.shape, reserve)
        return array[()]
    if (head.startswith(b"MATLAB ") and b"MAT-file" in head) or (
        head and path.suffix.lower() == ".mat" and 0 in head[:4]
    ):
        return _from_matlab(source, head, reserve)
    if format or not head or is_image_name(path):
        reserve(PSF_SAMPLE_BYTES * math.prod(peek(source)[0]))
        image = read_image(source)
        notices += image.metadata.unchosen()
        if image.layout.colour == "cmyk":
            raise source.refusal("a PSF cannot be CMYK; save it as grey")
        return image
    from tvcli.files.text_matrix import read_table

    reserve(_TEXT_BYTES * source.size)
    return read_table(source, notices)


def as_psf(image: Image) -> Image:
    """Convert an image to a grey kernel, with any C axis first."""
    kernel, layout = image.array().astype(np.float64), image.layout
    if layout.alpha:  # as shown on black
        kernel = kernel[..., :-1] * (kernel[..., -1:] / layout.full_scale)
    axes = layout.axes.removesuffix("S")
    kernel = kernel if axes == layout.axes else kernel.mean(-1)
    if "C" in axes:
        kernel, axes = np.moveaxis(kernel, axes.index("C"), 0), "C" + axes.replace("C", "")
    return replace(image, pixels=kernel, layout=Layout(axes, spacing=layout.spacing))


def _from_matlab(source: InputFile, head: bytes, reserve: Reserve) -> np.ndarray:
    from scipy.io import loadmat, whosmat

    if head.startswith(b"MATLAB 7.3"):
        raise source.refusal("it is a MATLAB v7.3 file; save it again with save(..., '-v7')")
    with source.open() as file:
        arrays = {
            name: shape
            for name, shape, kind in whosmat(file)
            if kind in ("double", "single", "logical", "sparse") or "int" in kind
        }
        matrices = [name for name, shape in arrays.items() if sum(side > 1 for side in shape) > 1]
        names = matrices or [name for name, shape in arrays.items() if math.prod(shape) > 1]
        usual = [name for name in arrays if name.lower() in _USUAL_NAMES and math.prod(arrays[name]) > 1]
        names = usual if len(usual) == 1 else names
        if len(names) != 1:
            found = f"several arrays ({', '.join(names)})" if names else "no array of numbers"
            raise source.refusal(f"it holds {found}; save the kernel alone, or name it psf")
        _admit(source, arrays[names[0]], reserve)
        file.seek(0)
        kernel = loadmat(file, variable_names=names)[names[0]]
    kernel = kernel if isinstance(kernel, np.ndarray) else kernel.toarray()
    if kernel.dtype.kind == "c":
        raise source.refusal(f"{names[0]} is complex; save the real PSF, not its transfer function")
    return np.moveaxis(kernel, 2, 0) if kernel.ndim == 3 else kernel  # MATLAB's stacks are Y, X, Z
