"""Opening an HDF5 file, and refusing the datasets that cannot be read from it."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import h5py

from tvcli.files.formats.npy import check_numbers
from tvcli.files.input import InputFile


def open_file(source: InputFile) -> Any:
    """Open it without a lock, which many network drives lack."""
    if isinstance(source.content, Path):
        return h5py.File(source.content, locking=False)
    return h5py.File(io.BytesIO(source.content))


def checked(source: InputFile, file: Any, dataset: Any) -> Any:
    """Return the dataset, or refuse it unless it holds real numbers, in this file, in a known compression."""
    check_numbers(source, dataset.shape, dataset.dtype)
    # HDF5 fills in a virtual dataset's missing files in silence, and an output could replace any of them.
    if dataset.file != file or dataset.is_virtual or dataset.external:
        raise source.refusal("its samples lie in other files; name a dataset in one of those")
    storage = dataset.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(storage.get_filter(index)[0]) for index in range(storage.get_nfilters())
    ):
        try:
            import hdf5plugin  # noqa: F401
        except ImportError:
            raise source.refusal(
                "its compression, such as LZ4, needs a plugin; run: pip install hdf5plugin"
            ) from None
    return dataset
