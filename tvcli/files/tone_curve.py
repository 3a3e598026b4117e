"""The tone curve that a file states: how its codes stand for light."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.tone import SRGB
from tvcli.files.image import Metadata

_COLOUR_SPACE, _MAKE = 40961, 271  # EXIF tags
_SPACES = {b"RGB ": "rgb", b"GRAY": "gray"}  # as an ICC header names them


def tone_curve(metadata: Metadata) -> Array | None:
    """Give the light, from 0 to 1, at even steps of grey. None if the file does not say."""
    if metadata.icc:
        return _of_profile(metadata.icc)
    if metadata.cicp:  # video's and HDR's curves are not followed
        return None
    chunks = dict(metadata.png_chunks)
    return SRGB if b"sRGB" in chunks or _is_from_camera(metadata.exif) else None


def _of_profile(icc: bytes) -> Array | None:
    import imagecodecs

    if (space := _SPACES.get(icc[16:20])) is None:
        return None
    ramp = np.linspace(0, 1, len(SRGB), dtype=np.float32)[None]
    try:
        light = imagecodecs.cms_transform(
            np.dstack([ramp] * 3) if space == "rgb" else ramp,
            icc,
            imagecodecs.cms_profile("gray", gamma=1.0),
            colorspace=space,
            outcolorspace="gray",
            intent=1,  # relative colorimetric
        ).ravel()
    except imagecodecs.CmsError:  # a damaged profile states nothing
        return None
    return (light - light[0]) / (light[-1] - light[0]) if light[-1] > light[0] else None


def _is_from_camera(exif: bytes | None) -> bool:
    """Tell whether EXIF names a maker and a colour space. Both that it can name have nearly sRGB's curve."""
    if not exif:
        return False
    from tvcli.files.formats.exif import EXIF_DIRECTORY, parse_exif

    first = parse_exif(exif)
    shot = first.nested.get(EXIF_DIRECTORY)
    return _MAKE in first.entries and shot is not None and _COLOUR_SPACE in shot.entries
