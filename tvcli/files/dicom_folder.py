"""Which files are DICOM, and whether a folder of them is one series."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

from tvcli.files.input import InputFile
from tvcli.files.zarr_tree import is_zarr_store

SUFFIXES = "dcm dicom ima"
# The stamp after the preamble. Without those, the first element of the meta group or of a bare data set.
_HEAD = (
    rb".{128}DICM|\x02\0[\0-\x02\x10]\0(UL|OB|UI|[\x02\x04]\0\0\0)"
    rb"|\x08\0[\0\x05\x08\x12\x16]\0(UL|CS|DA|UI|[\x04-\x40]\0\0\0)|\0\x08\0[\0\x05\x08](UL|CS)"
)


def holds_dicom(source: InputFile) -> bool:
    if isinstance(source.content, Path) and source.is_folder:
        return bool(series_files(source.content))
    return bool(re.match(_HEAD, source.head, re.DOTALL))


def is_dicom_file(path: Path) -> bool:
    """Whether the file begins as DICOM does. A DICOMDIR does not count, since it only lists other files."""
    with suppress(OSError):
        if path.is_file() and path.name.upper() != "DICOMDIR":
            with path.open("rb") as file:
                return bool(re.match(_HEAD, file.read(132), re.DOTALL))
    return False


def entries(folder: Path) -> list[Path]:
    """List a folder, without its hidden files."""
    with suppress(OSError):
        return [folder / name for name in sorted(os.listdir(folder)) if not name.startswith(".")]
    return []


def series_files(folder: Path) -> list[Path]:
    """List a folder's DICOM files if any two belong to one series, and otherwise nothing."""
    if is_zarr_store(folder):
        return []
    paths = [
        path
        for path in entries(folder)
        if (path.suffix[1:].lower() in SUFFIXES.split() and path.is_file()) or is_dicom_file(path)
    ]
    return paths if len(paths) > 1 and _share_a_series(paths) else []


def _share_a_series(paths: list[Path]) -> bool:
    from tvcli.files.formats.quiet import quiet

    try:
        import pydicom
    except ImportError:  # the folder is then one input, so that the way to install it is told once
        return True
    seen = set()
    for path in paths:
        with suppress(Exception), quiet():  # a bad file is refused when it is read
            dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            if (series := dataset.get("SeriesInstanceUID")) in seen:
                return True
            seen.add(series)
    return False
