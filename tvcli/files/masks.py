"""Reading a mask from an image file, whether it was painted in brightness, in alpha or on a copy of the picture."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.errors import InputError
from tvcli.files.dtypes import blocks
from tvcli.files.image import Image, type_scale
from tvcli.files.input import open_input
from tvcli.files.reading import read_image
from tvcli.files.row_order import aligned
from tvcli.layout import Layout, Samples, Window
from tvcli.records import record

_PART = 1 << 21  # pixels looked at together
_LAST_UNTURNED = 4  # the EXIF orientations up to this keep the picture's width and height
# These were picked, not fitted.
_MOST_LABELS = 16  # a peak so low leaves no room for soft edges
_FLAT_SHARE = 0.6
_DISTINCT = 0.2  # of the peak, which is more than JPEG's ringing
_SOFT_EDGE = 8  # pixels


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


def mask_for(
    picture: Image, path: Path, notices: list[str], *, lazy: bool = False, max_pixels: int | None = None
) -> np.ndarray | Samples:
    """Read which pixels of `picture` a mask or a painted copy marks. With `lazy`, a mask may stay on disk."""
    source = open_input(path, max_pixels=max_pixels)
    image = aligned(read_image(source, lazy=True), picture, notices)
    if not lazy:
        source.check_limit(image.shape, image.axes)
    notices += [f"the mask: {notice}" for notice in image.metadata.unchosen()]
    _check_orientation(picture, _plane_shape(image)[-2:], image.metadata.orientation, notices)
    if (paint := _paint(picture, image, notices)) is not None:
        return paint
    marks = _marks(image, notices)
    return marks if lazy and not isinstance(image.pixels, np.ndarray) else _in_memory(marks)


def given_mask(mask: Any, picture: Image, layout: Layout, notices: list[str]) -> Any:
    """Return a caller's mask as it is or, if it is a painted copy of the picture, the painted pixels."""
    if isinstance(mask, str) or hasattr(mask, "reachable"):
        return mask
    if isinstance(mask, Image):
        mask = aligned(mask, picture, notices)
    samples, picture = np.asarray(mask), replace(picture, layout=layout)
    if samples.shape[:2] != picture.shape[:2]:
        _check_orientation(picture, samples.shape[:2], 1, notices)
    if samples.dtype.kind not in "iuf" or samples.shape != picture.shape:
        return mask
    copy = Image(samples, replace(layout, full_scale=type_scale(samples.dtype)), "npy")
    paint = _paint(picture, copy, notices)
    return mask if paint is None else paint


def _check_orientation(picture: Image, shape: tuple[int, ...], orientation: int, notices: list[str]) -> None:
    """Refuse or remark on a mask that may have been drawn without the picture's rotation tag."""
    if orientation == picture.metadata.orientation:
        return
    size = tuple(picture.shape[picture.axes.index(axis)] for axis in "YX")
    turned, tag = (
        ("the picture", picture.metadata.orientation) if orientation == 1 else ("the mask", orientation)
    )
    cause = f"{turned} carries a rotation tag (EXIF orientation {tag}) and is read as it is displayed"
    if shape != size and shape == size[::-1]:
        raise InputError(
            f"the mask is {shape[1]}x{shape[0]} but the picture is {size[1]}x{size[0]}, because {cause}; "
            "turn the mask to match the picture as a viewer shows it",
            code="mask",
        )
    if shape == size and (tag <= _LAST_UNTURNED or size[0] == size[1]):  # their sizes cannot tell
        notices.append(f"{cause}; if the wrong places were filled, turn the mask to match")


def _paint(picture: Image, image: Image, notices: list[str]) -> np.ndarray | None:
    from tvcli.files.painted_copy import find_paint

    if (found := find_paint(picture, image)) is None:
        return None
    paint, noisy = found
    clearly = "clearly differ, since it has noise of its own" if noisy else "differ"
    notices.append(
        f"the mask is a copy of the picture, so it marks the {np.count_nonzero(paint)} pixels that {clearly}; "
        "--mask-out shows them"
    )
    return paint


def _marks(image: Image, notices: list[str]) -> _MaskWindows:
    """Mark what is above half the peak, or every label: in alpha if it varies, else in the brightest channel."""
    by_alpha = False
    if image.layout.alpha:
        ends = [(part[..., -1].min(), part[..., -1].max()) for part in _parts(image)]
        by_alpha = bool(np.min(ends) < np.max(ends))
    peak = max(max(float(_strength(part, image, by_alpha).max()) for part in _parts(image)), 0)
    faint, flat, stray, blank = np.sum(
        [_faint_counts(_strength(part, image, by_alpha), peak) for part in _parts(image)], axis=0
    )
    few_levels = image.dtype.kind in "iu" and peak <= _MOST_LABELS
    if faint and blank and (few_levels or flat > _FLAT_SHARE * faint):
        notices.append(
            "the mask has several labels, and all but 0 were taken as marks; --mask-out shows them"
        )
        return _MaskWindows(image, by_alpha, 0.0)
    if stray and blank:
        notices.append(
            f"{stray} pixels of the mask are under half its peak, and were not taken as marks; "
            "paint them as strongly as the rest, and check with --mask-out"
        )
    return _MaskWindows(image, by_alpha, peak / 2)


def _faint_counts(strength: np.ndarray, peak: float) -> np.ndarray:
    """Count four kinds of pixel: faint; faint and flat, as a label is; faint and far from any mark; and blank.

    A soft edge and JPEG's ringing are neither flat nor stray.
    """
    blank, marked = strength <= 0, strength > peak / 2
    faint = ~(blank | marked)
    if not faint.any():
        return np.array([0, 0, 0, np.count_nonzero(blank)])
    flat, near = faint.copy(), marked.copy()
    for axis in (-2, -1):
        for step in (-1, 1):
            neighbour = np.roll(strength, step, axis)
            flat &= (neighbour == strength) | (neighbour <= 0)
            for _ in range(_SOFT_EDGE):
                near |= np.roll(near, step, axis)
    stray = (strength > _DISTINCT * peak) & ~near
    return np.array([np.count_nonzero(each) for each in (faint, flat, stray, blank)])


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
