"""Reading a mask from an image file, whether it was painted in brightness or in alpha."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.files.dtypes import blocks
from tvcli.files.image import Image
from tvcli.files.input import open_input
from tvcli.files.reading import decode
from tvcli.layout import Samples, Window
from tvcli.records import record

_PART = 1 << 21  # pixels looked at together


@record
class _MaskWindows:
    image: Image
    by_alpha: bool
    threshold: float
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return _plane_shape(self.image)

    @property
    def shareable(self) -> bool:
        return getattr(self.image.pixels, "shareable", False)

    def reachable(self) -> bool:
        pixels: Any = self.image.pixels
        return pixels.reachable()

    def __getitem__(self, window: Window, /) -> np.ndarray:
        return _strength(_part(self.image, window), self.image, self.by_alpha) > self.threshold


def read_mask(path: Path, *, max_pixels: int | None = None) -> np.ndarray:
    """True above half the peak: of alpha if it varies, else of the brightest channel."""
    source = open_input(path, max_pixels=max_pixels)
    image = decode(source, lazy=True)
    source.check_limit(image.pixels.shape, image.layout.axes)
    return _in_memory(_marks(image))


def open_mask(path: Path, *, max_pixels: int | None = None) -> np.ndarray | Samples:
    """As `read_mask`, but a .npy, TIFF or Zarr mask stays on disk and is read by window."""
    marks = _marks(decode(open_input(path, max_pixels=max_pixels), lazy=True))
    return _in_memory(marks) if isinstance(marks.image.pixels, np.ndarray) else marks


def _marks(image: Image) -> _MaskWindows:
    by_alpha = False
    if image.layout.alpha:
        ends = [(part[..., -1].min(), part[..., -1].max()) for part in _parts(image)]
        by_alpha = bool(np.min(ends) < np.max(ends))
    peak = max(float(_strength(part, image, by_alpha).max()) for part in _parts(image))
    return _MaskWindows(image, by_alpha, max(peak, 0) / 2)


def _in_memory(marks: _MaskWindows) -> np.ndarray:
    marked = np.empty(marks.shape, bool)
    for window in blocks(marks.shape, _PART):
        marked[window] = marks[window]
    return marked


def _plane_shape(image: Image) -> tuple[int, ...]:
    return image.pixels.shape[: len(image.layout.axes.removesuffix("S"))]


def _parts(image: Image) -> Iterator[np.ndarray]:
    return (_part(image, window) for window in blocks(_plane_shape(image), _PART))


def _part(image: Image, window: Window) -> np.ndarray:
    """A window of the mask's picture, always with an axis of samples."""
    part = image.pixels[window]
    return part if image.layout.axes.endswith("S") else part[..., None]


def _strength(part: np.ndarray, image: Image, by_alpha: bool) -> np.ndarray:
    """How strongly each pixel is marked. NaN marks nothing."""
    layout = image.layout
    if by_alpha:
        strength = part[..., -1]
    elif layout.colour == "cmyk":
        strength = (layout.full_scale - part[..., :3].min(-1)) * (layout.full_scale - part[..., 3])
    else:
        strength = np.fmax.reduce([part[..., index] for index in range(part.shape[-1] - layout.alpha)])
    return np.nan_to_num(strength) if strength.dtype.kind == "f" else strength
