"""What a name and its suffix say about a file: whether it is a picture, and which format to write."""

from __future__ import annotations

from pathlib import Path

from tvcli.errors import UsageError
from tvcli.files import dicom_folder
from tvcli.files.registry import FORMATS
from tvcli.files.zarr_tree import is_zarr_store


def format_of_suffix(suffix: str) -> str | None:
    suffix = suffix.lower().lstrip(".")
    return next((name for name, row in FORMATS.items() if suffix in row.suffixes.split()), None)


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the suffix, which has two parts in a name such as scan.nii.gz."""
    inner = Path(path.stem)
    double = inner.suffix + path.suffix
    return (inner.stem, double) if format_of_suffix(double) else (path.stem, path.suffix)


def is_dicom(path: Path) -> bool:
    """Whether a file, or a folder as one series, is DICOM. Scanners seldom give their files a suffix."""
    if not path.is_dir():
        return dicom_folder.is_dicom_file(path)
    if not (slices := dicom_folder.series_files(path)):
        return False
    # A preview or a conversion may lie beside a series. A folder mostly of other pictures is a batch.
    formats = [format_of_suffix(split_name(entry)[1]) for entry in dicom_folder.entries(path)]
    return sum(format not in (None, "dicom") for format in formats) < len(slices)


def is_image_name(path: Path) -> bool:
    """Whether an entry of a folder is taken as a picture, as a Zarr store and a DICOM series are.

    Hidden files and pipes are not.
    """
    format = format_of_suffix(split_name(path)[1])
    if path.name.startswith("."):
        return False
    if path.is_dir():
        return format == "zarr" or is_zarr_store(path) or is_dicom(path)
    if format is None:
        return is_dicom(path)
    return path.is_file() or not path.exists()  # a broken link fails by name


def output_format(path: Path | None, stated: str | None, fallback: str | None = None) -> str:
    """The format to write: the stated one, else that of the path's suffix, else the fallback."""
    known = ", ".join(row.suffixes.split()[0] for row in FORMATS.values() if row.writable)
    if stated is not None:
        if not (format := stated.lower() if stated.lower() in FORMATS else format_of_suffix(stated)):
            raise UsageError(f"--format {stated} is unknown; choose one of {known}")
    elif not (format := format_of_suffix(split_name(path)[1] if path else "") or fallback):
        raise UsageError(
            f"its format is unknown; give --format or a suffix from {known}", str(path or "standard output")
        )
    if not FORMATS[format].writable:
        raise UsageError(f"{format.upper()} is read but not written; choose one of {known}")
    return format
