"""The file that --psf-out writes: the PSF as it was used."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli import files
from tvcli.cli.paths import Destination
from tvcli.core.arrays import Array
from tvcli.errors import InputError, UsageError
from tvcli.layout import Layout
from tvcli.options.plan import Plan
from tvcli.pipeline.geometry import Geometry, Inputs

_FORMATS = {".npy": "npy", ".tif": "tiff", ".tiff": "tiff", ".png": "png", ".txt": None, ".csv": None}
_WHITE = 65535


def psf_destination(name: str) -> Destination:
    if (suffix := Path(name).suffix.lower()) not in _FORMATS:
        raise UsageError(f"--psf-out cannot write {name}; give it a .npy, .tif, .png or .txt name")
    return Destination(name, _FORMATS[suffix])


def prepare(
    place: Destination, plan: Plan, inputs: Inputs, result: files.Image
) -> Callable[[Array], dict[str, bytes]]:
    """Refuse a format that falls short, before the solve. The function gives the file's name and content."""
    spatial = Geometry.of(inputs.samples.shape, inputs.layout, plan.slices).spatial

    def check(axes: int) -> None:
        if axes > 2 and place.format not in ("npy", "tiff"):
            raise InputError("it can hold only one plane; give --psf-out a .tif or .npy name", place.name)

    def content(psf: Array) -> dict[str, bytes]:
        check(psf.ndim)
        if place.format is None:
            text = io.BytesIO()
            np.savetxt(text, psf, "%.9g", "," if place.name.lower().endswith(".csv") else " ")
            return {place.name: text.getvalue()}
        metadata = files.Metadata(row_order=result.metadata.row_order)
        axes = "C" * (psf.ndim - len(spatial)) + spatial
        if place.format == "png":
            samples = np.rint(psf.clip(min=0) * (_WHITE / psf.max())).astype(np.uint16)
            image = files.Image(samples, Layout(axes, full_scale=_WHITE), "png", metadata)
        elif place.format == "tiff":
            known = result.spacing if result.metadata.respaced else inputs.voxel
            voxel = {axis: size for axis, size in known.items() if axis in axes}
            metadata = replace(metadata, unit="um" if voxel else None)
            image = files.Image(psf.astype(np.float32), Layout(axes, spacing=voxel), "tiff", metadata)
        else:
            image = files.Image(psf, Layout(axes), "npy")
        return {place.name: files.encode_image(image, place.format)[0]}

    check(len(spatial) + (len(inputs.psfs) > 1))
    return content
