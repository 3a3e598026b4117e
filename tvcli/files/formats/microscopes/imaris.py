"""Imaris's arrangement of an HDF5 file: a volume for each time and channel, at several resolutions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from tvcli.files.formats.microscopes.datasets import checked, open_file
from tvcli.files.formats.microscopes.scan import Cuts, Scan, as_image, choose
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile
from tvcli.files.units import micrometres, positive


def open_image(source: InputFile, file: Any) -> Image:
    name, names = choose(source, [name for name in file if re.fullmatch(r"DataSet\d*", name)])
    level, info = file[f"{name}/ResolutionLevel 0"], name.replace("DataSet", "DataSetInfo")
    first, stated = level["TimePoint 0/Channel 0"], _attributes(file.get(f"{info}/Image"))
    data = checked(source, file, first["Data"])
    # The volumes are padded to whole chunks, and state their true size.
    size = {axis: int(_attributes(first).get(f"ImageSize{axis}") or stated[axis]) for axis in "ZYX"}
    source.check_claim(size["X"], size["Y"], max(np.subtract([*size.values()], data.shape)), 0)
    sides = {"T": len(level), "C": len(level["TimePoint 0"])} | size
    voxel = {}
    for index, axis in enumerate("XYZ"):
        with suppress(KeyError, ValueError):
            length = abs(float(stated[f"ExtMax{index}"]) - float(stated[f"ExtMin{index}"]))
            voxel[axis] = micrometres(length / size[axis], stated.get("Unit") or "um")
    scan = Scan(
        "imaris",
        sides,
        data.dtype,
        partial(_read, level.name),
        one_by_one="TC",
        voxel=voxel,
        channels=[_channel(_attributes(file.get(f"{info}/Channel {index}"))) for index in range(sides["C"])],
        objective={"na": stated.get("NumericalAperture")},
        metadata=Metadata(
            frame_interval=_interval(_attributes(file.get(f"{info}/TimeInfo")), sides["T"]), images=names
        ),
    )
    return as_image(source, scan)


def _attributes(group: Any) -> dict[str, str]:
    """Read a group's attributes as text. Imaris stores each as an array of single bytes."""
    stated = {} if group is None else group.attrs
    return {
        key: value if isinstance(value, str) else value.tobytes().decode(errors="replace").strip("\0")
        for key, value in stated.items()
    }


def _channel(stated: dict[str, str]) -> dict[str, Any]:
    def middle(key: str) -> float | None:
        """Return the wavelength, or the middle of a band such as "500-550 nm"."""
        ends = [float(number) for number in re.findall(r"\d+\.?\d*", stated.get(key, ""))]
        return sum(ends) / len(ends) if ends else None

    optics = {"wavelength": middle("LSMEmissionWavelength"), "excitation": middle("LSMExcitationWavelength")}
    return {"name": stated.get("Name"), "index": stated.get("RefractionIndexImmersion"), **optics}


def _interval(stated: dict[str, str], count: int) -> float | None:
    with suppress(KeyError, ValueError, ZeroDivisionError):
        first, last = (datetime.fromisoformat(stated[f"TimePoint{number}"]) for number in (1, count))
        return positive((last - first).total_seconds() / (count - 1))
    return None


def _read(level: str, source: InputFile, blocks: list[Cuts]) -> Iterator[np.ndarray]:
    with open_file(source) as file:
        for cuts in blocks:
            data = file[f"{level}/TimePoint {cuts['T'].start}/Channel {cuts['C'].start}/Data"]
            yield checked(source, file, data)[cuts["Z"], cuts["Y"], cuts["X"]]
