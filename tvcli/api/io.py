"""`load` and `save`: the command's reading and writing, as Python functions."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tvcli import files
from tvcli.api.arguments import as_image, real_array
from tvcli.api.keywords import errors_in_keywords, in_keywords
from tvcli.api.signatures import with_options
from tvcli.errors import InputError, UsageError
from tvcli.files import Image
from tvcli.files.provenance import provenance
from tvcli.files.strided import native
from tvcli.options.declarations import MAX_PIXELS, EncodingOptions, parse_options
from tvcli.options.planning import make_plan
from tvcli.pipeline import stated_layout


def load(path: str | os.PathLike[str], *, max_pixels: int | None = None) -> Image:
    """Read an image as the command does: as displayed, with its axes, voxel size and metadata.

    Parameters
    ----------
    path : str or path-like
        A file, a Zarr store, or FILE/NAME for one of a file's several images.
        The format is recognised from the content.
    max_pixels : int, optional
        The most pixels to decode. Default 500 million.

    Returns
    -------
    Image
        `np.asarray(image)` is its samples. It has `shape`, `dtype`, `axes`, `spacing` and `nodata`.
        Pass it whole to `denoise` and the other functions, and to `save` as `like`.

    Raises
    ------
    ValueError
        If the file is missing, damaged or of an unknown format.

    Examples
    --------
    >>> image = tvcli.load("cells.ome.tif")  # doctest: +SKIP
    """
    with errors_in_keywords():
        if max_pixels is not None:
            max_pixels = MAX_PIXELS.parse("max_pixels", max_pixels)
        image = files.read_image(Path(path), max_pixels=max_pixels)
    for notice in image.metadata.unchosen():
        warnings.warn(f"{path}: {notice}", stacklevel=2)
    return image


@with_options
def save(
    path: str | os.PathLike[str],
    array: ArrayLike,
    *,
    like: Image | ArrayLike | None = None,
    format: str | None = None,
    axes: str | None = None,
    full_scale: float | None = None,
    force: bool = False,
    keep_gain_map: bool = False,
    **options: Unpack[EncodingOptions],
) -> tuple[str, ...]:
    """Write the file that the command would write for this result. It appears whole or not at all.

    Parameters
    ----------
    path : str or path-like
        Where it goes. The suffix sets the format. An existing file is replaced.
    array : array_like
        The samples, in the units of `like`. They are rounded and clipped for an integer type.
    like : Image or array_like, optional
        The input that `array` was made from. The file takes its type, axes, voxel size, no-data
        value and metadata. Default: `array` itself.
    format : str, optional
        The format, such as "tiff", for a path without a suffix.
    axes : str, optional
        What the axes are, as in "ZYX", if `like` does not say.
    full_scale : float, optional
        The value that dtype maps to the new type's full scale. Default: that of `like`.
    force : bool, optional
        Replace a Zarr store even if it holds more than one picture.
    keep_gain_map : bool, optional
        Keep a photograph's gain map, depth map and video though the samples changed. They still show
        the original, so this suits `denoise` and `deblur`, and not `inpaint`.
    {options}

    Returns
    -------
    tuple of str
        The command's warnings about what the format could not hold. Empty if nothing was lost.

    {raises}

    Examples
    --------
    >>> image = tvcli.load("cells.ome.tif")  # doctest: +SKIP
    >>> tvcli.save("clean.ome.tif", tvcli.denoise(image).image, like=image)  # doctest: +SKIP
    """
    with errors_in_keywords():
        path, given = Path(path), dict[str, Any](options)
        if isinstance(given.get("dtype"), type | np.dtype):
            given["dtype"] = np.dtype(given["dtype"]).name
        encoding = files.Encoding.from_flags(parse_options("save", given))
        plan = make_plan("denoise", {"axes": axes, "full_scale": full_scale})
        samples, image = real_array(array), as_image(array if like is None else like, plan.axes)
        if samples.shape != image.shape:
            raise InputError(f"the array's shape is {samples.shape} but like's is {image.shape}; drop like")
        if image.dtype.kind == "b":  # no format holds booleans
            samples = samples * np.float32(255)
            image = replace(image, layout=replace(image.layout, full_scale=255.0))
        image = replace(image, pixels=native(image.array()))
        stated = format and files.output_format(None, format)
        format = files.output_format(path, None, stated)
        if stated and stated != format:
            raise UsageError(f"format contradicts the suffix of {path}; change one of them")
        encoding.check_quality([format])
        files.check_destination(path, force)
        layout = stated_layout(plan, image.shape, image.layout)
        # An array does not tell how it was made, so the record has only the version.
        output = files.prepare_output(
            str(path),
            format,
            image,
            layout,
            encoding,
            provenance=provenance("save"),
            edit="filter" if keep_gain_map else _edit(samples, image.array()),
        )
        output[()] = samples
        losses = files.write_image(path, output.result, format, quality=output.quality)
    return tuple(map(in_keywords, (*output.lost_light(), *losses)))


def _edit(samples: np.ndarray, original: np.ndarray) -> files.Edit:
    """Tell from the samples what was done to them. Any change may have painted something out."""
    changed = np.count_nonzero(samples != original)
    return "filter" if not changed else "fill" if changed < samples.size / 2 else "repaint"
