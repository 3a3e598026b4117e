"""Telling a painted copy of a picture from a mask, and finding the paint."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.files.dtypes import blocks
from tvcli.files.image import Image
from tvcli.files.registry import FORMATS
from tvcli.layout import Window

_PART = 1 << 19  # pixels looked at together
_GLIMPSE = 1 << 14  # pixels that decide whether it is a copy
# These were picked, not fitted. Differences are in 255ths of the picture's peak.
_ALIKE = 10
_FEWEST_MID_TONES = 16
_FAINT = 3  # what decoders and colour conversions differ by
_LEAST_NOISE, _NOISE_PER_QUARTILE = 20, 4  # what compression may leave in a pixel
_SURELY_PAINT = 3  # times that noise


def find_paint(picture: Image, copy: Image) -> tuple[Mask, bool] | None:
    """Return the painted pixels and whether the copy was noisy, or None if it is not a copy of the picture."""
    shape = picture.shape[: len(picture.axes.removesuffix("S"))]
    if copy.shape[: len(copy.axes.removesuffix("S"))] != shape or copy.dtype.kind not in "iuf":
        return None
    if _colours(copy) != _colours(picture) and (_colours(picture), copy.layout.colour) != (1, "rgb"):
        return None
    windows, step = list(blocks(shape, _PART)), math.prod(shape) // _GLIMPSE | 1
    theirs = np.concatenate([_pixels(copy, window)[::step].copy() for window in windows])
    if (theirs == theirs[:, :1]).all() and len(np.unique(theirs)) == 2 and theirs.min() == 0:
        return None  # the usual mask, which spares a pass over the picture
    if copy.layout.alpha and not picture.layout.alpha and np.ptp(theirs[:, -1]):
        return None  # strokes on a clear layer
    ours = np.concatenate([_pixels(picture, window)[::step].copy() for window in windows])
    colours = ours[:, : _colours(picture)]
    peak = float(np.abs(colours, dtype=float).max(initial=0, where=np.isfinite(colours))) or 1.0
    for scale in dict.fromkeys((picture.layout.full_scale / copy.layout.full_scale, 1.0)):
        glimpsed = _difference(picture, ours, copy, theirs, scale, peak)
        if _is_copy(picture, ours, theirs[:, : _colours(copy)], glimpsed, peak):
            differences = np.empty(shape, np.uint8)
            for window in windows:
                part = _difference(
                    picture, _pixels(picture, window), copy, _pixels(copy, window), scale, peak
                )
                differences[window] = part.reshape(differences[window].shape)
            return _paint(differences, FORMATS[copy.format].lossy)
    return None


def _colours(image: Image) -> int:
    return image.shape[-1] - image.layout.alpha if image.axes.endswith("S") else 1


def _pixels(image: Image, window: Window) -> Array:
    """Read a window as an array of shape (pixels, samples)."""
    samples = image.shape[len(window) :]
    return np.asarray(image.pixels[(*window, *(slice(0, side) for side in samples))]).reshape(
        -1, math.prod(samples)
    )


def _difference(picture: Image, ours: Array, copy: Image, theirs: Array, scale: float, peak: float) -> Array:
    """Measure each pixel's largest difference in 255ths of the peak, ignoring rounding and hidden colour."""
    kind = np.result_type(ours, theirs, np.float32)
    first, second = ours.T.astype(kind, order="C"), theirs.T.astype(kind, order="C") * scale
    with np.errstate(invalid="ignore", over="ignore"):
        found = np.fmax.reduce(np.abs(first[: _colours(picture)] - second[: _colours(copy)]))
        if picture.layout.alpha and copy.layout.alpha:
            found = np.fmax(found * (first[-1] > 0), np.abs(first[-1] - second[-1]))
        elif picture.layout.alpha:  # the copy was flattened on some ground
            found *= first[-1] >= picture.layout.full_scale
        if copy.dtype != picture.dtype:
            found -= max(scale * (copy.dtype.kind != "f"), peak * float(np.finfo(np.float32).eps)) * 0.999
        return np.ceil(np.nan_to_num(found * (255 / peak)).clip(0, 255)).astype(np.uint8)


def _is_copy(picture: Image, ours: Array, colours: Array, differences: Array, peak: float) -> bool:
    """Tell a copy from a mask by the mid-tones, since a mask may match black and white by chance."""
    visible = ours[:, -1] > 0 if picture.layout.alpha else np.ones(len(ours), bool)
    visible &= np.isfinite(ours).all(axis=1)
    levels = np.abs(ours[visible, : _colours(picture)], dtype=float) * (255 / peak)
    alike = (differences[visible] <= _ALIKE) & ~np.isnan(colours[visible]).any(axis=1)
    white = 255 * picture.layout.full_scale / peak
    dark, light = (levels <= _ALIKE).all(axis=1), (np.abs(levels - white) <= _ALIKE).all(axis=1)
    if np.count_nonzero(middle := ~(dark | light)) >= _FEWEST_MID_TONES:
        return bool(alike[middle].mean() > 0.5 and alike.mean() > 0.5)
    # Black and white, as a scan of print is. Only paint of a third colour gives the copy away.
    coloured = np.ptp(colours[visible][~alike], axis=1).any()
    return bool(coloured and all(part.any() and alike[part].mean() > 0.5 for part in (dark, light)))


def _paint(differences: Array, lossy: bool) -> tuple[Mask, bool]:
    changed = differences > 0
    faint = np.count_nonzero(changed & (differences <= _FAINT))
    # Compression leaves many faint differences. A soft brush leaves them only at its rim.
    if faint <= np.count_nonzero(changed) * (0.02 if lossy else 0.25):
        return changed, False
    from scipy import ndimage

    glimpse = differences.reshape(-1)[:: differences.size // _GLIMPSE | 1]
    noise = max(_LEAST_NOISE, _NOISE_PER_QUARTILE * float(np.quantile(glimpse, 0.75)))
    square = np.ones((1,) * (differences.ndim - 2) + (3, 3), bool)
    sure = differences > min(_SURELY_PAINT * noise, max(noise, differences.max() / 2))
    paint = ndimage.binary_propagation(sure, mask=differences > noise)
    return paint | ndimage.binary_closing(paint, square), True
