"""What a FITS header's cards say of the axes, the scaling, the pixel size and the last run."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvcli.files.formats.volume import Packing
from tvcli.files.provenance import find_in_cards
from tvcli.files.units import in_one_unit, is_length

TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_TIMES = ("TIME", "UTC", "TAI", "TT", "TDB", "MJD")
AXES_CARD = "TVAXES"  # the picture's axes, where the rest of the header would suggest others


def stated_sides(header: Any) -> tuple[int, ...]:
    return tuple(header[f"NAXIS{number}"] for number in range(header["NAXIS"], 0, -1))


def axis_numbers(header: Any) -> dict[str, int]:
    """Map each axis letter to its FITS axis number, slowest first. Extra axes of length 1 are left out."""
    numbers = [number for number in range(header["NAXIS"], 2, -1) if header[f"NAXIS{number}"] != 1]
    stated = str(header.get(AXES_CARD, "")).removesuffix("YX")
    if len(set(stated) & set("TZCS")) == len(stated) == len(numbers):
        return dict(zip(stated + "YX", [*numbers, 2, 1], strict=True))
    letters: dict[str, int] = {}
    for number in reversed(numbers):
        kind = str(header.get(f"CTYPE{number}") or "").upper().partition("-")[0]
        if kind in ("", "RGB") and len(numbers) == 1 and header[f"NAXIS{number}"] == 3:
            choices = "S"
        elif kind in ("", "Z", "LINEAR", "PIXEL"):
            choices = "ZTC"
        else:  # a spectral or Stokes axis is not depth
            choices = "TCZ" if kind in _TIMES else "CTZ"
        letters[next((axis for axis in choices if axis not in letters), "?")] = number
    return dict(reversed(letters.items())) | {"Y": 2, "X": 1}


def arrangement_of(header: Any) -> tuple[str, tuple[int, ...], tuple[int, ...]]:
    """Return the picture's axes and shape, and their order in the file. Colours are stored as planes."""
    numbers = axis_numbers(header)
    axes = "".join(sorted(numbers, key=lambda axis: axis == "S"))
    return axes, tuple(header[f"NAXIS{numbers[axis]}"] for axis in axes), tuple(map(axes.index, numbers))


def packing_of(header: Any) -> Packing:
    stored, blank = np.dtype(TYPES[header["BITPIX"]]), header.get("BLANK")
    valid = (
        stored.kind != "f"
        and isinstance(blank, int)
        and np.iinfo(stored).min <= blank <= np.iinfo(stored).max
    )
    scale, offset = float(header.get("BSCALE") or 1), float(header.get("BZERO") or 0)
    return Packing(stored, scale, offset, blank if valid else None)


def spacing_of(header: Any) -> tuple[dict[str, float], str | None]:
    """Read the voxel size and its unit from CDELT. Angles on the sky do not count."""
    steps = {}
    for axis, number in reversed(axis_numbers(header).items()):
        step, unit = header.get(f"CDELT{number}"), header.get(f"CUNIT{number}")
        if axis in "XYZ":
            if not (is_length(unit) or not (unit or header.get(f"CTYPE{number}"))):
                return {}, None
            steps[axis] = (abs(step) if isinstance(step, int | float) else None, unit)
    return in_one_unit(steps)


def history_of(header: Any) -> tuple[str | None, list[int]]:
    """Find tvcli's record among the HISTORY cards, and the indices of its cards in the header."""
    places = [index for index, keyword in enumerate(header) if keyword == "HISTORY"]
    line, found = find_in_cards([str(header[place]) for place in places])
    return line, [places[index] for index in found]
