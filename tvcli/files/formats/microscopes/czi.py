"""Zeiss's CZI, through pylibCZIrw. A scene is an image, with its tiles in their places."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from tvcli.files.formats.microscopes.scan import Cuts, Scan, as_image, choose, unrecorded
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile
from tvcli.files.strided import extent
from tvcli.files.units import positive

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_AXES = "BVIRHTZC"
_CHANNEL = {
    "wavelength": "EmissionWavelength",
    "excitation": "ExcitationWavelength",
    "pinhole": "PinholeSizeAiry",
}


def open_image(source: InputFile) -> Image:
    if not isinstance(source.content, Path):
        raise source.refusal("CZI cannot be read from a pipe; name the file")
    with czi.open_czi(str(source.content)) as file:
        root, boxes = ElementTree.fromstring(file.raw_metadata), file.scenes_bounding_rectangle_no_pyramid
        titles = {each.get("Index"): each.get("Name") for each in root.iterfind(".//Image//Scenes/Scene")}
        scenes = {titles.get(str(index)) or str(index): index for index in sorted(boxes)}
        scenes = scenes if len(scenes) == len(boxes) else {str(index): index for index in sorted(boxes)}
        name, names = choose(source, list(scenes) or ["0"])
        scene = scenes.get(name)
        box = file.total_bounding_rectangle_no_pyramid if scene is None else boxes[scene]
        planes, types = _planes(file, scene)
    if len(types) != 1 or (kind := types.pop()) not in _TYPES:
        raise source.refusal("its channels differ in type, or are complex; export each from ZEN as OME-TIFF")
    places = {
        axis: sorted(set(indices)) for axis, indices in zip(_AXES, zip(*planes, strict=True), strict=True)
    }
    sides = {axis: len(indices) for axis, indices in places.items()}
    image = next(root.iterfind("Metadata/Information/Image"), root)
    listed = dict(enumerate(image.iterfind("Dimensions/Channels/Channel")))
    channels = [listed[index] for index in places["C"] if index in listed]
    times = [float(time) for time in image.findtext("Dimensions/T/Positions/List/Offsets", "").split()]
    interval = (
        np.diff(times).mean() if times[1:] else image.findtext("Dimensions/T/Positions/Interval/Increment")
    )
    scan = Scan(
        "czi",
        sides | {"Y": box.h, "X": box.w, "S": 3 if kind.startswith("Bgr") else 1},
        np.dtype(_TYPES[kind]),
        partial(_read, places, box, scene, kind),
        one_by_one=_AXES,
        voxel={
            step.get("Id", ""): 1e6 * (positive(step.findtext("Value")) or 0)
            for step in root.iterfind("Metadata/Scaling/Items/Distance")
        },
        channels=[
            {"name": channel.get("Name")} | {key: channel.findtext(tag) for key, tag in _CHANNEL.items()}
            for channel in channels
        ],
        objective=_objective(root, image),
        metadata=Metadata(
            frame_interval=positive(interval),
            images=names,
            cautions=unrecorded(len(planes), math.prod(sides.values())),
        ),
    )
    return as_image(source, scan)


def _planes(file: Any, scene: int | None) -> tuple[set[tuple[int, ...]], set[str]]:
    """Collect the coordinates and pixel types of a scene's planes. Their indices need not begin at 0."""
    planes, types = set(), set()

    def note(index: int, block: Any) -> bool:
        if (place := block.coordinate.to_dict()).get("S", scene) == scene:
            planes.add(tuple(place.get(axis, 0) for axis in _AXES))
            types.add(block.pixelType.name)
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return planes, types


def _objective(root: ElementTree.Element, image: ElementTree.Element) -> dict[str, Any]:
    """Read the aperture and index of the imaging objective. A light sheet has a second one for illumination."""
    used = [reference.get("Id") for reference in image.iterfind("ObjectiveSettings/ObjectiveRef")]
    for objective in root.iterfind("Metadata/Information/Instrument/Objectives/Objective"):
        if objective.get("Id") in used or not used:
            index = image.findtext("ObjectiveSettings/RefractiveIndex") or objective.findtext(
                "ImmersionRefractiveIndex"
            )
            return {"na": objective.findtext("LensNA"), "index": index}
    return {}


def _read(
    places: dict[str, list[int]],
    box: Any,
    scene: int | None,
    kind: str,
    source: InputFile,
    blocks: list[Cuts],
) -> Iterator[np.ndarray]:
    with czi.open_czi(str(source.content)) as file:
        for cuts in blocks:
            rows, columns = cuts["Y"], cuts["X"]
            height, width = extent((rows, columns))
            area = (box.x + columns.start, box.y + rows.start, width, height)
            plane = {axis: indices[cuts[axis].start] for axis, indices in places.items()}
            samples = file.read(area, plane, scene, pixel_type=kind)[..., ::-1]  # blue comes first
            yield samples[..., cuts["S"]]
