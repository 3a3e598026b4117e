"""The mask of a picture that is read by window, which may be too large to hold as well."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Mask, Shape
from tvcli.layout import Samples, Window
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.masks import covered_axes, dilate, mask_rule, share_counts
from tvcli.plan import Plan


@dataclass(frozen=True, eq=False)
class Marks:
    """What `resolve_mask` gives, worked out for each window as it is asked for."""

    source: Inputs
    geometry: Geometry
    covered: str  # the axes of a given mask
    inverted: bool
    radius: int
    dtype = np.dtype(bool)

    @property
    def shape(self) -> Shape:
        return tuple(1 if axis == "S" else self.geometry.side(axis) for axis in self.geometry.axes)

    @property
    def _origins(self) -> list[Samples]:
        given = self.source.mask
        return [self.source.samples] if isinstance(given, str) else [self.source.samples, given]

    @property
    def shareable(self) -> bool:
        return all(getattr(origin, "shareable", False) for origin in self._origins)

    def reachable(self) -> bool:
        return all(origin.reachable() for origin in self._origins)  # type: ignore[attr-defined]

    def __getitem__(self, window: Window, /) -> Mask:
        wide, inner, shape = {}, [], []
        for axis, span, side in zip(self.geometry.axes, window, self.shape, strict=True):
            reach, stop = self.radius * (axis in "YX"), min(span.stop, side)
            wide[axis] = slice(max(span.start - reach, 0), min(stop + reach, side))
            inner.append(
                slice(span.start - wide[axis].start, stop - wide[axis].start) if reach else slice(None)
            )
            shape.append(stop - span.start)
        marks = self._read(wide)
        if self.inverted:
            marks = ~marks
        if self.radius:
            marks = dilate(marks, self.radius, self.geometry)
        return np.broadcast_to(marks[tuple(inner)], shape)

    def _read(self, spans: dict[str, slice]) -> Mask:
        source, geometry = self.source, self.geometry
        if isinstance(source.mask, str):
            window = tuple(slice(0, geometry.side(axis)) if axis == "S" else spans[axis] for axis in spans)
            planes = geometry.to_planes(np.asarray(source.samples[window]))
            return geometry.from_planes(mask_rule(source)(planes)[None])
        marks = np.asarray(source.mask[tuple(spans[axis] for axis in self.covered)], bool)
        return marks.reshape(
            [span.stop - span.start if axis in self.covered else 1 for axis, span in spans.items()]
        )


def resolve_marks(plan: Plan, source: Inputs, geometry: Geometry, notices: list[str]) -> Marks | None:
    covered = geometry.axes.removesuffix("S")
    if not isinstance(source.mask, str):
        covered = covered_axes(tuple(source.mask.shape), geometry)
    marks = Marks(source, geometry, covered, plan.invert_mask, plan.grow)
    frames = [frame for channel in range(geometry.side("C")) for frame in geometry.frames(channel)]
    distinct = [
        frame for frame in frames if not any(place for axis, place in frame.items() if axis not in covered)
    ]
    parts = list(geometry.parts(source.samples))
    count = sum(np.count_nonzero(marks[geometry.window(frame, part)]) for frame in distinct for part in parts)
    return marks if share_counts(count / (len(distinct) * math.prod(geometry.frame_shape)), notices) else None
