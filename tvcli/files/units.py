"""Units of length and time, as microscopy files spell them."""

from __future__ import annotations

import math
from typing import Any

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12, "Å": 1e-10, "inch": 0.0254}
_SPELLINGS = {"µm": "um", "μm": "um", "\\u00B5m": "um", "micron": "um", "microns": "um", "micrometer": "um",
              "nanometer": "nm", "millimeter": "mm", "centimeter": "cm", "meter": "m", "angstrom": "Å",
              "\\u00C5": "Å", "in": "inch"}  # fmt: skip
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "min": 60.0,
            "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0}  # fmt: skip


def positive(value: Any) -> float | None:
    """The value as a number, if it is a finite and positive one."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def seconds(value: Any, unit: Any) -> float | None:
    number = positive(value)
    return number and number * _SECONDS.get(str(unit), 1.0)


def ome_unit(unit: str | None) -> str:
    """OME's name for a unit of length."""
    return {"um": "µm", "inch": "in"}.get(unit, unit) if unit in _METRES else "reference frame"


def in_one_unit(steps: dict[str, tuple[Any, Any]]) -> tuple[dict[str, float], str | None]:
    """Steps by axis, each given with its own unit, in the unit of the first. Senseless ones are left out."""
    spacing: dict[str, float] = {}
    common = None
    for axis, (value, spelt) in steps.items():
        if number := positive(value):
            unit = _SPELLINGS.get(str(spelt), str(spelt or ""))
            common = unit if common is None else common
            comparable = unit in _METRES and common in _METRES
            spacing[axis] = number * (_METRES[unit] / _METRES[common]) if comparable else number
    return spacing, common or None
