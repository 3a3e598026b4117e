"""From an image to the pipeline's inputs, for the command and the Python functions alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.core.psf import GivenPsf, is_optical
from tvcli.errors import InputError
from tvcli.files import Image
from tvcli.files.masks import given_mask
from tvcli.files.psf import as_psf
from tvcli.files.row_order import aligned
from tvcli.files.units import micrometres
from tvcli.options.plan import Plan
from tvcli.pipeline import Inputs, stated_layout
from tvcli.pipeline.geometry import Geometry

_ISO = 34855  # its EXIF tag


def make_inputs(
    plan: Plan, image: Image, mask: Any = None, psf: Any = None, noise_from: Image | None = None
) -> tuple[Inputs, list[str]]:
    """The inputs as the plan's options describe them, and notices about what had to be guessed."""
    layout = stated_layout(plan, image.shape, image.layout)
    if image.metadata.zarr.false_depth and not (plan.axes or plan.slices):
        names = ", ".join(image.metadata.zarr.dimensions)
        raise InputError(
            f"the dimensions ({names}) would blend as slices do; give --slices, or --axes if one of them is depth"
        )
    notices = []
    if image.metadata.guessed_depth and not (plan.axes or plan.slices):
        notices.append(
            "its planes have no stated axis, so they were blended as a volume; --slices keeps them apart"
        )
    if image.format == "npy" and layout.alpha and not (isinstance(mask, str) and mask == "alpha"):
        way_out = "split the array" if "C" in layout.axes else f"give --axes {layout.axes[:-1]}C"
        notices.append(
            f"the last of the {image.shape[-1]} bands was taken for alpha and left as it is; "
            f"to restore it too, {way_out}"
        )
    if mask is not None:
        mask = given_mask(mask, image, layout, notices)
    other = None
    if noise_from is not None:
        notices += [f"--noise-from: {notice}" for notice in noise_from.metadata.unchosen()]
        alike = len(noise_from.shape) == len(image.shape)
        other = Inputs(
            noise_from.pixels,
            stated_layout(plan, noise_from.shape, noise_from.layout) if alike else noise_from.layout,
        )
    quantisation = image.quantisation if layout.axes == image.axes else None
    inputs = Inputs(image.pixels, layout, mask, (), other, quantisation, _iso(image), image.metadata.mosaic)
    if plan.job_row.forward == "convolution":
        from tvcli.files.microscope import stated_optics
        from tvcli.files.tone_curve import tone_curve

        # --spacing may be in any unit, so it says nothing about a PSF file's.
        voxel = {} if plan.spacing else _voxel(image)
        optics = [{key: each[key] for key in each if key != "name"} for each in image.metadata.channels]
        inputs = replace(
            inputs,
            voxel=voxel,
            optics=optics or stated_optics(image.metadata.ome),
            tone_curve=tone_curve(image.metadata),
        )
        geometry = Geometry.of(image.shape, layout, plan.slices)
        inputs = replace(inputs, psfs=_psfs(psf, plan, geometry, replace(image, layout=layout), notices))
    return inputs, notices


def psfs_in(image: Image, file: str | None = None) -> list[GivenPsf]:
    """Split a PSF's image into one kernel for each channel, or return its only kernel."""
    kernels = list(image.array()) if image.axes.startswith("C") else [image.array()]
    return [GivenPsf(kernel, _voxel(image), file) for kernel in kernels]


def _iso(image: Image) -> float | None:
    """Read the camera's sensitivity from EXIF."""
    if not image.metadata.exif:
        return None
    from tvcli.files.formats.exif import EXIF_DIRECTORY, parse_exif

    shot = parse_exif(image.metadata.exif).nested.get(EXIF_DIRECTORY)
    return shot.entries[_ISO].number if shot and _ISO in shot.entries else None


def with_stated_voxel(image: Image, plan: Plan, psfs: Sequence[str]) -> Image:
    """Take --spacing for the image's voxel size if a PSF comes from the optics, since it is then in micrometres."""
    if not (plan.spacing and any(map(is_optical, psfs))):
        return image
    voxel = _voxel(image) | dict(zip("XYZ", reversed(plan.spacing), strict=False))
    metadata = replace(image.metadata, unit="um", respaced=True)
    return replace(image, layout=replace(image.layout, spacing=voxel), metadata=metadata)


def _voxel(image: Image) -> dict[str, float]:
    """Return the voxel size in micrometres. Inches are ignored, since they state a print size."""
    unit = None if image.metadata.unit == "inch" else image.metadata.unit
    return {axis: size for axis, step in image.spacing.items() if (size := micrometres(step, unit))}


def _psfs(
    given: Any, plan: Plan, geometry: Geometry, image: Image, notices: list[str]
) -> tuple[GivenPsf, ...]:
    """Turn what the caller gave into one PSF for all channels, or one for each."""
    count = geometry.side("C") * (geometry.side("S") - image.layout.alpha)
    items = [given]
    if isinstance(given, list | tuple) and given:
        arrays = all(isinstance(item, np.ndarray) and item.ndim > 1 for item in given)
        # Otherwise the list holds the rows or planes of one kernel.
        several = arrays and (len(given) == count > 1 or len({item.shape for item in given}) > 1)
        if several or any(isinstance(item, str | Image | GivenPsf) for item in given):
            items = list(given)
    psfs: list[GivenPsf] = []
    for item in items:
        if isinstance(item, Image):
            psfs += psfs_in(as_psf(aligned(item, image, notices)))
        else:
            psfs.append(item if isinstance(item, GivenPsf) else GivenPsf(item))
    kernel = psfs[0].kernel
    stacked = len(psfs) == 1 and isinstance(kernel, np.ndarray) and kernel.ndim == len(geometry.spatial) + 1
    if stacked and len(kernel) == count > 1 and not (plan.slices and geometry.side("Z") > 1):
        psfs = [replace(psfs[0], kernel=own) for own in kernel]
    if len(psfs) not in (1, count) and (count > 1 or len(psfs) > len(items)):
        raise InputError(
            f"there are {len(psfs)} PSFs for {count} channel{'s' * (count > 1)}; give one for all, or one for each",
            code="psf",
        )
    if len(geometry.spatial) == 2 and not (plan.psf_as_is or (plan.slices and geometry.side("Z") > 1)):
        psfs = [_in_focus(psf, notices) for psf in psfs]
    return tuple(psfs[-count:])


def _in_focus(psf: GivenPsf, notices: list[str]) -> GivenPsf:
    """Take the sharpest slice of a bead stack, whose light varies most, for a picture that is one plane."""
    kernel = psf.kernel
    if not (
        isinstance(kernel, np.ndarray) and kernel.ndim == 3 and len(kernel) > 1 and kernel.dtype.kind in "iuf"
    ):
        return psf
    best = int(kernel.var(axis=(1, 2), dtype=float).argmax())
    notices.append(
        f"the PSF has {len(kernel)} slices and the picture one, so its sharpest, number {best + 1}, was used"
    )
    return replace(psf, kernel=kernel[best])
