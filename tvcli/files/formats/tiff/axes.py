"""From the axes that a TIFF names to T, Z and C. Only a stack of slices is ever called Z."""

from __future__ import annotations

import math

import numpy as np

from tvcli.files.image import name_frames
from tvcli.records import record

Sides = list[tuple[str, int]]
_NAMELESS = "?IQ"  # tifffile's letters for pages of no stated meaning
_NAMES = {"R": "positions", "M": "tiles", "A": "angles", "P": "phases", "H": "lifetimes", "E": "wavelengths"}


@record
class Frames:
    """The axes before Y."""

    sides: dict[str, int]
    order: list[int] | None = None  # of the pages, if it is not the file's
    folded: str = ""  # what was folded into T, in words
    guessed_depth: bool = False  # pages of no stated meaning became Z


def fold(stated: Sides, pages: int) -> Frames:
    """Positions, angles and the like become frames in time, or join them. Wavelengths become channels."""
    stated = [(axis, int(side)) for axis, side in stated if side > 1]
    if "C" not in dict(stated):
        stated = [("C" if axis == "E" else axis, side) for axis, side in stated]
    foreign = [axis for axis, _ in stated if axis not in "TZC" + _NAMELESS]
    order = None
    if foreign:
        timelike = [index for index, (axis, _) in enumerate(stated) if axis not in "ZC"]
        first, last = timelike[0], timelike[-1]
        if last - first >= len(timelike) and math.prod(side for _, side in stated) == pages:
            moved = timelike + [index for index in range(len(stated)) if index not in timelike]
            order = np.arange(pages).reshape([side for _, side in stated]).transpose(moved).ravel().tolist()
            stated, first, last = [stated[index] for index in moved], 0, len(timelike) - 1
        joined = math.prod(side for _, side in stated[first : last + 1])
        stated = [*stated[:first], ("T", joined), *stated[last + 1 :]]
    if len(stated) > 3:
        stated = [("T", math.prod(side for _, side in stated[:-2])), *stated[-2:]]
    axes = name_frames("".join(axis for axis, _ in stated))
    folded = " and ".join(dict.fromkeys(_NAMES.get(axis, "planes") for axis in foreign))
    sides = {axis: side for axis, (_, side) in zip(axes, stated, strict=True)}
    return Frames(sides, order, folded, "Z" in axes and "Z" not in dict(stated))
