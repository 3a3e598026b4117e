"""Masks as people paint them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tvcli.files.depth import blocks
from tvcli.files.picture import Picture
from tvcli.files.reading import decode
from tvcli.files.source import open_source
from tvcli.layout import Window


def read_mask(path: Path, *, max_pixels: int | None = None) -> np.ndarray:
    """True above half the peak: of alpha if it varies, else of the brightest channel."""
    source = open_source(path, max_pixels=max_pixels)
    picture = decode(source, lazy=True)
    layout, shape = picture.layout, picture.pixels.shape
    source.check_limit(shape, layout.axes)
    by_alpha = False
    if layout.alpha:
        ends = [(part[..., -1].min(), part[..., -1].max()) for _, part in _parts(picture)]
        by_alpha = bool(np.min(ends) < np.max(ends))
    peak = max(float(_strength(part, picture, by_alpha).max()) for _, part in _parts(picture))
    marked = np.empty(shape[: len(layout.axes.removesuffix("S"))], bool)
    for window, part in _parts(picture):
        marked[window] = _strength(part, picture, by_alpha) > max(peak, 0) / 2
    return marked


def _parts(picture: Picture) -> Iterator[tuple[Window, np.ndarray]]:
    """The mask in modest pieces, each with an axis of samples."""
    shape, sampled = picture.pixels.shape, picture.layout.axes.endswith("S")
    for window in blocks(shape[: len(shape) - sampled], 1 << 21):
        yield (
            window,
            picture.pixels[*window, slice(0, shape[-1])] if sampled else picture.pixels[window][..., None],
        )


def _strength(part: np.ndarray, picture: Picture, by_alpha: bool) -> np.ndarray:
    """How strongly each pixel is marked. NaN marks nothing."""
    layout = picture.layout
    if by_alpha:
        strength = part[..., -1]
    elif layout.colour == "cmyk":
        strength = (layout.full_scale - part[..., :3].min(-1)) * (layout.full_scale - part[..., 3])
    else:
        strength = np.fmax.reduce([part[..., index] for index in range(part.shape[-1] - layout.alpha)])
    return np.nan_to_num(strength) if strength.dtype.kind == "f" else strength
