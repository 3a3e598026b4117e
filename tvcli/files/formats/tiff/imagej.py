"""ImageJ's calibration and display settings in a TIFF."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import tifffile

from tvcli.files.image import Image
from tvcli.files.units import in_one_unit, seconds

# Settings that are derived again from the new file's axes and calibration.
_DERIVED = ("ImageJ", "images", "channels", "slices", "frames", "order", "axes", "hyperstack",
            "spacing", "unit", "yunit", "zunit", "finterval", "tunit")  # fmt: skip
_ABOUT_VALUES = re.compile(r"min|max|Ranges|cf|c\d|vunit")
_FREE_TEXT = ("Info", "Labels")  # kept outside the description, as Unicode


def _unescaped(value: Any) -> Any:
    """Decode Java's escapes in a setting, which tifffile leaves alone before 2026.11."""
    if not isinstance(value, str):
        return value
    units = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), value)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _escaped(value: str) -> str:
    """Write characters outside ASCII as Java's escapes, unless this tifffile does that itself."""
    if "\\u" in tifffile.imagej_description((1, 1), unit="\xb5"):
        return value
    return re.sub(
        r"[^ -~]+",
        lambda run: "\\u" + run[0].encode("utf-16-be").hex(" ", 2).upper().replace(" ", "\\u"),
        value,
    )


def read_settings(stated: Mapping[str, Any]) -> dict[str, Any]:
    return {"ImageJ": stated.get("ImageJ")} | {
        key: value if key in _FREE_TEXT else _unescaped(value)
        for key, value in stated.items()
        if key not in _DERIVED and key.isascii()
    }


def read_calibration(
    stated: Mapping[str, Any], resolution: tuple[float, float]
) -> tuple[dict[str, float], str | None, float | None]:
    """Read the spacing, its unit and the frame interval. ImageJ leaves out a spacing of 1."""
    stated = {key: _unescaped(value) for key, value in stated.items() if key in _DERIVED}
    unit = stated.get("unit")
    steps = {
        "X": (1 / (resolution[0] or 1), unit),
        "Y": (1 / (resolution[1] or 1), stated.get("yunit", unit)),
        "Z": (stated.get("spacing", 1), stated.get("zunit", unit)),
    }
    spacing, unit = in_one_unit(steps if unit or "spacing" in stated else {})
    return spacing, unit, seconds(stated.get("finterval"), stated.get("tunit"))


def can_hold(image: Image, axes: str, dtype: np.dtype) -> bool:
    if not re.fullmatch("T?Z?C?YXS?", axes):
        return False
    if "S" in axes:
        return image.layout.colour == "rgb" and not image.layout.alpha and dtype == np.uint8
    return dtype.name in ("uint8", "uint16", "int16", "float32")


def write_options(image: Image, axes: str, dtype: np.dtype) -> dict[str, Any]:
    """Give tifffile's options for writing the picture for ImageJ."""
    metadata, spacing = image.metadata, image.layout.spacing
    settings = {
        key: value
        for key, value in metadata.imagej.items()
        if key not in _DERIVED and (dtype.name == metadata.tiff.dtype or not _ABOUT_VALUES.fullmatch(key))
    }
    options: dict[str, Any] = {}
    if spacing:
        settings |= {"unit": metadata.unit or "pixel"} | ({"spacing": spacing["Z"]} if "Z" in spacing else {})
        options["resolution"] = (1 / spacing.get("X", 1), 1 / spacing.get("Y", 1))
        options["resolutionunit"] = {"inch": 2, "cm": 3}.get(metadata.unit or "", 1)
    if metadata.frame_interval:
        settings["finterval"] = metadata.frame_interval
    if metadata.lut and "S" not in axes and dtype.kind == "u":
        options["colormap"] = np.frombuffer(metadata.lut, np.uint16).reshape(3, 256)
    for key, value in settings.items():
        if isinstance(value, str) and key not in _FREE_TEXT:
            settings[key] = _escaped(value)
    return options | {"metadata": settings | {"axes": axes}}
