"""From an image to the pipeline's inputs, for the command and the Python functions alike."""

from __future__ import annotations

from typing import Any

from tvcli.errors import InputError
from tvcli.files import Image
from tvcli.files.masks import given_mask
from tvcli.pipeline import Inputs, stated_layout
from tvcli.plan import Plan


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
        alike = len(noise_from.shape) == len(image.shape)
        other = Inputs(
            noise_from.pixels,
            stated_layout(plan, noise_from.shape, noise_from.layout) if alike else noise_from.layout,
        )
    quantisation = image.quantisation if layout.axes == image.axes else None
    return Inputs(image.pixels, layout, mask, psf, other, quantisation), notices
