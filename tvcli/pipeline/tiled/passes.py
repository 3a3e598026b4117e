"""Passes over the tiles of frames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tvcli.core.arrays import Mask
from tvcli.driver import SolveOptions
from tvcli.layout import Sink, Window
from tvcli.pipeline.block import BlockResult, ChannelSetup
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.tiled.grid import Tile, Tiling
from tvcli.pipeline.tiled.holes import CoarseFill, deep_holes, fill_boxes
from tvcli.pipeline.tiled.plan import TilePlan, TilePlanner
from tvcli.pipeline.tiled.task import Executor, TileTask
from tvcli.report import Notice


@dataclass(eq=False)
class Passes:
    """Runs tiles, and remembers how the frames were cut."""

    planner: TilePlanner
    executor: Executor
    sinks: Sequence[Sink | None]
    notices: list[Notice] = field(default_factory=list)
    tilings: list[Tiling] = field(default_factory=list)  # of each frame that was cut

    def note(self, tile_plan: TilePlan) -> None:
        """Record a frame's final tiling and its notice, for the report."""
        if not tile_plan.tiling.is_whole:
            self.tilings.append(tile_plan.tiling)
        if tile_plan.notice:
            self.notices.append(tile_plan.notice)

    def over_frame(
        self,
        setup: ChannelSetup,
        frame: Frame,
        tile_plan: TilePlan,
        options: SolveOptions,
        *,
        measures: bool = False,
        writes: bool = True,
    ) -> list[BlockResult]:
        """Solve one frame's tiles. Its deep holes are filled first, one at a time, with the whole budget."""
        tiling = tile_plan.tiling
        fills, results = self._coarse_fills(setup, frame, tile_plan, options) if writes else ({}, [])
        tasks = (TileTask(setup, frame, tile, _near(fills, tile), measures, writes) for tile in tiling)
        return results + self.run(tasks, min(tile_plan.workers, len(tiling)), len(tiling), options)

    def run(
        self, tasks: Iterable[TileTask], workers: int, count: int, options: SolveOptions
    ) -> list[BlockResult]:
        return [
            result
            for solved in self.executor(tasks, self.sinks, options, workers, 1 / count)
            for result in solved
        ]

    def _coarse_fills(
        self, setup: ChannelSetup, frame: Frame, tile_plan: TilePlan, options: SolveOptions
    ) -> tuple[dict[int, list[CoarseFill]], list[BlockResult]]:
        channel, tiling = setup.channel, tile_plan.tiling
        if channel.mask is None or tiling.is_whole:
            return {}, []

        def marked(part: Window) -> Mask:
            options.observer.check_cancelled()
            return channel.marked(frame, part)

        boxes = deep_holes(marked, tiling)
        fills, results = {}, []
        for index, (group, method) in enumerate(zip(channel.groups, setup.methods, strict=True)):
            image, pixels = LazyFrame(channel, frame, group), tile_plan.most_pixels
            filled = fill_boxes(method, image, boxes, tiling, pixels, options.trial())
            fills[index] = [fill for fill, _ in filled]
            results += [replace(setup.result(method, solution), energy=None) for _, solution in filled]
        if (coarsest := max((fill.reduction for fill in fills[0]), default=1)) > 1:
            text = f"the widest holes were too large to solve at once, so they follow a fill at 1/{coarsest} scale"
            self.notices.append(Notice("coarse-fill", text))
        return fills, results


def _near(fills: Mapping[int, Sequence[CoarseFill]], tile: Tile) -> dict[int, list[CoarseFill]]:
    return {index: [part for fill in own if (part := fill.near(tile))] for index, own in fills.items()}
