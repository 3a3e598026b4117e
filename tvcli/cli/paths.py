"""What the names on a command line stand for, and the checks that keep originals safe."""

from __future__ import annotations

import functools
import os
import stat
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvcli import files, pipeline
from tvcli.core.psf import is_blind
from tvcli.errors import InputError, TvcliError, UsageError
from tvcli.files.zarr_tree import is_zarr_store
from tvcli.options.planning import make_plan
from tvcli.records import record

STREAM = "-"
_PSF_FORMATS = {".npy": "npy", ".tif": "tiff", ".tiff": "tiff", ".png": "png", ".txt": None, ".csv": None}


@record
class Destination:
    """Where a picture goes. Without a format it takes the input's."""

    name: str
    format: str | None


def label(name: str) -> str:
    """An input's name in messages."""
    return "standard input" if name == STREAM else name


def route(input: str, outputs: Iterable[str]) -> str:
    return f"{label(input)} -> {', '.join('standard output' if name == STREAM else name for name in outputs)}"


def about(
    error: TvcliError, name: str, companions: Mapping[str, str] = {}, written: Sequence[str] = ()
) -> str:
    """Word an error with the names of the files that it concerns, which the pipeline does not know."""
    if error.file and Path(error.file) in map(Path, (label(name), *companions.values(), *written)):
        return str(error)
    concerned = [file for role, file in companions.items() if role.split()[0] == error.code]
    return f"{' with '.join([label(name), *concerned])}: {error}"


def is_folder(name: str) -> bool:
    """Tell whether the name is a folder of pictures. A Zarr store or a DICOM series is one picture."""
    path = Path(name)
    return name != STREAM and os.path.isdir(name) and not is_zarr_store(path) and not files.is_dicom(path)


def is_stored(name: str) -> bool:
    """Whether the name is on disk, and so can be read twice, unlike a pipe."""
    return name != STREAM and (os.path.isfile(files.split_member(name)[0]) or os.path.isdir(name))


def open_named(name: str, max_pixels: int | None) -> files.InputFile:
    """Open the file, Zarr store or standard input that a name on the command line stands for."""
    if is_folder(name):
        cause = "it holds no pictures" if os.access(name, os.R_OK) else "permission denied"
        raise InputError(f"cannot take pictures from this folder: {cause}", name)
    if name != STREAM:
        return files.open_input(Path(name), name, max_pixels)
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- reads a picture from standard input; pipe one in, or name a file")
    return files.open_input(sys.stdin.buffer.read(), max_pixels=max_pixels)


def read_input(name: str, max_pixels: int | None, lazy: bool = False) -> files.Image:
    return files.read_image(open_named(name, max_pixels), lazy=lazy)


def stated_view(image: files.Image, flags: Mapping[str, Any]) -> files.Image:
    """Apply --axes and --full-scale to a picture, for the commands that solve nothing."""
    plan = make_plan("denoise", {name: flags[name] for name in ("axes", "full_scale")})
    return replace(image, layout=pipeline.stated_layout(plan, image.pixels.shape, image.layout))


def destinations(names: Sequence[str], stated_format: str | None, json: bool) -> list[Destination]:
    """Give each named output its format: from its suffix, or else from --format."""
    format = stated_format and files.output_format(None, stated_format)
    streams = [name for name in names if name in (STREAM, "/dev/stdout")]
    if len(streams) + json > 1:
        raise UsageError("standard output carries one picture or --json; write the rest to files")
    if streams and sys.stdout is not None and sys.stdout.isatty():
        raise UsageError("a picture would garble the terminal; redirect standard output, or name a file")
    found = []
    for name in names:
        if name.endswith(("/", os.sep)) and Path(name).suffix != ".zarr":
            raise UsageError(f"{name} names a folder; name a file, or use --out-dir")
        own = files.output_format(Path(name), None, format) if Path(name).suffix else format
        found.append(Destination(name, own))
    if format and all(destination.format != format for destination in found):
        raise UsageError(f"--format {stated_format} contradicts the suffix of {names[0]}; change one of them")
    return found


def mask_destination(name: str) -> Destination:
    if name in (STREAM, "/dev/stdout"):
        raise UsageError("standard output carries only the result or --json; give --mask-out a name")
    format = files.output_format(Path(name), None) if Path(name).suffix else "png"
    if files.FORMATS[format].lossy:
        raise UsageError(f"{format.upper()} may smear the mask; give --mask-out a .png, .tif or .npy name")
    return Destination(name, format)


def psf_destination(name: str) -> Destination:
    """A text file has no format."""
    if (suffix := Path(name).suffix.lower()) not in _PSF_FORMATS:
        raise UsageError(f"--psf-out cannot write {name}; give it a .npy, .tif, .png, .txt or .csv name")
    return Destination(name, _PSF_FORMATS[suffix])


def flattened(input: Path) -> Path:
    """The path that an input's results are named after: cells_raw.h5 for cells.h5/raw."""
    file, member = files.split_member(input)
    return file.with_stem(f"{file.stem}_{member.replace('/', '_')}") if member else input


def stem_of(input: str) -> str:
    """Return what {stem} stands for: scan for scan.nii.gz, and cells_raw for cells.h5/raw."""
    return "stdin" if input == STREAM else files.split_name(flattened(Path(os.path.abspath(input))))[0]


def in_folder(folder: str, input: Path, part: str, stated_format: str | None) -> Destination:
    """Name an input's output under --out-dir. `part` goes before the suffix."""
    stem, suffix = files.split_name(flattened(input))
    format = files.format_of_suffix(suffix)
    if (not format or input.is_dir()) and files.is_dicom(input):  # the dots of a UID begin no suffix
        stem, format = input.name, "dicom"
    if stem.lower().endswith(".ome"):  # readers know OME-TIFF by the double suffix
        stem, suffix = stem[:-4], stem[-4:] + suffix
    if stated_format:
        format, suffix = files.output_format(None, stated_format), "." + stated_format.lower().lstrip(".")
        if not files.format_of_suffix(suffix):  # a format's name, such as nifti
            suffix = "." + files.FORMATS[format].suffixes.split()[0]
    if format and not files.FORMATS[format].writable:
        format, suffix = "tiff", files.FORMATS[format].becomes
    return Destination(os.path.join(folder, stem + part + suffix), format)


def check_png_name(flag: str, name: str | None) -> None:
    if name is not None and Path(name).suffix.lower() != ".png":
        raise UsageError(f"{flag} draws a PNG file; give a name that ends in .png, not {name}")


def check_overwrites(
    runs: Iterable[tuple[Sequence[str], Sequence[str]]], force: bool, folders: Sequence[str] = ()
) -> None:
    """Given what each run reads (its picture first) and writes, refuse any write that would lose a file.

    `folders` are those that get further files.
    """
    runs = list(runs)
    _check_nesting(
        [name for run in runs for name in run[0]], [name for run in runs for name in run[1]], folders
    )
    _check_relatives(runs)
    readers: dict[object, set[int]] = {}
    for index, (reads, _) in enumerate(runs):
        for name in reads:
            readers.setdefault(_identity(0 if name == STREAM else name), set()).add(index)
    writers: dict[object, int] = {}
    for index, (reads, writes) in enumerate(runs):
        for name in writes:
            if name == STREAM or (file := _identity(name)) is None:
                continue
            if writers.get(file) == index:
                raise UsageError(f"{name} is named as two outputs; give each its own name")
            if file in writers:
                raise _clash(runs[writers[file]][0][0], reads[0], name)
            writers[file] = index
            if file in readers and not force:
                raise UsageError(f"{name} is also an input; choose another output, or give --force")
            if readers.get(file, {index}) != {index}:
                raise UsageError(
                    f"{name} would be replaced while another input needs it; choose another output"
                )


def _clash(first: str, second: str, name: str) -> UsageError:
    """Explain why two inputs would write the same file."""
    if stem_of(first) == stem_of(second):
        return UsageError(
            f"{first} and {second} have the same stem, so both would be written to {name}; "
            "rename one, or run them separately"
        )
    return UsageError(f"{first} and {second} would both be written to {name}; put {{stem}} in that name")


def _check_nesting(reads: Sequence[str], writes: Sequence[str], folders: Sequence[str]) -> None:
    """Refuse to write into a folder that is one picture, such as a Zarr store or a DICOM series, even under --force."""
    reads, writes = ([name for name in names if name != STREAM] for names in (reads, writes))
    read = {_identity(name): name for name in reads if os.path.isdir(name) and not is_folder(name)}
    # A slice may be a link, and so have a second name outside its series.
    read |= {_identity(entry.path): name for name in read.values() for entry in os.scandir(name)}
    written = {
        _identity(name): name for name in writes if not is_folder(name) or Path(name).suffix == ".zarr"
    }
    identity = functools.cache(_identity)  # a batch's files share their folders

    def check(name: str, outer: Mapping[object, str], itself: bool = False) -> None:
        for path in {Path(os.path.abspath(name)), Path(os.path.realpath(name))}:
            for folder in (*[path] * itself, *path.parents):
                if (file := identity(str(folder))) is not None and file in outer:
                    verb = "replaces" if file in written else "reads"
                    raise UsageError(
                        f"{name} lies inside {outer[file]}, which this run {verb}; "
                        "write each output beside the others and the inputs"
                    )

    used = read | written
    for name in reads:
        check(name, written)
    pictures = set(map(_identity, reads))  # to replace a whole input is a matter for --force
    for name in writes:
        check(name, used)
        if _identity(name) not in pictures:
            check(name, read, itself=True)
    for name in folders:
        check(name, used, itself=True)


def _check_relatives(runs: Sequence[tuple[Sequence[str], Sequence[str]]]) -> None:
    """Refuse to replace the file behind a FILE/NAME, or another file of an input's set, even under --force."""
    replaced = {
        _identity(str(path)): name
        for _, writes in runs
        for name in writes
        if name != STREAM and os.path.exists(name)
        for path in (name, *Path(os.path.realpath(name)).parents)
    }
    for name in dict.fromkeys(name for reads, _ in runs for name in reads if replaced and name != STREAM):
        for file in filter(None, map(_identity, map(str, files.relatives(Path(name))))):
            if file in replaced:
                raise UsageError(
                    f"{replaced[file]} holds part of {name}, or more of its set; choose another output"
                )


def _identity(name: str | int) -> object:
    """Return a key that is equal for all names of one file, existing or not. A device or a pipe gives None."""
    try:
        status = os.stat(name)
    except OSError:
        return os.path.normcase(os.path.realpath(name)) if isinstance(name, str) else None
    stored = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    return (status.st_dev, status.st_ino) if stored else None


def file_wins(psf: str) -> str:
    """Prefix ./ to a --psf such as auto if a file has that name, so that the file is read."""
    return os.path.join(".", psf) if is_blind(psf) and os.path.isfile(psf) else psf
