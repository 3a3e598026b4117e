"""What the adapters share: from a library's axes, planes and optics to an `Image` that is read by window."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import field, replace
from typing import Any

import numpy as np

from tvcli.files.image import Header, Image, Metadata, listed, type_scale
from tvcli.files.input import InputFile
from tvcli.files.microscope import as_ome
from tvcli.files.strided import bounded, extent, native, native_type
from tvcli.files.units import in_one_unit, positive
from tvcli.layout import Window, bare_layout, without_alpha
from tvcli.records import record

Cuts = dict[str, slice]  # of each of a library's axes, in its order
Reader = Callable[[Cuts], np.ndarray]
_SPECTRAL = ("λ", "Λ")  # emission and excitation wavelengths
_NOUNS = {"M": "tiles", "P": "positions", "A": "angles", "R": "angles", "V": "views", "H": "phases"}
_USUAL_RATIO = 100  # of pixels to a compressed file's bytes; a header that claims more may be damaged


@record
class Scan:
    """One image as its library describes it."""

    format: str
    sides: dict[str, int]  # in the library's order, and by its letters
    dtype: np.dtype
    opened: Callable[[], AbstractContextManager[Reader]]  # can be pickled, and opens a handle of its own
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


@record
class ScanWindows:
    source: InputFile
    scan: Scan
    shareable = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(math.prod(self.scan.sides[axis] for axis in axes) for axes in self.scan.groups.values())

    @property
    def dtype(self) -> np.dtype:
        return native_type(self.scan.dtype)

    def reachable(self) -> bool:
        return self.source.reachable()

    def __getitem__(self, window: Window, /) -> np.ndarray:
        window, scan = bounded(window, self.shape), self.scan
        samples, stored = np.empty(extent(window), self.dtype), list(scan.sides)
        order = [stored.index(axis) for axis in dict.fromkeys(itertools.chain(*scan.groups.values(), stored))]
        pieces = [self._pieces(axes, cut) for axes, cut in zip(scan.groups.values(), window, strict=True)]
        # Opening the source refuses one that has changed, which the library would not notice.
        with self.source.decoding(), self.source.open(), scan.opened() as read:
            for parts in itertools.product(*pieces) if samples.size else ():
                cuts = dict.fromkeys(stored, slice(0, 1)) | {
                    axis: cut for _, own in parts for axis, cut in own
                }
                block, out = native(read(cuts)).transpose(order), samples[tuple(place for place, _ in parts)]
                out[...] = block.reshape(out.shape)
        return samples

    def _pieces(self, axes: list[str], cut: slice) -> list[tuple[slice, list[tuple[str, slice]]]]:
        """Divide one axis of a window into what can be read at once: its place there, and the library's cuts."""
        if len(axes) < 2:
            return [(slice(None), [(axis, cut) for axis in axes])]
        places = np.transpose(
            np.unravel_index(np.arange(cut.start, cut.stop), [self.scan.sides[a] for a in axes])
        )
        return [
            (
                slice(index, index + 1),
                [(axis, slice(at, at + 1)) for axis, at in zip(axes, place, strict=True)],
            )
            for index, place in enumerate(places.tolist())
        ]


def stacked(cuts: Cuts, inner: str, read: Callable[[dict[str, int]], np.ndarray]) -> np.ndarray:
    """Gather a block from a library that reads only the `inner` axes at once, at one place on the others."""
    outer = {axis: range(cut.start, cut.stop) for axis, cut in cuts.items() if axis not in inner}
    parts = [read(dict(zip(outer, place, strict=True))) for place in itertools.product(*outer.values())]
    return np.array(parts).reshape(extent(tuple(cuts.values())))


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


def peek(describe: Callable[[InputFile], Scan], source: InputFile) -> Header:
    """Tell the shape and type. With `describe` bound, this and `read` are an adapter's own."""
    scan = source.parsed(describe)
    if min(scan.sides.values()) < 1:
        raise source.damaged("one of its axes has no length")
    windows = ScanWindows(source, scan)
    return windows.shape, windows.dtype


def read(describe: Callable[[InputFile], Scan], source: InputFile, lazy: bool) -> Image:
    scan = source.parsed(describe)
    (shape, dtype), axes = peek(describe, source), "".join(scan.groups)
    if not lazy or math.prod(shape) > _USUAL_RATIO * source.size:
        source.check_limit(shape, axes)
    spacing, unit = in_one_unit({axis: (scan.voxel.get(axis), "um") for axis in "XYZ" if axis in axes})
    spacing = {axis: float(f"{step:.10g}") for axis, step in spacing.items()}  # they came from metres
    layout = replace(without_alpha(bare_layout(shape, type_scale(dtype), axes)), spacing=spacing)
    metadata, sides = replace(scan.metadata, unit=unit), dict(zip(axes, shape, strict=True))
    if "T" not in scan.groups.get("T", ()):
        metadata = replace(metadata, frame_interval=None)
    if folded := [_NOUNS.get(axis, "planes") for axis in scan.groups.get("T", ()) if axis != "T"]:
        metadata = metadata.folded(" and ".join(folded))
    if scan.format != "hdf5":
        channels = _channels(scan, sides.get("C", 1))
        metadata = replace(metadata, channels=channels, ome=as_ome(sides, channels))
        metadata = metadata.without("the microscope's other settings")
    image = Image(ScanWindows(source, scan), layout, scan.format, metadata)
    return image if lazy else replace(image, pixels=image.array())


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
