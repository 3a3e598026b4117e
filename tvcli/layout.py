"""What the numbers in an array mean: its axes, colours, full scale, no-data value and voxel size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

from tvcli.errors import InputError

Window = tuple[slice, ...]
Colour = Literal["grey", "rgb", "cmyk", "bands"]
# Dimension names as xarray and Zarr stores have them, in lower case.
AXIS_NAMES = {"x": "X", "lon": "X", "longitude": "X", "y": "Y", "lat": "Y", "latitude": "Y", "z": "Z", "depth": "Z",
              "t": "T", "time": "T", "c": "C", "channel": "C", "band": "C", "s": "S"}  # fmt: skip


class Samples(Protocol):
    """An array, in memory or on disk, that can be read by window (one unit-step slice per axis)."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> Any: ...
    def __getitem__(self, window: Window, /) -> Any: ...


class Sink(Protocol):
    """An array that can be written by window, from several threads if the windows are disjoint."""

    def __setitem__(self, window: Window, values: Any, /) -> None: ...


@dataclass(frozen=True)
class Layout:
    """Axes are Y rows, X columns, S samples of a pixel (always last), C channel, Z slice and T time."""

    axes: str
    colour: Colour = "grey"  # what the S axis holds, alpha aside
    alpha: bool = False  # the last sample of S is opacity
    full_scale: float = 1.0
    nodata: float | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)  # by axis letter, all in one unit


class Quantisation(NamedTuple):
    """How a JPEG rounded its DCT coefficients, in the image as it is displayed."""

    steps: Any  # (1 or 3, 8, 8): of Y, or of Y, Cb and Cr
    subsampling: tuple[int, int]  # rows and columns of pixels for each sample of Cb and Cr
    corner: tuple[int, int]  # a pixel at which blocks of every component begin
    grey: float = 128.0  # the value that is coded as 0

    def coarseness(self, component: int = 0) -> float:
        """The mean step of the lowest frequencies."""
        return float(self.steps[component, :3, :3].mean())


def bare_layout(shape: tuple[int, ...], full_scale: float, axes: str | None = None) -> Layout:
    """The layout of an array that carries no description, or whose axes the user has stated."""
    if axes is None:
        coloured = len(shape) > 2 and shape[-1] in (3, 4)
        planes = len(shape) - coloured
        if not 2 <= planes <= 5:
            raise InputError(f"an array of shape {shape} is not a picture; give one with 2 to 5 axes")
        axes = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TZCYX"}[planes] + "S" * coloured
    if len(axes) != len(shape):
        raise InputError(
            f"--axes {axes} names {len(axes)} axes but the shape is {shape}; give one letter each"
        )
    samples = shape[-1] if axes.endswith("S") else 1
    colour: Colour = "grey" if samples <= 2 else "rgb" if samples <= 4 else "bands"
    return Layout(axes, colour, alpha=samples in (2, 4), full_scale=full_scale)


def without_alpha(layout: Layout) -> Layout:
    """The layout with its last sample as one more band."""
    return replace(layout, colour="bands", alpha=False) if layout.alpha else layout


def named_axes(names: Sequence[str], shape: tuple[int, ...]) -> str:
    """Axes from dimension names. Channels that come last are a pixel's samples.

    From the last backwards, unknown names take whichever of X, Y, T and C is free. They never become Z,
    since that would blend their planes.
    """
    known = [AXIS_NAMES.get(name.lower(), "?") for name in names]
    letters = ["?" if axis in known[:index] else axis for index, axis in enumerate(known)]
    letters[:-1] = ["?" if axis == "S" else axis for axis in letters[:-1]]
    spare = letters.count("?") > len({"Y", "X"} - set(letters))
    if letters[-1] == "C" or (letters[-1] == "?" and spare and shape[-1] in (3, 4)):
        letters[-1] = "S"
    free = (axis for axis in "XYTC" if axis not in letters)
    axes = "".join([next(free, "?") if axis == "?" else axis for axis in reversed(letters)][::-1])
    if "?" in axes or not {"Y", "X"} <= set(axes):
        raise InputError(
            f"the dimensions ({', '.join(names)}) are not a picture's; say what they are with --axes"
        )
    return axes
