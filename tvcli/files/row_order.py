"""Turning rows between FITS, which may store the bottom row first, and pictures, which begin at the top."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.files.image import Image
from tvcli.files.registry import FORMATS
from tvcli.files.strided import bounded, extent
from tvcli.layout import Window

BOTTOM_UP, TOP_DOWN = "BOTTOM-UP", "TOP-DOWN"
_UNSTATED = (
    "the FITS header has no ROWORDER, so its first row was taken for the top; BOTTOM-UP there turns it"
)


class TurnedRows:
    """A reader or a sink of windows, upside down. Its other attributes are those of what it wraps."""

    def __init__(self, stored: Any, like: Image) -> None:
        self.stored, self.shape, self.axis = stored, like.shape, like.axes.index("Y")

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "stored"), name)  # unpickling asks before it is set

    def _mirrored(self, window: Window) -> Window:
        cuts, height = list(bounded(window, self.shape)), self.shape[self.axis]
        cuts[self.axis] = slice(height - cuts[self.axis].stop, height - cuts[self.axis].start)
        return tuple(cuts)

    def __getitem__(self, window: Window, /) -> np.ndarray:
        return np.flip(self.stored[self._mirrored(window)], self.axis)

    def __setitem__(self, window: Window, values: Any, /) -> None:
        window = self._mirrored(window)
        self.stored[window] = np.flip(np.broadcast_to(values, extent(window)), self.axis)


def turned(image: Image) -> Image:
    if isinstance(image.pixels, np.ndarray):
        return replace(image, pixels=np.flip(image.pixels, image.axes.index("Y")).copy())
    return replace(image, pixels=TurnedRows(image.pixels, image))


def must_turn(image: Image, format: str, notices: list[str]) -> bool:
    """Tell whether the rows must be flipped to or from this format. Add a notice if FITS states no order."""
    if FORMATS[format].top_down and image.metadata.row_order == "":
        notices.append(_UNSTATED)
    return FORMATS[format].top_down and image.metadata.row_order == BOTTOM_UP


def aligned(other: Image, image: Image, notices: list[str]) -> Image:
    """Give a mask or a PSF the image's order of rows, if one of them is FITS and the other a picture."""
    if must_turn(image, other.format, notices) or must_turn(other, image.format, notices):
        return turned(other)
    if {other.metadata.row_order, image.metadata.row_order} == {BOTTOM_UP, TOP_DOWN}:
        notices.append("the FITS files differ in ROWORDER, and the rows of each were taken as stored")
    return other
