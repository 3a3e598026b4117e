"""A colour mosaic is denoised as four planes, one for each place in its 2 by 2 cell."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Shape, within
from tvcli.core.model import Block, LazyImage
from tvcli.driver import Solution, SolveOptions
from tvcli.layout import Window
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Tiles
from tvcli.records import record
from tvcli.report import Notice
from tvcli.stages.parts import InParts, alone, slowest

_CELL = (0, 0), (0, 1), (1, 0), (1, 1)


@record
class _Plane:
    image: LazyImage
    first: tuple[int, int]

    @property
    def shape(self) -> Shape:
        return tuple((side - at + 1) // 2 for side, at in zip(self.image.shape, self.first, strict=True))

    def __getitem__(self, window: Window) -> Block:
        spans = zip(window, self.shape, self.first, strict=True)
        wide = (slice(2 * s.indices(side)[0] + at, 2 * s.indices(side)[1] + at - 1) for s, side, at in spans)
        return self.image[tuple(wide)][::2, ::2]


def planes(subject: Subject) -> list[Subject]:
    """Make a subject of each plane. Raw noise is white, so no noise spectrum is measured."""

    def plane(first: tuple[int, int]) -> Subject:
        part = alone(subject, _Plane(subject.image, first))
        measure = part.noise if subject.plan.noise.source is None else subject.noise
        return replace(
            part, noise=lambda allowed: measure("curved" if allowed in ("any", "curved") else "white")
        )

    return list(map(plane, _CELL))


def windows(place: Place) -> list[Window]:
    """Give each plane's strided window in a block."""
    return [
        tuple(slice((a - b) % 2, None, 2) for a, b in zip(first, place.origin[1:], strict=True))
        for first in _CELL
    ]


def stage(subject: Subject, prepare: Prepare) -> Method:
    parts = tuple(map(prepare, planes(subject)))
    strongest = max((part.model for part in parts), key=lambda model: model.lam or 0)
    return _Planes(subject.plan, strongest, subject.scale, parts=parts)


class _Planes(InParts):
    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles:
        halos, side = super().cutting(frame, options)
        return Tiles(tuple(2 * halo for halo in halos), side and 2 * side)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        half = tuple((side + 1) // 2 for side in shape)
        return max(part.memory(half, 1, masked) for part in self.parts) + 64 * half[0] * half[1]

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        image, solutions, sums = np.empty_like(block.data), [], Counter[str]()
        for part, window in zip(self.parts, windows(place), strict=True):
            origin = ((at + span.start) // 2 for at, span in zip(place.origin[1:], window, strict=True))
            kept = (
                slice((own.start - span.start + 1) // 2, (own.stop - span.start + 1) // 2)
                for own, span in zip(place.kept, window, strict=False)
            )
            own = Place((0, *origin), tuple(kept))
            solutions.append(solution := self.solve_part(part, block[window], own, options.part(1 / 4)))
            image[within(window)] = solution.image
            sums.update(solution.sums)
        return replace(slowest(solutions), image=image, sums=sums)

    def describe(self, sums: Sums) -> Findings:
        found = max((part.describe(sums) for part in self.parts), key=lambda each: each.sigma or 0)
        notice = Notice("mosaic", "it is a Bayer mosaic, so its four planes were denoised each alone")
        return replace(found, repeat={}).noting(notice)
