"""--fill texture: a frame is copied as it is, and then each hole is filled within a window around it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, any_along, counted_from, within
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.layout import Sink, Window
from tvcli.pipeline.block import BlockResult, ChannelSetup, store
from tvcli.pipeline.channels import RawBlock, result_type
from tvcli.pipeline.memory import Footprint, memory_budget
from tvcli.pipeline.tiled.plan import short_of_memory
from tvcli.records import record
from tvcli.report import Certificate
from tvcli.strategies import texture
from tvcli.strategies.hole_regions import CELL, HoleRegion, count_by_cell, split_holes, widened
from tvcli.strategies.pyramid import fill_smoothly

_LARGEST_GROUP = 320  # pixels a side; holes that fit in this share a window
_LEAST_MARGIN, _MARGIN_PER_WIDTH = 64, 0.75  # of picture to copy from, around the holes
_WIDENINGS = (1, 2, 4)  # of the margin, if it has too little
_SMOOTH_SHARE, _COPYING_SHARE = 0.45, 0.1  # of the work
_GUIDE_ITERATIONS = 40
_WINDOW_BYTES = 40  # for each pixel and feature, a measured peak rounded up
_NO_CERTIFICATE = Certificate("none", math.nan)


def fill_with_texture(
    setups: Sequence[ChannelSetup], sinks: Sequence[Sink | None], options: SolveOptions, held: int
) -> list[BlockResult]:
    frames = [(s, frame) for index, s in enumerate(setups) for frame in s.channel.geometry.frames(index)]
    return [
        replace(result, certificate=_NO_CERTIFICATE, energy=None, details={"fill": "texture"})
        for setup, frame in frames
        for result in _Frame(setup, frame, held).fill(sinks, options.part(1 / len(frames)))
    ] or [BlockResult(1, Certificate("bound", 0.0), True, 0, None, None, "numpy", {})]  # nothing was marked


@record
class _Fill:
    """The output's samples at the `holes` of a window, as (samples, pixels)."""

    window: Window
    holes: Mask
    samples: Array


@dataclass(eq=False)
class _Frame:
    """Each fill joins on to the earlier ones, so a scratch that was cut across shows no seam."""

    setup: ChannelSetup
    frame: Mapping[str, int]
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
            cells = tuple(slice(span.start // CELL, -(-span.stop // CELL)) for span in part)
            whole_cells = tuple(
                slice(CELL * span.start, min(CELL * span.stop, side))
                for span, side in zip(cells, shape, strict=True)
            )
            if (marked := channel.marked(self.frame, whole_cells)).any():
                counts[cells] = count_by_cell(marked)
        return split_holes(
            counts, shape, self.setup.models[0].regulariser.halo[0], _LARGEST_GROUP, _LARGEST_GROUP
        )

    def _fill_region(self, region: HoleRegion, options: SolveOptions) -> list[BlockResult]:
        setup, channel = self.setup, self.setup.channel
        window, raw, holes, usable = self._surroundings(region)
        near = counted_from(region.window, window)
        images, results = [], []
        for group, model in zip(channel.groups, setup.models, strict=True):
            block = fill_smoothly(channel.block(raw, group))
            solution = self._guide(model, block[near], options.part(_SMOOTH_SHARE / len(channel.groups)))
            block.data[within(near)] = solution.image
            images.append(block.data)
            results.append(setup.result(model, solution))
        colours, scale = slice(0, channel.groups[-1].stop), setup.models[0].value_range * channel.units.scale
        smooth = channel.join(raw, images)[colours]
        level = smooth[:, usable].mean(axis=1, dtype=np.float64)[:, None]
        plane = ((smooth - level[..., None]) / scale).astype(np.float32)
        seen = ~self._unseen(raw)
        textured = texture.add_texture(plane, holes, seen, usable, options.part(1 - _SMOOTH_SHARE))
        options.share.reach(1)

        output = raw.planes.astype(smooth.dtype)
        output[within(near)] = setup.outputs(raw[near], [image[within(near)] for image in images], [])[0]
        replaced = raw.invalid[colours][:, holes] if setup.fills_samples and raw.invalid is not None else True
        output[colours, holes] = np.where(replaced, textured * scale + level, output[colours, holes])
        own = counted_from(region.own, window)
        self.fills.append(_Fill(region.own, holes[own].copy(), output[within(own)][:, holes[own]]))
        return results

    def _guide(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        """The smooth fill. The patches overrule its detail, so only a stated tolerance has to be met."""
        if self.setup.job.plan.states("tol") or options.max_iter <= _GUIDE_ITERATIONS:
            return self.setup.solve(model, block, options)
        solution = self.setup.solve(model, block, replace(options, max_iter=_GUIDE_ITERATIONS))
        return replace(solution, converged=solution.converged or solution.iterations >= _GUIDE_ITERATIONS)

    def _surroundings(self, region: HoleRegion) -> tuple[Window, RawBlock, Mask, Mask]:
        """A window with enough to copy, its samples with the fills so far, the holes to fill, and what to copy."""
        channel = self.setup.channel
        margin = max(_LEAST_MARGIN, round(_MARGIN_PER_WIDTH * region.width))
        for factor in _WIDENINGS:
            window = widened(region.window, factor * margin, channel.geometry.frame_shape)
            self._check_memory(region, window)
            raw = channel.read(self.frame, window)
            assert raw.marked is not None
            usable = ~self._unseen(raw)
            planes = raw.planes.astype(result_type(raw.planes.dtype))
            filled = self._paste_fills(planes, window)
            marked = raw.marked & ~filled
            holes, near = np.zeros_like(marked), counted_from(region.window, window)
            holes[near] = marked[near]
            if texture.has_enough_sources(holes, usable):
                invalid = None if raw.invalid is None else raw.invalid & ~filled
                return window, RawBlock(planes, marked, invalid), holes, usable
        raise InputError(
            f"too little of the picture is known around {_place(region)} to copy texture from; "
            "mark less, or use --fill smooth"
        )

    def _unseen(self, raw: RawBlock) -> Mask:
        channel = self.setup.channel
        assert raw.marked is not None
        colours, unseen = slice(0, channel.groups[-1].stop), raw.marked.copy()
        if raw.invalid is not None:
            unseen |= any_along(raw.invalid[colours], 0)
        if channel.units.clamp:
            unseen |= any_along(channel.units.is_extreme(raw.planes[colours]), 0)
        if channel.hides_colour:
            unseen |= raw.hidden
        return unseen

    def _paste_fills(self, planes: Array, window: Window) -> Mask:
        """Returns where they lie."""
        filled = np.zeros(planes.shape[1:], bool)
        for fill in self.fills:
            if all(a.start < b.stop and b.start < a.stop for a, b in zip(fill.window, window, strict=True)):
                corner = [[a.start - b.start] for a, b in zip(fill.window, window, strict=True)]
                places = np.array(np.nonzero(fill.holes)) + corner
                inside = ((places >= 0) & (places < np.array(filled.shape)[:, None])).all(axis=0)
                rows, columns = places[:, inside]
                planes[:, rows, columns], filled[rows, columns] = fill.samples[:, inside], True
        return filled

    def _check_memory(self, region: HoleRegion, window: Window) -> None:
        plan, channel = self.setup.job.plan, self.setup.channel
        samples, group = channel.geometry.side("S"), channel.groups[0]
        solving = Footprint(plan, samples, group.stop - group.start, True, "identity", (1, 1)).bytes(
            region.shape
        )
        matching = _WINDOW_BYTES * (samples + 2) * math.prod(span.stop - span.start for span in window)
        if (need := self.held + solving + matching) > (budget := memory_budget(plan)):
            what = f"texture for the hole at {_place(region)}"
            raise short_of_memory(plan, what, need, budget, ", or use --fill smooth")


def _place(region: HoleRegion) -> str:
    row, column = ((span.start + span.stop) // 2 for span in region.own)
    return f"x {column}, y {row}"
