"""What a Zarr store's folder holds, told without the Zarr library."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

OURS, DIMENSIONS = "tvcli", "_ARRAY_DIMENSIONS"  # attributes: our own, and xarray's in version 2
DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_BOOKKEEPING = {*DESCRIPTIONS, ".DS_Store"}
_CHUNK_KEY = re.compile(r"(c|\d+)(\.\d+)*")


def is_zarr_store(path: Path) -> bool:
    return any(os.path.isfile(path / marker) for marker in ("zarr.json", ".zarray", ".zgroup"))


def multiscale(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """An OME-Zarr group's description of its pyramid; empty for any other group."""
    return dict(attributes.get("ome", attributes).get("multiscales", [{}])[0])


def coordinates(array: Path) -> list[Path]:
    """The arrays beside this one that label its dimensions or place it on the earth, by the CF conventions."""
    found = [array]
    for one in found:
        stated = _attributes(one)
        dimensions = stated.get(DIMENSIONS) or _json(one / "zarr.json").get("dimension_names") or []
        links = " ".join(str(stated.get(key, "")) for key in ("coordinates", "grid_mapping", "bounds"))
        for name in (*map(str, dimensions), *links.replace(":", " ").split()):
            if Path(name).name == name and (path := array.parent / name) not in found and _is_array(path):
                found.append(path)
    return found[1:]


def surplus(folder: Path) -> Path | None:
    """Find a file or array that the folder holds beside one array or one pyramid, or return None.

    The coordinates of an array that we wrote do not count, since they are copies.
    """
    pyramid: set[Path] = set()
    with suppress(AttributeError, LookupError, TypeError):  # a malformed pyramid protects all its arrays
        pyramid = {folder / level["path"] for level in multiscale(_attributes(folder))["datasets"]}
    members = list(_members(folder))
    copies = {
        copy for path in members if path != folder and OURS in _attributes(path) for copy in coordinates(path)
    }
    has_image = bool(pyramid)
    for path in members:
        if not _is_array(path) or (has_image and path not in pyramid | copies):
            return path
        has_image |= path not in copies
        for parent, folders, names in os.walk(path):
            for name in (*folders, *names):
                if name not in _BOOKKEEPING and not _CHUNK_KEY.fullmatch(name):
                    return Path(parent, name)
    return None


def _members(path: Path) -> Iterator[Path]:
    """The arrays and the other files under a folder."""
    if _is_array(path) or not path.is_dir():
        yield path
        return
    for child in sorted(path.iterdir()):
        if child.name not in _BOOKKEEPING:
            yield from [child] if child.is_symlink() else _members(child)


def _is_array(path: Path) -> bool:
    return os.path.isfile(path / ".zarray") or _json(path / "zarr.json").get("node_type") == "array"


def _attributes(path: Path) -> dict[str, Any]:
    stated = _json(path / ".zattrs") or _json(path / "zarr.json").get("attributes")
    return stated if isinstance(stated, dict) else {}


def _json(path: Path) -> dict[str, Any]:
    import json

    with suppress(OSError, TypeError, ValueError):
        return dict(json.loads(path.read_bytes()))
    return {}
