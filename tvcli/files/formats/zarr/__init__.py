"""Zarr stores on disk, by window: a plain array, or the full resolution of an OME-Zarr group."""

from __future__ import annotations

import itertools
import os
import shutil
import threading
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from tvcli.files.atomic import unwritable, writing_to
from tvcli.files.formats.npy import check_numbers
from tvcli.files.formats.quiet import quiet
from tvcli.files.formats.zarr import ngff
from tvcli.files.formats.zarr.attributes import describe, fill_attributes, our_attributes, shown_order
from tvcli.files.formats.zarr.store import find_picture
from tvcli.files.image import Image, in_order
from tvcli.files.input import FileWindows, InputFile
from tvcli.files.strided import bounded, extent, native, native_type
from tvcli.files.zarr_tree import DESCRIPTIONS, DIMENSIONS, coordinates, is_zarr_store, multiscale
from tvcli.layout import Window

_CHUNK_SIDE = 1024
_PARTIAL_WRITES = threading.Lock()  # writing part of a chunk reads and rewrites all of it


@dataclass
class ZarrSink:
    """Threads may write any disjoint windows. Other processes, with pickled copies, must write whole chunks."""

    path: Path
    array: Any
    order: tuple[int, ...]  # the picture's axes, as the array has them
    warnings: list[str]
    is_copy: bool = False
    shareable = True

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrSink, (self.path, self.array, self.order, self.warnings, True)

    def reachable(self) -> bool:
        return is_zarr_store(self.path) and os.access(self.path, os.W_OK)

    def finish(self) -> None:
        """Do nothing, since no attribute depends on the samples."""

    def takes_whole_chunks(self, window: Window) -> bool:
        return all(
            window[axis].start % step == 0 and (window[axis].stop % step == 0 or window[axis].stop == side)
            for axis, step, side in zip(self.order, self.array.chunks, self.array.shape, strict=True)
        )

    def __setitem__(self, window: Window, values: Any, /) -> None:
        window = bounded(window, tuple(self.array.shape[axis] for axis in np.argsort(self.order)))
        samples = np.broadcast_to(np.asarray(values, self.array.dtype), extent(window))
        aligned = self.takes_whole_chunks(window)
        if self.is_copy and not aligned:
            raise IndexError(
                f"a copy of a Zarr sink writes whole chunks of {self.array.chunks}, not {window}"
            )
        with writing_to(self.path), nullcontext() if aligned else _PARTIAL_WRITES:
            if not self.reachable():  # Zarr would make the folder again
                raise unwritable(self.path, "its folder is not on this machine, or has been removed")
            self.array[tuple(window[axis] for axis in self.order)] = samples.transpose(self.order)


def open_image(source: InputFile) -> Image:
    array, group = find_picture(source)
    check_numbers(source, array.shape, array.dtype)
    shown = shown_order(array)
    shape, chunks = (tuple(sides[axis] for axis in shown) for sides in (array.shape, array.chunks))
    read = partial(_read, array, shown)
    windows = FileWindows(source, shape, native_type(array.dtype), read, chunks, counted=chunks)
    layout, metadata = describe(source, array, group)
    return Image(windows, layout, "zarr", metadata)


def _read(array: Any, shown: tuple[int, ...], source: InputFile, window: Window) -> np.ndarray:
    if not source.reachable():  # Zarr would take every missing chunk for blank
        raise source.refusal("it changed or vanished while it was being read; run again")
    samples = array[tuple(window[axis] for axis in np.argsort(shown))]
    return native(np.ascontiguousarray(samples.transpose(shown)))


def relatives(source: InputFile) -> list[Path]:
    """List what an array that is named by itself takes from its group: the descriptions and the coordinates."""
    folder = Path(os.path.realpath(os.fsdecode(source.content)))
    groups = itertools.takewhile(is_zarr_store, folder.parents)
    return [*(group / name for group in groups for name in DESCRIPTIONS), *coordinates(folder)]


def create(path: Path, like: Image, dtype: np.dtype, chunks: tuple[int, ...] | None) -> ZarrSink:
    shape, axes, metadata = like.pixels.shape, like.layout.axes, like.metadata
    storage, store = metadata.zarr, LocalStore(path)
    version: Any = storage.version
    member, order, letters, names = storage.member, tuple(range(len(axes))), axes, list(storage.dimensions)
    outer, inner = (metadata.attributes, metadata.array_attributes) if member else ({}, metadata.attributes)
    pyramid = multiscale(outer)
    if metadata.as_ome or pyramid:
        stated = [axis["name"] for axis in ngff.axes_of(pyramid)]
        samples_moved = "S" in axes and stated[-1:] == ["x"]  # as in a store that we made OME
        if not pyramid or samples_moved:
            order = in_order(axes, "TCSZYX")  # a pixel's samples become its channels
            letters = "".join(axes[axis] for axis in order).replace("S", "C")
        if pyramid and metadata.respaced:
            outer = ngff.respaced(outer, like, letters)
        if not pyramid:
            member, outer = "0", {**outer, **ngff.describe(like, letters, "0", version)}
        names = stated
    names = names if len(names) == len(axes) else list(letters.lower())
    if member:
        zarr.create_group(store, zarr_format=version, attributes=dict(outer))
    usual = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "S": shape[-1]}
    wanted = chunks or [usual.get(axis, 1) for axis in axes]
    attributes = {**inner, **fill_attributes(like, dtype, version), **our_attributes(like, letters)}
    # In version 2 xarray takes the fill value for no-data, so a default of 0 would blank every zero.
    nodata, blank = like.layout.nodata, None if version == 2 and not multiscale(outer) else 0
    array = zarr.create_array(
        store,
        name=member or None,
        shape=tuple(shape[axis] for axis in order),
        dtype=dtype.str,  # Zarr does not know tifffile's long long as int64
        chunks=tuple(int(min(wanted[axis], shape[axis])) for axis in order),
        fill_value=blank if nodata is None else dtype.type(nodata).item(),
        zarr_format=version,
        attributes=attributes | ({DIMENSIONS: names} if version == 2 else {}),
        dimension_names=None if version == 2 else names,
        chunk_key_encoding={"name": "v2", "separator": "/"} if member and version == 2 else None,
        config={"write_empty_chunks": blank is None},  # with no fill value, a missing chunk is undefined
    )
    losses = _copy_coordinates(storage.coordinates, path)
    if storage.consolidated:
        with quiet():  # Zarr warns that version 3 does not yet specify this
            zarr.consolidate_metadata(store, zarr_format=version)
    return ZarrSink(path, array, order, losses)


def _copy_coordinates(folders: tuple[str, ...], group: Path) -> list[str]:
    """Copy the coordinate arrays into the group, and warn of any that have vanished."""
    gone = []
    for folder in map(Path, folders):
        if is_zarr_store(folder):
            shutil.copytree(folder, group / folder.name, copy_function=shutil.copyfile)
        else:
            gone.append(folder.name)
    return [f"the coordinates {', '.join(gone)} are no longer in the input's store"] if gone else []
