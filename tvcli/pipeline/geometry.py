"""A run's inputs, and how their axes divide into frames that are solved one by one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape, partition
from tvcli.core.psf import GivenPsf
from tvcli.errors import InputError
from tvcli.layout import Layout, Quantisation, Samples, Window, bare_layout
from tvcli.options.catalog import MANY_BANDS
from tvcli.options.plan import Plan
from tvcli.records import record

_PART_SAMPLES = 1 << 20  # picked: samples read at once, to bound the memory

Frame = Mapping[str, int]  # an index on each axis that is not solved together


@record
class Inputs:
    samples: Samples
    layout: Layout
    mask: Any = None  # booleans (True is missing), "alpha" or "nan"
    psfs: tuple[GivenPsf, ...] = ()  # one for all channels, or one for each
    noise_from: Inputs | None = None
    quantisation: Quantisation | None = None
    iso: float | None = None  # the camera's, from EXIF
    mosaic: bool = False  # it is a Bayer mosaic
    tone_curve: Array | None = None  # linear light at evenly spaced codes, from the file
    voxel: Mapping[str, float] = field(default_factory=dict)  # the file's, in micrometres
    optics: Sequence[Mapping[str, float]] = ()  # each channel's optical parameters, from the file


def stated_layout(plan: Plan, shape: Shape, layout: Layout) -> Layout:
    """Apply --axes, --spacing and --full-scale to a layout."""
    if plan.axes is not None and plan.axes != layout.axes:
        bare = bare_layout(shape, layout.full_scale, plan.axes)
        layout = replace(layout, axes=bare.axes, colour=bare.colour, alpha=bare.alpha)
    if plan.spacing is not None:
        if len(plan.spacing) == 3 and "Z" not in layout.axes:
            raise InputError(f"--spacing has a Z but the axes are {layout.axes}; give Y,X or state --axes")
        stated, own = dict(zip("XYZ", reversed(plan.spacing), strict=False)), layout.spacing
        if "Z" in own:  # without a stated Z, keep the file's ratio of Z to X
            stated.setdefault("Z", stated["X"] * own["Z"] / (own.get("X") or 1.0))
        layout = replace(layout, spacing=stated)
    return layout if plan.full_scale is None else replace(layout, full_scale=plan.full_scale)


@record
class Geometry:
    """An array's axes. A frame spans the `spatial` axes and S, at one index of each other axis."""

    shape: Shape
    axes: str
    spatial: str

    @staticmethod
    def of(shape: Shape, layout: Layout, slices: bool, temporal: bool = False) -> Geometry:
        if 0 in shape:
            raise InputError(f"the picture has no samples (shape {shape}); give one with at least one pixel")
        deep = "Z" in layout.axes and shape[layout.axes.index("Z")] > 1 and not slices
        if temporal and "T" not in layout.axes:
            raise InputError(
                f"--temporal needs a T axis, and the axes are {layout.axes}; state --axes or drop it"
            )
        video = temporal and shape[layout.axes.index("T")] > 1
        return Geometry(tuple(shape), layout.axes, "ZYX" if deep else "TYX" if video else "YX")

    def joining(self, plan: Plan) -> Geometry | None:
        """Relabel C (or T, for volumes under --temporal) as S, to solve it as bands. None if that does not apply."""
        series = plan.temporal and "Z" in self.spatial
        axis = "T" if series else "S" if "S" in self.axes else "C"
        if plan.joins_bands and self.side(axis) >= MANY_BANDS and not (series and "S" in self.axes):
            return replace(self, axes=self.axes.replace(axis, "S"))
        if series:
            raise InputError(
                f"--temporal joins only {MANY_BANDS} or more grey volumes, with no number, --color, --noise-from, "
                "or Poisson or impulse noise; add --slices or drop it"
            )
        return None

    def side(self, axis: str) -> int:
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def frame_shape(self) -> Shape:
        return tuple(map(self.side, self.spatial))

    @property
    def whole(self) -> Window:
        return tuple(slice(0, side) for side in self.frame_shape)

    def frames(self, channel: int) -> list[Frame]:
        """List the frames at one index of the C axis."""
        outer = [axis for axis in self.axes if axis not in self.spatial + "SC"]
        places = itertools.product(*(range(self.side(axis)) for axis in outer))
        return [{"C": channel, **dict(zip(outer, place, strict=True))} for place in places]

    def window(self, frame: Frame, part: Window) -> Window:
        """Convert a window on a frame to a window on the whole array."""
        spans = {axis: slice(place, place + 1) for axis, place in frame.items()}
        spans |= {"S": slice(0, self.side("S")), **dict(zip(self.spatial, part, strict=True))}
        return tuple(spans[axis] for axis in self.axes)

    @property
    def _order(self) -> list[int]:
        inner = [axis for axis in "S" + self.spatial if axis in self.axes]
        return [self.axes.index(axis) for axis in [a for a in self.axes if a not in inner] + inner]

    def to_planes(self, values: Array) -> Array:
        """View a frame's window with the axes (samples, *spatial)."""
        moved = values.transpose(self._order)
        return moved.reshape(-1, *moved.shape[-len(self.spatial) :])

    def from_planes(self, planes: Array) -> Array:
        shape = (1,) * (len(self.axes) - planes.ndim) + planes.shape
        return planes.reshape(shape[-len(self.axes) :]).transpose(np.argsort(self._order))

    def parts(self, samples: Samples) -> Iterator[Window]:
        """Cover a frame with windows to read: strips of an array, or whole chunks of a file, each decoded once."""
        chunks = dict(zip(self.axes, getattr(samples, "chunks", ()), strict=False))
        if isinstance(samples, np.ndarray):
            chunks = {"Y": 1, "X": self.side("X")}
        steps = [min(chunks.get(axis, 512 if axis in "YX" else 1), self.side(axis)) for axis in self.spatial]
        for index in reversed(range(len(steps))):
            steps[index] *= max(_PART_SAMPLES // (math.prod(steps) * self.side("S")), 1)
            steps[index] = min(steps[index], self.frame_shape[index])
        if self.side("S") >= MANY_BANDS:  # a chunk of every band would be too much to hold
            steps[-2] = max(steps[-2] // -(-math.prod(steps) * self.side("S") // (2 * _PART_SAMPLES)), 1)
        return partition(self.frame_shape, steps)

    def spacing(self, layout: Layout, stated: bool) -> tuple[float, ...] | None:
        """Give the voxel's sides in pixel widths, so that lam keeps its meaning. None if they are equal."""
        if not stated and "Z" not in self.spatial:
            return None  # a 2-D file's resolution is only for printing
        sizes = tuple(
            layout.spacing.get(axis, 0.0) / (layout.spacing.get("X") or 1.0) or 1.0 for axis in self.spatial
        )
        return None if set(sizes) == {1.0} else sizes
