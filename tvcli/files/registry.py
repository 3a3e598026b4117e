"""The table of formats: how each is recognised, what it can hold, and what it needs."""

from __future__ import annotations

import importlib
import math
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from tvcli.errors import InputError
from tvcli.files import dicom_folder
from tvcli.files.input import InputFile
from tvcli.layout import Layout
from tvcli.options.catalog import OUTPUT_TYPES
from tvcli.records import record


@record
class Format:
    """A format's module has `peek(source)`, `read(source, lazy)` and `write(file, image, quality)`.

    In place of the first two it may have `open_image(source)`, which gives an `Image` of `FileWindows`.
    A windowed format's has `create(path, like, dtype, chunks)` too. One that is only read has neither writer.
    One whose picture relies on other files has `relatives(source)`, which lists them.
    """

    module: str  # in tvcli.files.formats
    suffixes: str
    # A regular expression for the file's head, or a test that needs no library. The first row to match wins.
    sniffer: bytes | Callable[[InputFile], bool] | None
    dtypes: str = ""  # empty: any
    keeps: str = ""  # fields of Metadata and Layout, and "cmyk"
    frames: str = ""  # the axes it can hold before Y and X
    longest_side: float = math.inf
    top_down: bool = True  # a picture, whose first row is the top; an array's rows have no way up
    windowed: bool = False
    lossy: bool = False  # takes a quality
    gzipped: bool = False  # what the module writes is then compressed
    writable: bool = True
    becomes: str = ".tif"  # the suffix of its result under --out-dir, if it is only read
    members: bool = False  # a file may hold several images, each named as FILE/NAME
    extra: str = ""  # the pip extra that installs its library
    library_megabytes: int = 0  # what loading that library adds to the process
    coding_cost: int = 3  # the memory to decode or encode a whole image, in multiples of the image's own

    @property
    def holds_volumes(self) -> bool:
        """Whether its writer takes any axes. The others are given [T]YX[S]."""
        return "Z" in self.frames


def _sniffer(name: str, *arguments: bytes) -> Callable[[InputFile], bool]:
    """A test from `sniffers`, which is imported only for a file that no earlier row has claimed."""
    return lambda source: getattr(importlib.import_module("tvcli.files.sniffers"), name)(source, *arguments)


_FITS_HEAD = rb"SIMPLE  ="
_NIFTI_HEAD = rb".{344}n\+1\0|....n\+2\0"
# A mode, and then the stamp or, in files older than the stamp, the usual order of axes. A TIFF's samples can pass
# for those. Its row comes early since it begins with its sides, which can pass for another format's magic number.
_MRC_HEAD = (
    rb"(?!II[*+]\0|MM\0[*+]).{12}([\0-\x10e]\0\0\0|\0\0\0[\0-\x10e])"
    rb"(.{192}MAP|.{48}\x01\0\0\0\x02\0\0\0\x03\0\0\0)"
)
_NUMBERS = "uint8 uint16 uint32 uint64 int8 int16 int32 int64 float32 float64"
_FITS: dict[str, Any] = {"dtypes": _NUMBERS, "keeps": "fits spacing nodata", "frames": "TZC", "extra": "science",
                         "library_megabytes": 30, "top_down": False}  # fmt: skip
_NIFTI: dict[str, Any] = _FITS | {"keeps": "nifti affine spacing frame_interval"}
_MRC: dict[str, Any] = _FITS | {"dtypes": "uint8 uint16 int8 int16 float16 float32", "keeps": "mrc spacing",
                                "frames": "TZ", "library_megabytes": 2}  # fmt: skip
_MICROSCOPE: dict[str, Any] = {
    "windowed": True,
    "writable": False,
    "becomes": ".ome.tif",
    "extra": "microscopy",
}
_RAW_SUFFIXES = "dng cr2 cr3 crw nef nrw arw sr2 raf orf rw2 rwl pef srw 3fr fff iiq erf kdc dcr mef mos mrw"
_PHOTO = "icc exif xmp"
_ARRAY = "alpha cmyk full_scale nodata spacing frame_interval dpi"
FORMATS = {
    "png": Format("png", "png apng", rb"\x89PNG\r\n\x1a\n", "uint8 uint16",
                  f"{_PHOTO} alpha dpi comment durations png_chunks", "T", 1_000_000),
    "mrc": Format("mrc", "mrc mrcs map rec st ali ccp4", _MRC_HEAD, windowed=True, **_MRC),
    "dicom": Format("dicom", dicom_folder.SUFFIXES, dicom_folder.holds_dicom,
                    writable=False, extra="science", library_megabytes=30),
    "raw": Format("raw", _RAW_SUFFIXES, _sniffer("is_camera_raw"),
                  writable=False, extra="photo", library_megabytes=10, coding_cost=4),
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
    "npy": Format("npy", "npy", rb"\x93NUMPY", "", "alpha cmyk", "TZC", top_down=False, windowed=True),
    "lif": Format("microscopes.lif", "lif lof", rb"\x70\0\0\0....\x2a....[<L]\0", members=True,
                  library_megabytes=5, **_MICROSCOPE),
    "czi": Format("microscopes.czi", "czi", rb"ZISRAWFILE", members=True, library_megabytes=20, **_MICROSCOPE),
    "nd2": Format("microscopes.nd2", "nd2", rb"\xda\xce\xbe\x0a", library_megabytes=20, **_MICROSCOPE),
    "hdf5": Format("microscopes.hdf5", "h5 hdf5 hdf he5", rb"\x89HDF\r\n\x1a\n", top_down=False, members=True,
                   library_megabytes=25, **_MICROSCOPE),
    "imaris": Format("microscopes.hdf5", "ims", None, **_MICROSCOPE),
    "zarr": Format("zarr", "zarr", _sniffer("is_zarr"), "",
                   f"{_ARRAY} attributes array_attributes coordinates packing", "TZC",
                   top_down=False, windowed=True, extra="cluster", library_megabytes=40),
    "nifti": Format("nifti", "nii", _NIFTI_HEAD, windowed=True, **_NIFTI),
    "nifti.gz": Format("nifti", "nii.gz", _sniffer("is_gzipped", _NIFTI_HEAD), gzipped=True, **_NIFTI),
    "mrc.gz": Format("mrc", "mrc.gz map.gz", _sniffer("is_gzipped", _MRC_HEAD), gzipped=True, **_MRC),
    "fits.fz": Format("fits", "fits.fz fit.fz fz", _sniffer("is_tiled_fits"), coding_cost=5, **_FITS),
    "fits": Format("fits", "fits fit fts", _FITS_HEAD, windowed=True, **_FITS),
    "fits.gz": Format("fits", "fits.gz fit.gz fts.gz", _sniffer("is_gzipped", _FITS_HEAD), gzipped=True, **_FITS),
    "avif": Format("avif", "avif", rb"....ftyp(avi[fs]|m[is]f1(....){1,8}avi[fs])", "uint8 uint16",
                   f"{_PHOTO} alpha cicp full_scale durations", "T", 32768, lossy=True,
                   library_megabytes=20, coding_cost=30),
    "heic": Format("heic", "heic heif hif", rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", "uint8 uint16",
                   f"{_PHOTO} alpha cicp full_scale", "", 16384, lossy=True, extra="photo",
                   library_megabytes=30, coding_cost=30),
    "jxl": Format("jxl", "jxl", rb"\0\0\0\x0cJXL |\xff\x0a", "uint8 uint16 float32",
                  f"{_PHOTO} alpha cicp full_scale durations", "T", lossy=True,
                  library_megabytes=20, coding_cost=16),
}  # fmt: skip
WINDOWED_FORMATS = tuple(name for name, format in FORMATS.items() if format.windowed)
AXIS_NOUNS = {"T": "frames", "Z": "slices", "C": "channels"}
LOSSY_NAMES = "JPEG, WebP, AVIF, HEIC and JPEG XL"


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


def check_holds(format: str, shape: tuple[int, ...], dtype: Any, layout: Layout) -> None:
    """Refuse a format that cannot be written here, or would lose frames, bands or depth."""
    able, label = FORMATS[format], format.upper()
    if not able.writable:
        raise InputError(f"{label} is read but not written; give --format tiff, or write a .tif file")
    if able.extra:
        codec(format)  # an absent library is better found before the solve than after
    if able.holds_volumes and not able.dtypes:
        return
    sides = dict(zip(layout.axes, shape, strict=True))
    frames = {axis: side for axis, side in sides.items() if axis not in "YXS" and side > 1}
    if set(frames) - set(able.frames):
        counts = " and ".join(f"{side} {AXIS_NOUNS.get(axis, 'planes')}" for axis, side in frames.items())
        raise InputError(f"{label} cannot hold {counts}; write a .tif or .npy file")
    if able.holds_volumes:
        # A pixel's samples are stored as channels.
        if sides.get("S", 1) > 1 and ("C" not in able.frames or "C" in frames or layout.colour == "cmyk"):
            raise InputError(f"{label} cannot hold these colours; write a .tif or .npy file")
    elif layout.colour == "bands" and sides.get("S", 1) - layout.alpha not in (1, 3):
        raise InputError(f"{label} cannot hold {sides['S']} bands; write a .tif or .npy file")
    if able.dtypes and np.dtype(dtype).name not in able.dtypes.split():
        choices = " or ".join(name for name in OUTPUT_TYPES if name in able.dtypes.split())
        raise InputError(
            f"{label} cannot hold {np.dtype(dtype).name} samples; "
            f"give --dtype {choices}, or write a .tif or .npy file"
        )
    if max(sides["Y"], sides["X"]) > able.longest_side:
        raise InputError(
            f"{label} cannot hold a side over {able.longest_side} pixels; write a .tif or .npy file"
        )
