"""Turning what a user typed, or passed from Python, into a checked value. Errors complete "--flag ..."."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Parser = Callable[[Any], Any]


@dataclass(frozen=True)
class Amount:
    """A level in the file's units, or a percentage of its full scale."""

    value: float
    percent: bool = False

    def of(self, full_scale: float) -> float:
        return self.value * full_scale / 100 if self.percent else self.value


def finite(value: Any) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError("needs a finite number")
    return result


def _number(wanted: str, accepts: Callable[[float], bool], kind: type = float) -> Parser:
    def parse(value: Any) -> Any:
        if not accepts(number := finite(value)):
            raise ValueError(f"needs {wanted}")
        return kind(number)

    return parse


positive = _number("a number above 0", lambda x: x > 0)
non_negative = _number("0 or more", lambda x: x >= 0)
share = _number("a number from 0 to 1", lambda x: 0 <= x <= 1)
fraction = _number("a number above 0 and below 1", lambda x: 0 < x < 1)
quality = _number("a whole number from 1 to 100", lambda x: 1 <= x <= 100 and x.is_integer(), int)


def whole(least: int) -> Parser:
    return _number(f"a whole number, {least} or more", lambda x: x >= least and x.is_integer(), int)


def image(value: Any) -> Any:
    if not (hasattr(value, "shape") or (isinstance(value, (str, os.PathLike)) and str(value))):
        raise ValueError("needs a picture")
    return value


def amount(value: Any) -> Amount:
    percent = isinstance(value, str) and value.strip().endswith("%")
    if (level := finite(value.strip()[:-1] if percent else value)) < 0:
        raise ValueError("needs 0 or more, as in 20 or 8%")
    return Amount(level, percent)


def positive_amount(value: Any) -> Amount:
    result = amount(value)
    positive(result.value)
    return result


def noise_amount(value: Any) -> Amount | str:
    return value if isinstance(value, str) and value in ("auto", "dynamic") else amount(value)


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("needs True or False")
    return bool(value)


def byte_count(value: Any) -> int:
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([KMGT])I?)?B?", str(value).strip().upper())
    size = int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " ")) if match else 0
    if not size:
        raise ValueError("needs a size such as 512M or 2G")
    return size


def address(value: Any) -> str:
    """Require a host and a port, or Dask would fill them in and reach something that was never named."""
    if not isinstance(value, str) or not re.fullmatch(r"(\w+://)?[^\s/]+:\d+/?", value):
        raise ValueError("needs a host and a port, as in tcp://head:8786")
    return value.removesuffix("/")


def axis_letters(value: Any) -> str:
    axes = str(value).upper()
    if not re.fullmatch("[TZCYX]+S?", axes) or len(set(axes)) < len(axes) or not {"Y", "X"} <= set(axes):
        raise ValueError("needs Y, X and any of T, Z, C and a final S, each once, as in ZYX or YXS")
    return axes


def voxel_size(value: Any) -> tuple[float, ...]:
    sides = value.split(",") if isinstance(value, str) else value
    if not hasattr(sides, "__len__") or len(sides) not in (2, 3):
        raise ValueError("needs Z,Y,X or Y,X, as in 1.5,0.25,0.25")
    return tuple(positive(side) for side in sides)
