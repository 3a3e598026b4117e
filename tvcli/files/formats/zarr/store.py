"""Which array of a Zarr store is the picture, and which group describes it."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from tvcli.files.formats.zarr import ngff
from tvcli.files.image import Metadata, ZarrStorage
from tvcli.files.input import InputFile
from tvcli.files.zarr_tree import DIMENSIONS, OURS, coordinates, is_zarr_store, multiscale

_DEEPEST_LEVEL = 2  # folders below its group, as in scale0/image


def dimension_names(array: Any) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(DIMENSIONS) or ()
    return tuple(str(name or "") for name in names) if len(names) == array.ndim and any(names) else ()


def find_picture(source: InputFile) -> tuple[Any, Metadata]:
    """Return the array, and what its group says of it."""
    folder = Path(os.path.realpath(os.fsdecode(source.content)))
    node = _open(folder)
    return _in_group(source, folder, node) if isinstance(node, zarr.Group) else (node, _named(folder, node))


def _open(folder: Path) -> Any:
    return zarr.open(LocalStore(folder, read_only=True), mode="r")


def _in_group(source: InputFile, folder: Path, group: Any) -> tuple[Any, Metadata]:
    attributes = group.attrs.asdict()
    stated, groups = attributes.get("ome", attributes), sorted(group.group_keys())
    if pyramid := multiscale(attributes):
        path = pyramid["datasets"][0]["path"]
        levels = {level["path"].partition("/")[0] for level in pyramid["datasets"]}
        return group[path], Metadata(
            attributes=ngff.one_level(attributes, path) or {},
            side_images=len(set(groups) - levels),
            zarr=ZarrStorage(member=path),
        )
    if wells := stated.get("plate", {}).get("wells"):
        raise source.refusal(
            f"it is a plate of wells; name one image, as in {source.name}/{wells[0]['path']}/0"
        )
    if "bioformats2raw.layout" in stated and "0" in groups:
        others = sum(name.isdigit() for name in groups) - 1
        lost = [f"{others} further series (name each, as in {source.name}/1)"] * bool(others)
        lost += ["the OME-XML"] * (folder / "OME").is_dir()
        array, metadata = _in_group(source, folder / "0", group["0"])
        return array, metadata.without(*lost)
    arrays = dict(group.arrays())
    labels = {path.name for name in arrays for path in coordinates(folder / name)}
    names = sorted(name for name, array in arrays.items() if array.ndim > 1 and name not in labels)
    if len(names) != 1:
        example = f"{source.name}/{(names or groups or ['NAME'])[0]}"
        raise source.refusal(
            f"it is a Zarr group with {len(names)} pictures; name one array, as in {example}"
        )
    metadata = _of_variable(folder / names[0], group)
    others = len(groups) + len(arrays) - 1 - len(metadata.zarr.coordinates)
    return arrays[names[0]], replace(metadata, side_images=others)


def _named(folder: Path, array: Any) -> Metadata:
    """Look above an array that was named by itself, since it may be a pyramid's level or a dataset's variable."""
    for parent in folder.parents[:_DEEPEST_LEVEL]:
        if is_zarr_store(parent) and isinstance(group := _open(parent), zarr.Group):
            path = folder.relative_to(parent).as_posix()
            if attributes := ngff.one_level(group.attrs.asdict(), path):
                return Metadata(attributes=attributes, zarr=ZarrStorage(member=path))
            is_variable = (
                parent == folder.parent and dimension_names(array) and not multiscale(group.attrs.asdict())
            )
            if is_variable and (OURS not in array.attrs or coordinates(folder)):
                return _of_variable(folder, group)
    return Metadata()


def _of_variable(folder: Path, group: Any) -> Metadata:
    labels, consolidated = (
        tuple(map(str, coordinates(folder))),
        group.metadata.consolidated_metadata is not None,
    )
    storage = ZarrStorage(member=folder.name, coordinates=labels, consolidated=consolidated)
    return Metadata(attributes=group.attrs.asdict(), zarr=storage)
