"""One dataset of an HDF5 file, or an Imaris image, through h5py."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np

from tvcli.files.formats.microscopes import imaris
from tvcli.files.formats.microscopes.datasets import checked, open_file
from tvcli.files.formats.microscopes.scan import Cuts, Scan, as_image
from tvcli.files.formats.npy import guess_layout
from tvcli.files.image import Image, Metadata, listed
from tvcli.files.input import InputFile
from tvcli.layout import AXIS_NAMES, named_axes


def open_image(source: InputFile) -> Image:
    with open_file(source) as file:
        if "ImarisDataSet" in file.attrs:
            return imaris.open_image(source, file)
        dataset = checked(source, file, _find(source, file))
        steps = np.ravel(dataset.attrs.get("element_size_um", ())).tolist()  # as Fiji and PlantSeg state it
        axes, guessed = _axes(source, dataset, len(steps) == 3)
        scan = Scan(
            "hdf5",
            dict(zip(axes, dataset.shape, strict=True)),
            dataset.dtype,
            partial(_read, dataset.name),
            voxel=dict(zip("XYZ", steps[::-1], strict=False)),
            metadata=Metadata(guessed_depth=guessed and "Z" in axes).without(
                *["the dataset's attributes"] * bool(set(dataset.attrs) - {"element_size_um"})
            ),
        )
        return as_image(source, scan)


def _find(source: InputFile, file: Any) -> Any:
    """Find the named dataset, or else the only picture in the named group or in the file."""
    node, names = file.get(source.member or "/"), []
    if isinstance(node, h5py.Dataset):
        return node

    def note(name: str, item: Any) -> None:
        if (
            isinstance(item, h5py.Dataset)
            and item.dtype.kind in "biuf"
            and sum(np.greater(item.shape or (), 1)) > 1
        ):
            names.append(item.name.lstrip("/"))

    (file if node is None else node).visititems(note)
    if not names:
        raise source.refusal("it holds no dataset of numbers with rows and columns")
    if node is None or len(names) > 1:
        cause = "the file has no dataset of that name" if node is None else f"it holds {len(names)} datasets"
        raise source.refusal(f"{cause}; name one of {listed(names)}, as in FILE/{names[0]}")
    return file[names[0]]


def _axes(source: InputFile, dataset: Any, is_volume: bool) -> tuple[list[str], bool]:
    """Name each axis, and tell whether the names were guessed from the shape. One of length 1 may get a digit."""
    names, shape = [dimension.label for dimension in dataset.dims], dataset.shape
    with suppress(KeyError, TypeError, ValueError):
        names = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]  # ilastik's
    if len(names) == len(shape) and any(name.lower() in AXIS_NAMES for name in names):
        return list(named_axes(names, shape)), False
    if is_volume and len(shape) in (3, 4, 5) and shape[-1] > 4:
        return list("TCZYX"[-len(shape) :]), False
    letters = iter(guess_layout(source, tuple(side for side in shape if side > 1), dataset.dtype).axes)
    return [next(letters) if side > 1 else str(index) for index, side in enumerate(shape)], True


def _read(name: str, source: InputFile, blocks: list[Cuts]) -> Iterator[np.ndarray]:
    with open_file(source) as file:
        dataset = checked(source, file, file[name])
        yield from (dataset[tuple(cuts.values())] for cuts in blocks)
