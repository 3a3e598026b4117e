"""The table of formats: how each is recognised, what it can hold, and what it needs."""

from __future__ import annotations

import importlib
import math
import re
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from tvcli.errors import InputError, UsageError
from tvcli.files.input import InputFile
from tvcli.files.zarr_tree import is_zarr_store
from tvcli.layout import Layout
from tvcli.records import record


@record
class Format:
    """A format's module has `peek(source)`, `read(source, lazy)` and `write(file, image, quality)`.

    A windowed format's has `create(path, like, dtype, chunks)` too. One that is only read has neither writer.
    """

    module: str  # in tvcli.files.formats
    suffixes: str
    # A regular expression for the file's head, or a test that needs no library. The first row to match wins.
    sniffer: bytes | Callable[[InputFile], bool] | None
    dtypes: str = ""  # empty: any
    keeps: str = ""  # fields of Metadata and Layout, and "cmyk"
    frames: str = ""  # the axes it can hold before Y and X
    longest_side: float = math.inf
    windowed: bool = False
    lossy: bool = False  # takes a quality
    writable: bool = True
    extra: str = ""  # the pip extra that installs its library
    library_megabytes: int = 0  # what loading that library adds to the process
    coding_cost: int = 3  # the memory to decode or encode a whole image, in multiples of the image's own


def _is_zarr(source: InputFile) -> bool:
    return isinstance(source.content, Path) and is_zarr_store(source.content)


_PHOTO = "icc exif xmp"
_ARRAY = "alpha cmyk full_scale nodata spacing frame_interval dpi"
FORMATS = {
    "png": Format("png", "png apng", rb"\x89PNG\r\n\x1a\n", "uint8 uint16",
                  f"{_PHOTO} alpha dpi comment durations png_chunks", "T", 1_000_000),
    "tiff": Format("tiff", "tif tiff btf tf8", rb"II[*+]\0|MM\0[*+]", "",
                   f"{_PHOTO} {_ARRAY} iptc comment geo_tags lut imagej ome", "TZC", windowed=True),
    "jpeg": Format("jpeg", "jpg jpeg jpe jfif", rb"\xff\xd8\xff", "uint8",
                   f"{_PHOTO} cmyk dpi iptc comment gain_map video", "", 65500, lossy=True),
    "webp": Format("webp", "webp", rb"RIFF....WEBP", "uint8",
                   f"{_PHOTO} alpha durations", "T", 16383, lossy=True, coding_cost=16),
    "bmp": Format("bmp", "bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0", "uint8", "alpha dpi icc"),
    "gif": Format("gif", "gif", rb"GIF8[79]a", "uint8", "alpha comment durations", "T", 65535, coding_cost=16),
    "pnm": Format("pnm", "pnm ppm", rb"P[1-6][\s#]", "uint8 uint16", "full_scale comment", "T"),
    "pgm": Format("pnm", "pgm", None, "uint8 uint16", "full_scale comment", "T"),
    "pbm": Format("pnm", "pbm", None, "uint8 uint16", "full_scale comment", "T"),
    "pam": Format("pnm", "pam", rb"P7\s", "uint8 uint16", "full_scale comment alpha", "T"),
    "pfm": Format("pnm", "pfm", rb"P[Ff]\s", "float32"),
    "npy": Format("npy", "npy", rb"\x93NUMPY", "", "alpha cmyk", "TZC", windowed=True),
    "zarr": Format("zarr", "zarr", _is_zarr, "", f"{_ARRAY} attributes array_attributes coordinates packing", "TZC",
                   windowed=True, extra="cluster", library_megabytes=40),
}  # fmt: skip
WINDOWED_FORMATS = tuple(name for name, format in FORMATS.items() if format.windowed)


def codec(format: str) -> ModuleType:
    """The module that reads and writes a format."""
    row = FORMATS[format]
    try:
        return importlib.import_module(f"tvcli.files.formats.{row.module}")
    except ImportError as error:
        if not row.extra:
            raise
        raise InputError(
            f"{format.upper()} needs the extra [{row.extra}]; run: pip install 'tvcli[{row.extra}]'"
        ) from error


def recognise(source: InputFile) -> str | None:
    """The first format whose sniffer accepts the content."""
    for name, row in FORMATS.items():
        sniffer = row.sniffer
        if sniffer and (sniffer(source) if callable(sniffer) else re.match(sniffer, source.head, re.DOTALL)):
            return name
    return None


def format_of_suffix(suffix: str) -> str | None:
    suffix = suffix.lower().lstrip(".")
    return next((name for name, row in FORMATS.items() if suffix in row.suffixes.split()), None)


def is_image_name(path: Path) -> bool:
    """Whether an entry of a folder is taken as a picture. Hidden files and pipes are not; a Zarr store is."""
    format = format_of_suffix(path.suffix)
    if path.name.startswith("."):
        return False
    if path.is_dir():
        return format == "zarr" or is_zarr_store(path)
    return format is not None and (path.is_file() or not path.exists())  # a broken link fails by name


def output_format(path: Path | None, stated: str | None, fallback: str | None = None) -> str:
    """The format to write: the stated one, else that of the path's suffix, else the fallback."""
    known = ", ".join(suffix for row in FORMATS.values() if row.writable for suffix in row.suffixes.split())
    if stated is not None:
        if not (format := format_of_suffix(stated)):
            raise UsageError(f"--format {stated} is unknown; choose one of {known}")
    elif not (format := format_of_suffix(path.suffix if path else "") or fallback):
        raise UsageError(
            f"{path or 'standard output'}: its format is unknown; give --format or a suffix from {known}"
        )
    if not FORMATS[format].writable:
        raise UsageError(f"{format.upper()} is read but not written; choose one of {known}")
    return format


def check_holds(format: str, shape: tuple[int, ...], dtype: Any, layout: Layout) -> None:
    """Refuse a format that cannot be written here, or would lose frames, bands or depth."""
    able, label = FORMATS[format], format.upper()
    if not able.writable:
        raise InputError(f"{label} is read but not written; give --format tiff, or write a .tif file")
    if able.extra:
        codec(format)  # an absent library is better found before the solve than after
    if able.windowed:
        return
    sides = dict(zip(layout.axes, shape, strict=True))
    frames = {axis: side for axis, side in sides.items() if axis not in "YXS" and side > 1}
    if set(frames) - set(able.frames):
        nouns = {"T": "frames", "Z": "slices", "C": "channels"}
        counts = " and ".join(f"{side} {nouns.get(axis, 'planes')}" for axis, side in frames.items())
        raise InputError(f"{label} cannot hold {counts}; write a .tif or .npy file")
    if layout.colour == "bands" and sides.get("S", 1) - layout.alpha not in (1, 3):
        raise InputError(f"{label} cannot hold {sides['S']} bands; write a .tif or .npy file")
    if able.dtypes and np.dtype(dtype).name not in able.dtypes.split():
        choices = " or ".join(able.dtypes.split())
        raise InputError(
            f"{label} cannot hold {np.dtype(dtype).name} samples; "
            f"give --dtype {choices}, or write a .tif or .npy file"
        )
    if max(sides["Y"], sides["X"]) > able.longest_side:
        raise InputError(
            f"{label} cannot hold a side over {able.longest_side} pixels; write a .tif or .npy file"
        )
