"""The formats: how each is recognised, and what it can hold."""

from __future__ import annotations

import importlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from tvcli.errors import InputError, UsageError
from tvcli.files.zarr_tree import is_zarr_store
from tvcli.layout import Layout


@dataclass(frozen=True)
class Format:
    """A format's module has `peek(source)`, `read(source, lazy)` and `write(file, image, quality)`.

    A windowed format's has `create(path, like, dtype, chunks)` too.
    """

    module: str
    suffixes: str
    signature: bytes | None  # a regular expression
    dtypes: str = ""  # empty: any
    keeps: str = ""  # fields of Metadata and Layout, and "cmyk"
    frames: str = ""  # the axes it can hold before Y and X
    longest_side: float = math.inf
    windowed: bool = False
    lossy: bool = False  # takes a quality


_PHOTO = "icc exif xmp"
_ARRAY = "alpha cmyk full_scale nodata spacing frame_interval dpi"
FORMATS = {
    "png": Format("png", "png apng", rb"\x89PNG\r\n\x1a\n", "uint8 uint16",
                  f"{_PHOTO} alpha dpi comment durations png_chunks", "T", 1_000_000),
    "tiff": Format("tiff", "tif tiff btf tf8", rb"II[*+]\0|MM\0[*+]", "",
                   f"{_PHOTO} {_ARRAY} iptc comment geo_tags lut imagej ome", "TZC", windowed=True),
    "jpeg": Format("jpeg", "jpg jpeg jpe jfif", rb"\xff\xd8\xff", "uint8",
                   f"{_PHOTO} cmyk dpi iptc comment", "", 65500, lossy=True),
    "webp": Format("webp", "webp", rb"RIFF....WEBP", "uint8",
                   f"{_PHOTO} alpha durations", "T", 16383, lossy=True),
    "bmp": Format("bmp", "bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0", "uint8", "alpha dpi icc"),
    "gif": Format("gif", "gif", rb"GIF8[79]a", "uint8", "alpha comment durations", "T", 65535),
    "pnm": Format("pnm", "pnm ppm", rb"P[1-6][\s#]", "uint8 uint16", "full_scale comment", "T"),
    "pgm": Format("pnm", "pgm", None, "uint8 uint16", "full_scale comment", "T"),
    "pbm": Format("pnm", "pbm", None, "uint8 uint16", "full_scale comment", "T"),
    "pam": Format("pnm", "pam", rb"P7\s", "uint8 uint16", "full_scale comment alpha", "T"),
    "pfm": Format("pnm", "pfm", rb"P[Ff]\s", "float32"),
    "npy": Format("npy", "npy", rb"\x93NUMPY", "", "alpha cmyk", "TZC", windowed=True),
    "zarr": Format("zarr", "zarr", None, "", f"{_ARRAY} attributes", "TZC", windowed=True),
}  # fmt: skip
WINDOWED_FORMATS = tuple(name for name, format in FORMATS.items() if format.windowed)
_BY_SUFFIX = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes.split()}


def codec(format: str) -> ModuleType:
    try:
        return importlib.import_module(f"tvcli.files.formats.{FORMATS[format].module}")
    except ImportError as error:
        if format != "zarr":
            raise
        raise InputError("Zarr needs the extra [cluster]; run: pip install 'tvcli[cluster]'") from error


def recognise(head: bytes) -> str | None:
    """The format whose signature opens these bytes."""
    for name, format in FORMATS.items():
        if format.signature and re.match(format.signature, head, re.DOTALL):
            return name
    return None


def is_image_name(path: Path) -> bool:
    """Whether an entry of a folder is taken as a picture. Hidden files are not; a Zarr store is."""
    format = _BY_SUFFIX.get(path.suffix[1:].lower())
    if path.name.startswith("."):
        return False
    if path.is_dir():
        return format == "zarr" or is_zarr_store(path)
    return format is not None


def output_format(path: Path | None, stated: str | None, fallback: str | None = None) -> str:
    """The format to write: the stated one, else that of the path's suffix, else the fallback."""
    known = ", ".join(_BY_SUFFIX)
    if stated is not None:
        if format := _BY_SUFFIX.get(stated.lower().lstrip(".")):
            return format
        raise UsageError(f"--format {stated} is unknown; choose one of {known}")
    if format := _BY_SUFFIX.get(path.suffix[1:].lower() if path else "", fallback):
        return format
    raise UsageError(
        f"{path or 'standard output'}: its format is unknown; give --format or a suffix from {known}"
    )


def check_holds(format: str, shape: tuple[int, ...], dtype: Any, layout: Layout) -> None:
    """Refuse a format that would lose frames, bands or depth."""
    able, label = FORMATS[format], format.upper()
    if able.windowed:
        if format == "zarr":
            codec(format)  # an absent library is better found before the solve than after
        return
    sides = dict(zip(layout.axes, shape, strict=True))
    frames = {axis: side for axis, side in sides.items() if axis not in "YXS" and side > 1}
    if set(frames) - set(able.frames):
        nouns = {"T": "frames", "Z": "slices", "C": "channels"}
        counts = " and ".join(f"{side} {nouns.get(axis, 'planes')}" for axis, side in frames.items())
        raise InputError(f"{label} cannot hold {counts}; write a .tif or .npy file")
    if layout.colour == "bands" and sides.get("S", 1) - layout.alpha not in (1, 3):
        raise InputError(f"{label} cannot hold {sides['S']} bands; write a .tif or .npy file")
    if np.dtype(dtype).name not in able.dtypes.split():
        choices = " or ".join(able.dtypes.split())
        raise InputError(
            f"{label} cannot hold {np.dtype(dtype).name} samples; "
            f"give --dtype {choices}, or write a .tif or .npy file"
        )
    if max(sides["Y"], sides["X"]) > able.longest_side:
        raise InputError(
            f"{label} cannot hold a side over {able.longest_side} pixels; write a .tif or .npy file"
        )
