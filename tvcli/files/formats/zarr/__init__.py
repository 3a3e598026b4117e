"""Zarr stores on disk, by window: a plain array, or the full resolution of an OME-Zarr group."""

from __future__ import annotations

import os
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from tvcli.files.atomic import unwritable, writing_to
from tvcli.files.formats.npy import check_numbers
from tvcli.files.formats.zarr.attributes import DIMENSIONS, describe, one_level, our_attributes
from tvcli.files.image import Header, Image, ZarrStorage
from tvcli.files.input import InputFile
from tvcli.files.strided import bounded, extent, native
from tvcli.files.zarr_tree import is_zarr_store, multiscale
from tvcli.layout import Window

_CHUNK_SIDE = 1024
_PARTIAL_WRITES = threading.Lock()  # writing part of a chunk reads and rewrites all of it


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
        return native(np.empty(0, self.array.dtype)).dtype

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


def _open(source: InputFile) -> tuple[Any, Any]:
    """The store's root, and the array that is the picture."""
    root = zarr.open(LocalStore(Path(os.fsdecode(source.content)), read_only=True), mode="r")
    array: Any = root
    if isinstance(root, zarr.Group):
        if pyramid := multiscale(root.attrs.asdict()):
            names = [pyramid["datasets"][0]["path"]]
        else:
            names = sorted(name for name, member in root.arrays() if member.ndim > 1)
        if len(names) != 1:
            example = f"{source.name}/{names[0] if names else 'NAME'}"
            raise source.refusal(
                f"it is a Zarr group with {len(names)} pictures; name one array, as in {example}"
            )
        array = root[names[0]]
    check_numbers(source, array.shape, array.dtype)
    return root, array


def peek(source: InputFile) -> Header:
    windows = ZarrWindows(source, _open(source)[1])
    return windows.shape, windows.dtype


def read(source: InputFile, lazy: bool) -> Image:
    root, array = _open(source)
    layout, metadata = describe(source, array, root.attrs.asdict())
    others = 0 if array is root else len(list(root.group_keys()))
    if array is not root and not multiscale(metadata.attributes):
        others += len(list(root.array_keys())) - 1
    storage = ZarrStorage(array.metadata.zarr_format, array.path)
    image = Image(
        ZarrWindows(source, array), layout, "zarr", replace(metadata, zarr=storage, side_images=others)
    )
    source.check_limit(array.chunks, layout.axes)
    if lazy:
        return image
    source.check_limit(array.shape, layout.axes)
    return replace(image, pixels=image.array())


def create(path: Path, like: Image, dtype: np.dtype, chunks: tuple[int, ...] | None) -> ZarrSink:
    shape, axes, metadata = like.pixels.shape, like.layout.axes, like.metadata
    usual = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "S": shape[-1]}
    wanted = chunks or [usual.get(axis, 1) for axis in axes]
    store, member = LocalStore(path), metadata.zarr.member
    version: Any = metadata.zarr.version
    names = [axis.lower() for axis in axes]
    if member:
        zarr.create_group(store, zarr_format=version, attributes=one_level(metadata.attributes))
    attributes = {DIMENSIONS: names} if version == 2 else {}
    array = zarr.create_array(
        store,
        name=member or None,
        shape=shape,
        dtype=dtype.str,  # Zarr does not know tifffile's long long as int64
        chunks=tuple(int(min(step, side)) for step, side in zip(wanted, shape, strict=True)),
        zarr_format=version,
        attributes=attributes | ({} if member else dict(metadata.attributes)) | our_attributes(like),
        dimension_names=None if version == 2 else names,
        chunk_key_encoding={"name": "v2", "separator": "/"} if member and version == 2 else None,
    )
    return ZarrSink(path, array)
