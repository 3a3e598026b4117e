"""Reading a picture of any format, recognised by its content."""

from __future__ import annotations

import logging
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from tvcli.errors import InputError
from tvcli.files.embedded import without_previews
from tvcli.files.image import Header, Image
from tvcli.files.input import FileWindows, InputFile, open_input, split_member
from tvcli.files.registry import FORMATS, codec, recognise
from tvcli.files.row_order import TOP_DOWN

# With no handler, a library's log goes to stderr. libpng logs on every interlaced file.
for _library in ("imagecodecs", "tifffile", "PIL", "liffile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())

_FOREIGN = {
    rb"....ftyp": "a video",
    rb"%PDF": "PDF",
    rb"PK\x03\x04": "a zip or .npz archive",
    rb"\x1f\x8b": "a gzip archive",
    rb"8BPS": "a Photoshop document",
    rb"MATLAB": "a MATLAB file",
    rb"\0\0\0\x0cjP|\xff\x4f\xff\x51": "JPEG 2000",
    rb"v/1\x01": "OpenEXR",
    rb".{344}ni1\0|....ni2\0": "the header of a NIfTI pair, which must be saved as one .nii file",
    rb"version https://git-lfs": "a Git LFS pointer",
    rb"[^\x00-\x08\x0e-\x1f\x89]+\Z": "text",
}


def identify(source: InputFile) -> str:
    """The source's format, or a refusal that says what it looks like."""
    if format := recognise(source):
        if source.member and not FORMATS[format].members:
            raise source.refusal(f"{format.upper()} has no named images; name the file alone")
        return format
    if source.is_folder:
        raise source.refusal("it is a folder, and neither a Zarr store nor a DICOM series; name a picture")
    if not (head := source.head):
        raise source.refusal("the file is empty")
    looks = next((what for pattern, what in _FOREIGN.items() if re.match(pattern, head, re.DOTALL)), None)
    hint = f" (it looks like {looks})" if looks else ""
    known = ", ".join(name for name in FORMATS if "." not in name)
    raise source.refusal(f"not an image that tvcli reads{hint}; give one of {known}")


def read_image(
    source: Path | bytes | InputFile,
    name: str | None = None,
    *,
    max_pixels: int | None = None,
    lazy: bool = False,
) -> Image:
    """Read a picture as displayed. With `lazy`, a windowed format on disk is read by window instead."""
    source = open_input(source, name, max_pixels)
    with source.decoding():
        module = codec(format := identify(source))
        lazy = lazy and FORMATS[format].windowed and isinstance(source.content, Path)
        image = module.read(source, lazy) if hasattr(module, "read") else _load(source, lazy)
        if "." in format:  # a compressed form, of which the module need not know
            image = replace(image, format=format)
        if FORMATS[image.format].top_down:
            image = replace(image, metadata=replace(image.metadata, row_order=TOP_DOWN))
        return replace(image, metadata=without_previews(image.metadata))


def peek(source: Path | bytes | InputFile, name: str | None = None) -> Header:
    """The shape and type that `read_image` would give, without decoding the pixels."""
    source = open_input(source, name)
    with source.decoding():
        if hasattr(module := codec(identify(source)), "peek"):
            return module.peek(source)
        image = source.parsed(_open_image)
        return image.shape, image.dtype


def _open_image(source: InputFile) -> Image:
    """Open a copy of the source, so that the image neither keeps alive nor pickles the cache that holds it."""
    return codec(identify(source)).open_image(replace(source))


def _load(source: InputFile, lazy: bool) -> Image:
    """Check an opened image against the limit, and read all its samples unless they may stay in the file."""
    image = source.parsed(_open_image)
    windows = cast(FileWindows, image.pixels)
    if windows.counted:
        source.check_limit(windows.counted, image.axes)
    if lazy and not windows.whole_only:
        return image
    source.check_limit(image.shape, image.axes)
    return replace(image, pixels=image.array())


def relatives(path: Path) -> list[Path]:
    """List the other files and folders that an input is read from, or that form one set with it."""
    file, member = split_member(path)
    if member:
        return [file]
    with suppress(InputError):  # a bad file is refused when it is read
        if os.path.isfile(path) or os.path.isdir(path):
            with (source := open_input(path)).decoding():
                module = codec(identify(source))
                return module.relatives(source) if hasattr(module, "relatives") else []
    return []
