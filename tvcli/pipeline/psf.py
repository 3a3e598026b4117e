"""Making the convolution kernel from a stated PSF, with notices of repairs and faults."""

from __future__ import annotations

from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import LazyImage, Model
from tvcli.core.psf import (
    FITTED,
    GivenPsf,
    as_kernel,
    blind_width,
    centred_crop,
    fitting,
    is_blind,
    is_optical,
    size_text,
)
from tvcli.errors import InputError
from tvcli.options.plan import Plan
from tvcli.pipeline.job import Group
from tvcli.report import Notice

_NOTICEABLE = 1e-3  # picked: cropping more than this share of the PSF's light gets a notice
_REPAIRS = (("psf_as_is", False),)  # the option that repeats a repair in a run with a number
# Picked: the least misfit assumed for a blind estimate, since its fitted misfit understates its error.
_SURE_MISFIT, _UNSURE_MISFIT = 0.01, 0.03
_NO_BLUR = (
    "no blur was found, so none was undone: the picture is sharp, or no one PSF explains it; "
    "--psf gaussian:0.8 sharpens it anyway"
)


def resolve_psf(plan: Plan, given: GivenPsf, model: Model, group: Group, light: LazyImage) -> Convolution:
    """Give the group's blur. `light` is its image as a blind estimate is to see it."""
    if is_blind(given.kernel):
        return _estimated(given.kernel, light, model, group)
    frame = group.image.shape
    optical = is_optical(given.kernel)
    kernel = _from_optics(plan, given.kernel, group) if optical else as_kernel(given.kernel, frame)
    if not isinstance(given.kernel, str) and not plan.psf_as_is:
        kernel = _repair_psf(plan, kernel, given, group)
    kernel = _crop_to_stack(kernel, frame, group.notices) if len(frame) == 3 else kernel
    return Convolution(fitting(kernel, frame))


def _estimated(text: str, image: LazyImage, model: Model, group: Group) -> Convolution:
    """Estimate the PSF from the image. Colours share one estimate, since separate ones would be misaligned."""
    from tvcli.estimation.psf.blind import estimate_named, estimate_psf

    if group.earlier:
        shared = group.earlier[0].model.forward
        return shared if isinstance(shared, Convolution) else Convolution(np.ones((1, 1)), estimated=True)
    if text in FITTED:
        found = estimate_named(image, model, text.partition(":")[0], group.options)
    elif (best := estimate_psf(image, model, blind_width(text), group.options)) is not None:
        found = best
    else:
        group.notices.append(Notice("psf-none", _NO_BLUR))
        return Convolution(np.ones((1, 1)), estimated=True)
    what = f"{found.name} was fitted" if found.name else f"{size_text(found.kernel.shape)} was estimated"
    verdict = "and is probably right: it explains" if found.sure else "but may be wrong: it explains only"
    text = (
        f"a PSF of {what}, {verdict} {max(found.explained, 0):.0%} of how the spectrum differs from a sharp "
        "picture's; --preview draws it, --psf-out saves it"
    )
    group.notices.append(Notice("psf-estimated", text))
    kernel = fitting(found.kernel, group.image.shape)
    if found.name:  # treat it as stated, so that stating it repeats the run
        return Convolution(kernel)
    return Convolution(kernel, estimated=True, misfit=_SURE_MISFIT if found.sure else _UNSURE_MISFIT)


def _from_optics(plan: Plan, text: str, group: Group) -> Array:
    from tvcli.core.optics import optical_psf, parse_optics

    kind, optics = parse_optics(text)
    inputs, axes, channel = group.inputs, group.image.channel.geometry.spatial, group.image.frame["C"]
    voxel = dict(zip("XYZ", reversed(plan.spacing), strict=False)) if plan.spacing else inputs.voxel
    if not set(axes) <= voxel.keys():
        raise InputError(
            f"--psf {kind}: needs the voxel size, and the file states none; "
            f"give --spacing {','.join(axes)} in micrometres"
        )
    stated = inputs.optics[channel] if channel < len(inputs.optics) else {}
    unused = {"excitation", "pinhole"} if kind == "widefield" else set()
    if taken := {name: value for name, value in stated.items() if name not in {*optics, *unused}}:
        words = ",".join(f"{name}={value:g}" for name, value in taken.items())
        group.notices.append(
            Notice("psf-optics", f"the PSF takes {words} from the file; values after {kind}: overrule those")
        )
    return optical_psf(kind, taken | optics, tuple(voxel[axis] for axis in axes), group.image.shape)


def _repair_psf(plan: Plan, kernel: Array, given: GivenPsf, group: Group) -> Array:
    """Fix a corner origin, an offset or a wrong pixel size; with a number, only warn. Always clean a bead."""
    from tvcli.estimation.psf import mending
    from tvcli.estimation.psf.bead import remove_background

    notices, repairs, original = group.notices, plan.automatic or plan.psf_as_is is False, kernel
    if repairs or given.file:
        flat = kernel.ndim == 3 and len(kernel) == 1
        bead, cleaned = remove_background(kernel[0] if flat else kernel, given.file or "the PSF")
        if cleaned:
            kernel = bead[None] if flat else bead
            notices += [Notice("psf-repaired", text, _REPAIRS) for text in cleaned]
    resize = partial(mending.other_pixel_size, own=given.voxel, wanted=group.inputs.voxel)
    for find in (mending.origin_in_corner, mending.constant_offset, resize):
        if mend := find(kernel):
            if repairs:
                kernel = mend.kernel
                text = f"{mend.fault}, so that was {mend.cure}; --psf-as-is leaves it"
                notices.append(Notice("psf-repaired", text, _REPAIRS))
            else:
                notices.append(
                    Notice(
                        "psf-faulty",
                        f"{mend.fault}; with a number or an algorithm only --no-psf-as-is mends that",
                    )
                )
    if repairs and (kernel is not original or np.greater(kernel.shape, group.image.shape).any()):
        kernel = mending.trimmed(kernel)
    if remark := mending.off_centre(kernel):
        notices.append(Notice("psf-off-centre", remark))
    return kernel


def _crop_to_stack(kernel: Array, frame: Shape, notices: list[Notice]) -> Array:
    """Crop a 3-D PSF to the part that can link two voxels of the stack."""
    cropped = centred_crop(kernel, (2 * frame[0] - 1, *frame[1:]))
    if (lost := 1 - np.abs(cropped).sum() / np.abs(kernel).sum()) > _NOTICEABLE:
        if lost > 0.99:
            raise InputError(
                "the PSF is larger than the stack, and dark in its middle; crop it about its peak"
            )
        notices.append(
            Notice(
                "psf-cropped",
                f"the PSF reaches far beyond the stack, so its central {size_text(cropped.shape)} was used, "
                f"which holds {1 - lost:.0%} of its light",
            )
        )
    return cropped
