"""Zarr stores on disk, by window: a plain array, or the full resolution of an OME-Zarr group."""

from __future__ import annotations

import itertools
import os
import shutil
import threading
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from tvcli.files.atomic import unwritable, writing_to
from tvcli.files.formats.npy import check_numbers
from tvcli.files.formats.zarr import ngff
from tvcli.files.formats.zarr.attributes import describe, fill_attributes, our_attributes, shown_order
from tvcli.files.formats.zarr.store import Picture, find_picture
from tvcli.files.image import Header, Image
from tvcli.files.input import InputFile
from tvcli.files.strided import bounded, extent, native, native_type
from tvcli.files.zarr_tree import DESCRIPTIONS, DIMENSIONS, coordinates, is_zarr_store, multiscale
from tvcli.layout import Window
from tvcli.records import record

_CHUNK_SIDE = 1024
_PARTIAL_WRITES = threading.Lock()  # writing part of a chunk reads and rewrites all of it


@record
class _Transposed:
    """A Zarr array whose axes are shown in another order."""

    array: Any
    order: tuple[int, ...]  # the stored axis for each shown one

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.order)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.array.chunks[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, window: Window, /) -> np.ndarray:
        return self.array[tuple(window[axis] for axis in np.argsort(self.order))].transpose(self.order)

    def __setitem__(self, window: Window, samples: np.ndarray, /) -> None:
        stored = np.argsort(self.order)
        self.array[tuple(window[axis] for axis in stored)] = samples.transpose(stored)


@dataclass(frozen=True)
class ZarrWindows:
    source: InputFile
    array: Any
    shareable = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype:
        return native_type(self.array.dtype)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.array.chunks)

    def reachable(self) -> bool:
        return self.source.reachable()

    def __getitem__(self, window: Window, /) -> np.ndarray:
        with self.source.decoding():
            if not self.reachable():  # Zarr would take every missing chunk for blank
                raise self.source.refusal("it changed or vanished while it was being read; run again")
            return native(np.ascontiguousarray(self.array[bounded(window, self.shape)]))


@dataclass
class ZarrSink:
    """Threads may write any disjoint windows. Other processes, with pickled copies, must write whole chunks."""

    path: Path
    array: Any
    warnings: list[str] = field(default_factory=list)
    is_copy: bool = False
    shareable = True

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrSink, (self.path, self.array, self.warnings, True)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.array.chunks)

    def reachable(self) -> bool:
        return is_zarr_store(self.path) and os.access(self.path, os.W_OK)

    def finish(self) -> None:
        """The attributes were complete from the start."""

    def takes_whole_chunks(self, window: Window) -> bool:
        return all(
            cut.start % step == 0 and (cut.stop % step == 0 or cut.stop == side)
            for cut, step, side in zip(window, self.chunks, self.array.shape, strict=True)
        )

    def __setitem__(self, window: Window, values: Any, /) -> None:
        window = bounded(window, self.array.shape)
        samples = np.broadcast_to(np.asarray(values, self.array.dtype), extent(window))
        aligned = self.takes_whole_chunks(window)
        if self.is_copy and not aligned:
            raise IndexError(f"a copy of a Zarr sink writes whole chunks of {self.chunks}, not {window}")
        with writing_to(self.path):
            if not self.reachable():  # Zarr would make the folder again
                raise unwritable(self.path, "its folder is not on this machine, or has been removed")
            if aligned:
                self.array[window] = samples
            else:
                with _PARTIAL_WRITES:
                    self.array[window] = samples


def _open(source: InputFile) -> tuple[Picture, ZarrWindows]:
    picture = find_picture(source)
    check_numbers(source, picture.array.shape, picture.array.dtype)
    return picture, ZarrWindows(source, _Transposed(picture.array, shown_order(picture.array)))


def peek(source: InputFile) -> Header:
    windows = _open(source)[1]
    return windows.shape, windows.dtype


def read(source: InputFile, lazy: bool) -> Image:
    picture, windows = _open(source)
    layout, metadata = describe(source, picture)
    image = Image(windows, layout, "zarr", metadata)
    source.check_limit(windows.chunks, layout.axes)
    if lazy:
        return image
    source.check_limit(windows.shape, layout.axes)
    return replace(image, pixels=image.array())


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
            order = ngff.stored_order(axes)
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
        with warnings.catch_warnings(action="ignore"):  # that version 3 does not yet specify it
            zarr.consolidate_metadata(store, zarr_format=version)
    return ZarrSink(path, _Transposed(array, tuple(np.argsort(order).tolist())), losses)


def _copy_coordinates(folders: tuple[str, ...], group: Path) -> list[str]:
    """Copy the coordinate arrays into the group, and warn of any that have vanished."""
    gone = []
    for folder in map(Path, folders):
        if is_zarr_store(folder):
            shutil.copytree(folder, group / folder.name, copy_function=shutil.copyfile)
        else:
            gone.append(folder.name)
    return [f"the coordinates {', '.join(gone)} are no longer in the input's store"] if gone else []
