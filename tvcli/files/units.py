"""Units of length and time, as microscopy files spell them."""

from __future__ import annotations

import math
from typing import Any

_PREFIXES = {"yotta": ("Y", 24), "zetta": ("Z", 21), "exa": ("E", 18), "peta": ("P", 15), "tera": ("T", 12),
             "giga": ("G", 9), "mega": ("M", 6), "kilo": ("k", 3), "hecto": ("h", 2), "deca": ("da", 1), "": ("", 0),
             "deci": ("d", -1), "centi": ("c", -2), "milli": ("m", -3), "micro": ("u", -6), "nano": ("n", -9),
             "pico": ("p", -12), "femto": ("f", -15), "atto": ("a", -18), "zepto": ("z", -21),
             "yocto": ("y", -24)}  # fmt: skip
_FACTORS = {symbol: float(f"1e{power}") for symbol, power in _PREFIXES.values()}
_METRES = {f"{symbol}m": factor for symbol, factor in _FACTORS.items()}
_METRES |= {
    "Å": 1e-10,
    "inch": 0.0254,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
    "pc": 3.0856775814913673e16,
}
# OME-Zarr's names, which are those of UDUNITS.
_NAMES = {f"{symbol}m": f"{prefix}meter" for prefix, (symbol, _) in _PREFIXES.items()}
_NAMES |= {"Å": "angstrom", "inch": "inch", "ft": "foot", "yd": "yard", "mi": "mile", "pc": "parsec"}
_SPELLINGS = {name: unit for unit, name in _NAMES.items()}
_SPELLINGS |= {"µm": "um", "μm": "um", "micron": "um", "microns": "um", "in": "inch", "Angstrom": "Å"}
_SECONDS = {f"{symbol}{unit}": factor for symbol, factor in _FACTORS.items() for unit in ("s", "sec")}
_SECONDS |= {f"{prefix}second": _FACTORS[symbol] for prefix, (symbol, _) in _PREFIXES.items()}
_SECONDS |= {
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
    "hour": 3600.0,
    "d": 86400.0,
    "day": 86400.0,
}


def positive(value: Any) -> float | None:
    """The value as a number, if it is a finite and positive one."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def seconds(value: Any, unit: Any) -> float | None:
    number = positive(value)
    spelt = str(unit).replace("µ", "u").replace("μ", "u")
    return number and number * _SECONDS.get(spelt, _SECONDS.get(spelt.removesuffix("s"), 1.0))


def micrometres(value: Any, unit: Any) -> float | None:
    number, metres = positive(value), _METRES.get(_SPELLINGS.get(str(unit), str(unit)))
    return number and metres and number * metres * 1e6


def ngff_unit(unit: str | None) -> str | None:
    """OME-Zarr's name for a unit of length, if it has one."""
    return _NAMES.get(unit or "")


def ome_unit(unit: str | None) -> str:
    """OME's name for a unit of length."""
    return {"um": "µm", "inch": "in"}.get(unit, unit) if unit in _METRES else "reference frame"


def is_length(unit: str | None) -> bool:
    return _SPELLINGS.get(str(unit), unit) in _METRES


def length_factor(unit: str | None, wanted: str) -> float:
    """Return the factor from one unit of length to another, or 1 if the first is unknown."""
    return _METRES[unit] / _METRES[wanted] if unit in _METRES else 1.0


def in_one_unit(steps: dict[str, tuple[Any, Any]]) -> tuple[dict[str, float], str | None]:
    """Convert each axis's step to the unit of the first. Drop steps that are not positive numbers."""
    spacing: dict[str, float] = {}
    common = None
    for axis, (value, spelt) in steps.items():
        if number := positive(value):
            unit = _SPELLINGS.get(str(spelt), str(spelt or ""))
            common = unit if common is None else common
            comparable = unit in _METRES and common in _METRES
            spacing[axis] = number * (_METRES[unit] / _METRES[common]) if comparable else number
    return spacing, common or None
