"""ImageJ's calibration and display settings in a TIFF."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvcli.files.image import Image
from tvcli.files.units import in_one_unit, seconds

# Settings that are derived again from the new file's axes and calibration.
_DERIVED = ("ImageJ", "images", "channels", "slices", "frames", "order", "axes", "hyperstack",
            "spacing", "unit", "yunit", "zunit", "finterval", "tunit")  # fmt: skip
_ABOUT_VALUES = re.compile(r"min|max|Ranges|cf|c\d|vunit")


def read_settings(stated: Mapping[str, Any]) -> dict[str, Any]:
    return {"ImageJ": stated.get("ImageJ")} | {
        key: value for key, value in stated.items() if key not in _DERIVED and key.isascii()
    }


def read_calibration(
    stated: Mapping[str, Any], resolution: list[float | None]
) -> tuple[dict[str, float], str | None, float | None]:
    """The spacing, its unit and the frame interval. ImageJ leaves out a spacing of 1."""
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
    """What tifffile needs to write the picture for ImageJ."""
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
        if isinstance(value, str) and key not in ("Info", "Labels"):  # lines of ASCII, with escapes
            settings[key] = re.sub(r"[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", value)
    return options | {"metadata": settings | {"axes": axes}}
