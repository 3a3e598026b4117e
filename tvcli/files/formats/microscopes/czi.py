"""Zeiss's CZI, through pylibCZIrw. A scene is an image, with its tiles in their places."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from tvcli.files.formats.microscopes import scan
from tvcli.files.formats.microscopes.scan import Cuts, Reader, Scan
from tvcli.files.image import Metadata
from tvcli.files.input import InputFile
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


def _describe(source: InputFile) -> Scan:
    if not isinstance(source.content, Path):
        raise source.refusal("CZI cannot be read from a pipe; name the file")
    with czi.open_czi(str(source.content)) as file:
        root, boxes = ElementTree.fromstring(file.raw_metadata), file.scenes_bounding_rectangle_no_pyramid
        titles = {each.get("Index"): each.get("Name") for each in root.iterfind(".//Image//Scenes/Scene")}
        scenes = {titles.get(str(index)) or str(index): index for index in sorted(boxes)}
        scenes = scenes if len(scenes) == len(boxes) else {str(index): index for index in sorted(boxes)}
        name, names = scan.choose(source, list(scenes) or ["0"])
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
    return Scan(
        "czi",
        sides | {"Y": box.h, "X": box.w, "S": 3 if kind.startswith("Bgr") else 1},
        np.dtype(_TYPES[kind]),
        partial(_opened, str(source.content), places, (box.x, box.y), scene, kind),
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
            cautions=scan.unrecorded(len(planes), math.prod(sides.values())),
        ),
    )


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


@contextmanager
def _opened(
    path: str, places: dict[str, list[int]], corner: tuple[int, int], scene: int | None, kind: str
) -> Iterator[Reader]:
    def plane(cuts: Cuts, place: dict[str, int]) -> np.ndarray:
        rows, columns = cuts["Y"], cuts["X"]
        area = (
            corner[0] + columns.start,
            corner[1] + rows.start,
            columns.stop - columns.start,
            rows.stop - rows.start,
        )
        stored = {axis: places[axis][index] for axis, index in place.items()}
        return file.read(area, stored, scene, pixel_type=kind)[..., ::-1][..., cuts["S"]]  # blue comes first

    with czi.open_czi(path) as file:
        yield lambda cuts: scan.stacked(cuts, "YXS", partial(plane, cuts))


peek, read = partial(scan.peek, _describe), partial(scan.read, _describe)
