"""What Python callers pass as an image: a bare array, a masked one, one with named dimensions, or an Image."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.errors import InputError, UsageError
from tvcli.files.image import Image, type_scale
from tvcli.layout import bare_layout, named_axes, without_alpha

_BARE, _DESCRIBED = "npy", "tiff"  # formats: nothing is known of an .npy but its shape and type


def real_array(given: Any) -> np.ndarray:
    """The samples, with NaN for those that a masked array hides."""
    samples = np.asarray(given)
    if samples.dtype.kind not in "biuf":
        raise InputError(f"the picture holds {samples.dtype}; give an array of real numbers")
    if type(given) is not np.ndarray and np.ma.is_masked(given):  # the first test saves loading numpy.ma
        return np.where(np.ma.asarray(given).mask, np.nan, samples)
    return samples


def as_image(given: Any, axes: str | None = None, alpha: bool = False) -> Image:
    """The image with its layout. Stated `axes` overrule dimension names. Named channels have no alpha unless asked."""
    if isinstance(given, Image):
        return given
    samples = real_array(given)
    full_scale = type_scale(given.dtype if isinstance(given, np.ndarray) else samples.dtype)
    names = [str(name) for name in getattr(given, "dims", ())]
    if axes or all(name.startswith("dim_") for name in names):  # xarray's names for axes that have none
        return Image(samples, bare_layout(samples.shape, full_scale, axes), _BARE)
    layout = bare_layout(samples.shape, full_scale, named_axes(names, samples.shape))
    return Image(samples, layout if alpha else without_alpha(layout), _DESCRIBED)


def channels_last(image: Image, channel_axis: Any, alpha: bool) -> Image:
    """A view of the image in which that axis is the last, and holds a pixel's samples."""
    axes, count = image.axes, len(image.shape)
    if count < 3:
        raise InputError(f"an array of shape {image.shape} has no axis for channels; drop channel_axis")
    whole = isinstance(channel_axis, int | np.integer) and not isinstance(channel_axis, bool)
    if not whole or not -count <= channel_axis < count:
        raise UsageError(
            f"channel_axis needs a whole number from {-count} to {count - 1}, not {channel_axis!r}"
        )
    samples = np.moveaxis(image.array(), channel_axis, -1)
    others = axes.replace(axes[channel_axis], "")
    if image.format == _BARE:
        others = bare_layout((*samples.shape[:-1], 3), 1.0).axes[:-1]
    elif "S" in others or axes[channel_axis] in "YX":
        raise UsageError(
            f"channel_axis={channel_axis} contradicts the axes {axes}; drop it, or pass a bare array"
        )
    bare = bare_layout(samples.shape, 1.0, others + "S")
    layout = replace(image.layout, axes=bare.axes, colour=bare.colour, alpha=bare.alpha)
    return replace(image, pixels=samples, layout=layout if alpha else without_alpha(layout))
