"""OME-Zarr's description of a pyramid: its axes and scales, read and written."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from tvcli.files.image import Image
from tvcli.files.units import ngff_unit
from tvcli.files.zarr_tree import multiscale
from tvcli.layout import AXIS_NAMES

_TYPES = {
    "T": "time",
    "C": "channel",
    "Z": "space",
    "Y": "space",
    "X": "space",
}  # in the order that it demands


def axes_of(pyramid: Mapping[str, Any]) -> list[dict[str, Any]]:
    """List a pyramid's axes. Before version 0.3 there were always five, and before 0.4 they had only names."""
    axes = pyramid.get("axes", "tczyx" * bool(pyramid))
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]


def typed_names(axes: list[dict[str, Any]]) -> list[str]:
    """Name the axes for `named_axes`. An axis's type overrules what it is called."""
    letters = [AXIS_NAMES.get(str(axis["name"]).lower()) for axis in axes]
    spatial = [index for index, axis in enumerate(axes) if axis.get("type") == "space"]
    free = [letter for letter in "XYZ" if letter not in [letters[index] for index in spatial]]
    names = []
    for axis, letter in zip(axes[::-1], letters[::-1], strict=True):
        kind = axis.get("type")
        if kind == "space":
            names.append(letter if letter in ("X", "Y", "Z") else free.pop(0) if free else "?")
        else:
            names.append({None: letter, "time": "T", "channel": "C"}.get(kind) or "?")
    return names[::-1]


def scales(pyramid: Mapping[str, Any], count: int) -> list[float]:
    """The first level's step along each axis, times the whole pyramid's. Empty if neither is stated."""
    steps: list[float] = []
    for owner in (pyramid["datasets"][0], pyramid):
        for transform in owner.get("coordinateTransformations", []):
            if len(transform.get("scale", ())) == count:
                steps = [a * b for a, b in zip(steps or [1] * count, transform["scale"], strict=True)]
    return steps


def one_level(attributes: Mapping[str, Any], path: str) -> dict[str, Any] | None:
    """A group's attributes, with its pyramids cut down to the level at this path. None if none has it."""
    inner = attributes.get("ome", attributes)
    for pyramid in inner.get("multiscales", ()) if multiscale(attributes) else ():
        if levels := [level for level in pyramid["datasets"] if level["path"] == path]:
            cut = inner | {"multiscales": [pyramid | {"datasets": levels[:1]}]}
            return {**attributes, "ome": cut} if "ome" in attributes else dict(cut)
    return None


def respaced(attributes: Mapping[str, Any], image: Image, letters: str) -> dict[str, Any]:
    """A group's attributes, with the image's voxel size as the scale of its one level."""
    changed = copy.deepcopy(dict(attributes))
    pyramid = changed.get("ome", changed)["multiscales"][0]
    steps, pyramid["axes"] = scales(pyramid, len(letters)) or [1.0] * len(letters), axes_of(pyramid)
    for index, axis in enumerate(letters):
        if axis in image.spacing:
            steps[index], pyramid["axes"][index]["unit"] = image.spacing[axis], ngff_unit(image.metadata.unit)
    pyramid.pop("coordinateTransformations", None)
    level = pyramid["datasets"][0]
    shifts = [each for each in level.get("coordinateTransformations", []) if "scale" not in each]
    level["coordinateTransformations"] = [{"type": "scale", "scale": steps}, *shifts]
    return changed


def describe(image: Image, letters: str, path: str, version: int) -> dict[str, Any]:
    """The attributes of a group whose one level has these axes."""
    metadata, steps = image.metadata, dict(image.layout.spacing)
    units = dict.fromkeys(steps, ngff_unit(metadata.unit))
    if metadata.frame_interval:
        steps["T"], units["T"] = metadata.frame_interval, "second"
    axes = [
        {"name": axis.lower(), "type": _TYPES[axis]} | ({"unit": units[axis]} if units.get(axis) else {})
        for axis in letters
    ]
    scale = {"type": "scale", "scale": [float(steps.get(axis, 1)) for axis in letters]}
    pyramid = {"axes": axes, "datasets": [{"path": path, "coordinateTransformations": [scale]}]}
    if version == 2:
        return {"multiscales": [{"version": "0.4", **pyramid}]}
    return {"ome": {"version": "0.5", "multiscales": [pyramid]}}
