"""The pictures that a folder on the command line stands for, and what it holds besides."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import field
from pathlib import Path

from tvcli import files
from tvcli.cli.paths import STREAM, is_folder
from tvcli.errors import UsageError
from tvcli.records import record


@record
class Listing:
    """The inputs of a run, in order."""

    names: list[str] = field(default_factory=list)
    subfolders: dict[str, str] = field(default_factory=dict)  # by name, below the folder that was given
    notices: list[str] = field(default_factory=list)  # about what was passed over


def expand_folders(
    names: Sequence[str], recursive: bool | None = None, out_dir: str | None = None
) -> Listing:
    """Replace each folder by its pictures. A folder with none stays in the list, and fails when it is read.

    `recursive` is None for a command that has no such flag.
    """
    if names.count(STREAM) > 1:
        raise UsageError("standard input holds one picture; give - only once")
    listing = Listing()
    for name in (match for pattern in names for match in _matches(pattern)):
        count = len(listing.names)
        if is_folder(name):
            _add(listing, name, "", recursive, {os.path.realpath(out_dir)} if out_dir else set())
        if len(listing.names) == count:
            listing.names.append(name)
    return listing


def _matches(name: str) -> list[str]:
    """Expand * and ?, which Windows' shells leave to the program. Brackets are taken literally."""
    if {"*", "?"}.isdisjoint(name) or os.path.lexists(name):
        return [name]
    import glob

    return sorted(glob.glob(name.replace("[", "[[]"))) or [name]


def _add(listing: Listing, top: str, below: str, recursive: bool | None, seen: set[str]) -> None:
    """Add a folder's pictures. `seen` holds the folders not to enter: the output folder and this one's parents."""
    folder = os.path.join(top, below) if below else top
    seen = seen | {os.path.realpath(folder)}
    try:
        entries = sorted(entry for entry in os.listdir(folder) if not entry.startswith("."))
    except OSError:
        listing.names.append(folder)
        return
    others, inner = [], []
    for entry in entries:
        name = os.path.join(folder, entry)
        if files.is_image_name(Path(name)):
            listing.names.append(name)
            listing.subfolders[name] = below
        elif not os.path.isdir(name):
            others.append(entry)
        elif os.path.realpath(name) not in seen:
            inner.append(entry)
    if others:
        listing.notices.append(
            f"{folder}: passed over {', '.join(others)} (not files with a picture's suffix)"
        )
    if inner and not recursive:
        way_out = "" if recursive is None else "; --recursive takes them too"
        listing.notices.append(f"{folder}: passed over the subfolders {', '.join(inner)}{way_out}")
    for entry in inner if recursive else ():
        _add(listing, top, os.path.join(below, entry), recursive, seen)
