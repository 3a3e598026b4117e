"""Filling a frame hole by hole, each within a window around it. The rest is copied as it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, any_along, counted_from, within
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.filters.hole_regions import CELL, HoleRegion, count_by_cell, split_holes, widened
from tvcli.filters.pyramid import fill_smoothly
from tvcli.layout import Sink, Window
from tvcli.methods.base import Holes, Place
from tvcli.pipeline.block import BlockResult, ChannelSetup, store
from tvcli.pipeline.channels import RawBlock, result_type
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.memory import memory_budget, short_of_memory
from tvcli.pipeline.tiled.grid import overlap, reduced
from tvcli.records import record
from tvcli.report import Certificate

_SOLVING_SHARE, _COPYING_SHARE = 0.45, 0.1  # picked from timings: shares of the progress bar
_NO_CERTIFICATE = Certificate("none", math.nan)  # the refinement minimises no energy


def fill_by_holes(
    setups: Sequence[ChannelSetup],
    cutting: Holes,
    sinks: Sequence[Sink | None],
    options: SolveOptions,
    held: int,
) -> list[BlockResult]:
    frames = [(setup, frame) for setup in setups for frame in setup.channel.frames]
    return [
        replace(result, certificate=_NO_CERTIFICATE, energy=None, details={})
        for setup, frame in frames
        for result in _HoleFiller(setup, cutting, frame, held).fill(sinks, options.part(1 / len(frames)))
    ] or [BlockResult(1, Certificate("bound", 0.0), True, 0, None, None, "numpy", {})]  # nothing was marked


@record
class _Fill:
    """The output's samples at the `holes` of a window, as (samples, pixels)."""

    window: Window
    holes: Mask
    samples: Array


@dataclass(eq=False)
class _HoleFiller:
    """Fills one frame's holes in turn. Each sees the earlier fills, so a hole that was split has no seam."""

    setup: ChannelSetup
    cutting: Holes
    frame: Frame
    held: int  # bytes of the budget that the caller needs for itself
    fills: list[_Fill] = field(default_factory=list)

    def fill(self, sinks: Sequence[Sink | None], options: SolveOptions) -> list[BlockResult]:
        setup, channel = self.setup, self.setup.channel
        geometry, results = channel.geometry, []
        regions = self._regions(options)
        total = sum(region.missing for region in regions)
        for region in regions:
            results += self._fill_region(region, options.part((1 - _COPYING_SHARE) * region.missing / total))
        parts = list(geometry.parts(channel.samples))
        for part in parts:
            options.observer.check_cancelled()
            planes = channel.planes(self.frame, part)
            planes = planes.astype(result_type(planes.dtype))
            self._paste_fills(planes, part)
            if setup.opacity is not None:
                planes[-1] = setup.opacity
            store([geometry.from_planes(planes)], sinks, geometry.window(self.frame, part))
            options.share.part(_COPYING_SHARE / len(parts)).reach(1)
        return results

    def _regions(self, options: SolveOptions) -> list[HoleRegion]:
        channel = self.setup.channel
        shape = channel.geometry.frame_shape
        counts = np.zeros([-(-side // CELL) for side in shape], np.uint8)
        for part in () if channel.mask is None else channel.geometry.parts(channel.samples):
            options.observer.check_cancelled()
            cells = reduced(part, CELL)
            whole_cells = tuple(
                slice(CELL * span.start, min(CELL * span.stop, side))
                for span, side in zip(cells, shape, strict=True)
            )
            if (marked := channel.marked(self.frame, whole_cells)).any():
                counts[cells] = count_by_cell(marked)
        return split_holes(counts, shape, self.cutting.halo, *[self.cutting.largest_group] * 2)

    def _fill_region(self, region: HoleRegion, options: SolveOptions) -> list[BlockResult]:
        setup, channel = self.setup, self.setup.channel
        window, raw, holes, usable = self._surroundings(region)
        near = counted_from(region.window, window)
        images, results = [], []
        for group, method in zip(channel.groups, setup.methods, strict=True):
            block = fill_smoothly(channel.block(raw, group))
            solution = setup.solve(
                method, block[near], Place(), options.part(_SOLVING_SHARE / len(channel.groups))
            )
            block.data[within(near)] = solution.image
            images.append(block.data)
            results.append(setup.result(method, solution))
        colours, scale = channel.colours, setup.methods[0].model.value_range * channel.units.scale
        smooth = channel.join(raw, images)[colours]
        level = smooth[:, usable].mean(axis=1, dtype=np.float64)[:, None]
        plane = ((smooth - level[..., None]) / scale).astype(np.float32)
        seen = ~self._unusable(raw)
        refined = self.cutting.refine(plane, holes, seen, usable, options.part(1 - _SOLVING_SHARE))
        options.share.reach(1)

        output = raw.planes.astype(smooth.dtype)
        solved = {"image": [image[within(near)] for image in images]}
        output[within(near)] = setup.outputs(raw[near], solved)[0]
        replaced = raw.invalid[colours][:, holes] if setup.fills_samples and raw.invalid is not None else True
        output[colours, holes] = np.where(replaced, refined * scale + level, output[colours, holes])
        own = counted_from(region.own, window)
        self.fills.append(_Fill(region.own, holes[own].copy(), output[within(own)][:, holes[own]]))
        return results

    def _surroundings(self, region: HoleRegion) -> tuple[Window, RawBlock, Mask, Mask]:
        """Widen a region until it has enough source pixels. Returns the window, its samples, holes and sources."""
        channel = self.setup.channel
        for margin in self.cutting.margins(region.width):
            window = widened(region.window, margin, channel.geometry.frame_shape)
            self._check_memory(region, window)
            raw = channel.read(self.frame, window)
            assert raw.marked is not None
            usable = ~self._unusable(raw)
            planes = raw.planes.astype(result_type(raw.planes.dtype))
            filled = self._paste_fills(planes, window)
            marked = raw.marked & ~filled
            holes, near = np.zeros_like(marked), counted_from(region.window, window)
            holes[near] = marked[near]
            if self.cutting.suffices(holes, usable):
                invalid = None if raw.invalid is None else raw.invalid & ~filled
                return window, RawBlock(planes, marked, invalid), holes, usable
        raise InputError(
            f"too little of the picture is known around {_position_text(region)} to copy from; "
            f"mark less, or {self.cutting.way_out}"
        )

    def _unusable(self, raw: RawBlock) -> Mask:
        """Mark the pixels that must not be copied from: masked, invalid, extreme or transparent."""
        channel = self.setup.channel
        assert raw.marked is not None
        colours, unusable = channel.colours, raw.marked.copy()
        if raw.invalid is not None:
            unusable |= any_along(raw.invalid[colours], 0)
        if channel.units.clamp:
            unusable |= any_along(channel.units.is_extreme(raw.planes[colours]), 0)
        if channel.hides_colour:
            unusable |= raw.hidden
        return unusable

    def _paste_fills(self, planes: Array, window: Window) -> Mask:
        """Paste the earlier fills into a window's planes, and return where they lie."""
        filled = np.zeros(planes.shape[1:], bool)
        for fill in self.fills:
            if overlap(fill.window, window):
                corner = [[a.start - b.start] for a, b in zip(fill.window, window, strict=True)]
                places = np.array(np.nonzero(fill.holes)) + corner
                inside = ((places >= 0) & (places < np.array(filled.shape)[:, None])).all(axis=0)
                rows, columns = places[:, inside]
                planes[:, rows, columns], filled[rows, columns] = fill.samples[:, inside], True
        return filled

    def _check_memory(self, region: HoleRegion, window: Window) -> None:
        plan, channel = self.setup.job.plan, self.setup.channel
        solving = channel.footprint(self.setup.methods).bytes(region.shape)
        pixels = math.prod(span.stop - span.start for span in window)
        refining = self.cutting.window_bytes(channel.geometry.side("S")) * pixels
        if (need := self.held + solving + refining) > (budget := memory_budget(plan)):
            what = f"filling the hole at {_position_text(region)}"
            raise short_of_memory(plan, what, need, budget, f", or {self.cutting.way_out}")


def _position_text(region: HoleRegion) -> str:
    row, column = ((span.start + span.stop) // 2 for span in region.own)
    return f"x {column}, y {row}"
