"""What the adapters share: from a library's axes, planes and optics to an `Image` that is read by window."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from tvcli.files.image import Image, Metadata, listed, type_scale
from tvcli.files.input import FileWindows, InputFile
from tvcli.files.microscope import as_ome
from tvcli.files.strided import extent, native, native_type
from tvcli.files.units import in_one_unit, positive
from tvcli.layout import Window, bare_layout, without_alpha
from tvcli.records import record

Cuts = dict[str, slice]  # of each of a library's axes, in its order
_SPECTRAL = ("λ", "Λ")  # emission and excitation wavelengths
_NOUNS = {"M": "tiles", "P": "positions", "A": "angles", "R": "angles", "V": "views", "H": "phases"}
_USUAL_RATIO = 100  # of pixels to a compressed file's bytes; a header that claims more may be damaged


@record
class Scan:
    """One image as its library describes it."""

    format: str
    sides: dict[str, int]  # in the library's order, and by its letters
    dtype: np.dtype
    read: Callable[[InputFile, list[Cuts]], Iterator[np.ndarray]]  # opens the file, and yields each block
    one_by_one: Container[str] = ()  # the axes along which a block must have length 1
    voxel: Mapping[str, Any] = field(default_factory=dict)  # in micrometres
    channels: Sequence[Mapping[str, Any]] = ()  # each one's name and optics, in the words of --psf confocal:
    objective: Mapping[str, Any] = field(default_factory=dict)  # the optics that they share
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def groups(self) -> dict[str, list[str]]:
        """Group the library's axes under ours. Wavelengths go under C, and tiles or angles under T."""
        groups: dict[str, list[str]] = {}
        for axis, side in self.sides.items():
            if axis == "X" and "Y" not in self.sides:  # a scan along one line
                groups["Y"] = []
            if side > 1 or axis in ("Y", "X"):
                own = "C" if axis.startswith(("C", *_SPECTRAL)) else axis if axis in "ZYXS" else "T"
                groups.setdefault(own, []).append(axis)
        return groups

    def read_window(self, source: InputFile, window: Window) -> np.ndarray:
        samples, stored = np.empty(extent(window), native_type(self.dtype)), list(self.sides)
        order = [stored.index(axis) for axis in dict.fromkeys(itertools.chain(*self.groups.values(), stored))]
        places: list[Window] = [()]
        blocks = [dict.fromkeys(stored, slice(0, 1))]
        for axes, cut in zip(self.groups.values(), window, strict=True):
            pieces = list(self._pieces(axes, cut))
            places = [(*place, part) for place in places for part, _ in pieces]
            blocks = [cuts | own for cuts in blocks for _, own in pieces]
        with source.open():  # refuses a file that has changed, which the library would not notice
            for place, cuts, block in zip(places, blocks, self.read(source, blocks), strict=True):
                block = native(block).reshape(extent(tuple(cuts.values()))).transpose(order)
                samples[place] = block.reshape(samples[place].shape)
        return samples

    def _pieces(self, axes: list[str], cut: slice) -> Iterator[tuple[slice, Cuts]]:
        """Divide one axis of a window into what can be read at once: its place there, and the library's cuts."""
        if len(axes) > 1 or any(axis in self.one_by_one for axis in axes):
            for index in range(cut.stop - cut.start):
                place = map(int, np.unravel_index(cut.start + index, [self.sides[axis] for axis in axes]))
                yield (
                    slice(index, index + 1),
                    {a: slice(at, at + 1) for a, at in zip(axes, place, strict=True)},
                )
        elif cut.stop > cut.start:
            yield slice(None), dict.fromkeys(axes, cut)


def choose(source: InputFile, names: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """Pick the image named in FILE/NAME, or else the first. If there was a choice, also return all names."""
    if not names:
        raise source.refusal("it holds no image")
    if source.member and source.member not in names:
        raise source.refusal(f"the file has no image of that name; its images are {listed(names)}")
    return source.member or names[0], tuple(names) * (len(names) > 1 and not source.member)


def unrecorded(recorded: int, planned: int) -> tuple[str, ...]:
    """Warn of an acquisition that stopped early. The libraries leave its missing planes black."""
    warning = f"only {recorded} of its {planned} planes were recorded, and the others are black"
    return (warning,) if recorded < planned else ()


def as_image(source: InputFile, scan: Scan) -> Image:
    """Translate the library's axes, voxel size and optics. The samples stay in the file."""
    if min(scan.sides.values()) < 1:
        raise source.damaged("one of its axes has no length")
    sides = {own: math.prod(scan.sides[axis] for axis in axes) for own, axes in scan.groups.items()}
    axes, shape, dtype = "".join(sides), tuple(sides.values()), native_type(scan.dtype)
    spacing, unit = in_one_unit({axis: (scan.voxel.get(axis), "um") for axis in "XYZ" if axis in axes})
    spacing = {axis: float(f"{step:.10g}") for axis, step in spacing.items()}  # they came from metres
    layout = replace(without_alpha(bare_layout(shape, type_scale(dtype), axes)), spacing=spacing)
    metadata = replace(scan.metadata, unit=unit)
    if "T" not in scan.groups.get("T", ()):
        metadata = replace(metadata, frame_interval=None)
    if folded := [_NOUNS.get(axis, "planes") for axis in scan.groups.get("T", ()) if axis != "T"]:
        metadata = metadata.folded(" and ".join(folded))
    if scan.format != "hdf5":
        channels = _channels(scan, sides.get("C", 1))
        metadata = replace(metadata, channels=channels, ome=as_ome(sides, channels))
        metadata = metadata.without("the microscope's other settings")
    doubtful = math.prod(shape) > _USUAL_RATIO * source.size
    windows = FileWindows(source, shape, dtype, scan.read_window, counted=shape if doubtful else ())
    return Image(windows, layout, scan.format, metadata)


def _channels(scan: Scan, count: int) -> tuple[dict[str, Any], ...]:
    """Return each channel's name and valid optics. Ignore a list whose length is not the channel count."""
    channels = []
    for stated in scan.channels if len(scan.channels) == count else [{}] * count:
        optics = {
            key: positive(value) for key, value in {**scan.objective, **stated}.items() if key != "name"
        }
        name = "".join(filter(str.isprintable, stated.get("name") or ""))
        channels.append({key: value for key, value in {"name": name, **optics}.items() if value})
    return tuple(channels)
