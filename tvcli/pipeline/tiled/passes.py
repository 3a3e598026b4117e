"""Passes over a picture's frames, whole or in tiles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tvcli.core.arrays import Mask
from tvcli.driver import SolveOptions
from tvcli.layout import Sink, Window
from tvcli.pipeline.block import BlockResult, ChannelSetup
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.executor import Executor, ThreadExecutor
from tvcli.pipeline.tiled.grid import Tile, Tiling
from tvcli.pipeline.tiled.holes import CoarseFill, deep_holes, fill_boxes
from tvcli.pipeline.tiled.plan import TilePlan, TilePlanner
from tvcli.pipeline.tiled.task import TileTask
from tvcli.strategies.dispatch import solve_block

Frame = Mapping[str, int]


@dataclass(eq=False)
class Passes:
    """It keeps count for the observer, and remembers how the frames were cut."""

    planner: TilePlanner
    executor: Executor
    sinks: Sequence[Sink | None]
    options: SolveOptions
    notices: list[str] = field(default_factory=list)
    tilings: list[Tiling] = field(default_factory=list)  # of each frame that was cut
    _done: int = 0
    _total: int = 0

    def solve(self, work: Sequence[tuple[ChannelSetup, Sequence[Frame]]]) -> list[BlockResult]:
        """Solve and store every channel's frames."""
        planned = [
            (setup, frames, self.planner.plan_tiles(setup.channel, setup.models)) for setup, frames in work
        ]
        self._total = sum(len(frames) * len(each.tiling) for _, frames, each in planned)
        plain, outcomes = [], []
        for setup, frames, tile_plan in planned:
            constrained = any(model.residual for model in setup.models)
            for frame in frames:
                if tile_plan.tiling.is_whole or not (constrained or setup.channel.mask is not None):
                    plain.append((setup, frame, tile_plan))
                    self.note(tile_plan)
                    continue
                if constrained:
                    from tvcli.pipeline.tiled.discrepancy import solve_by_discrepancy_in_tiles

                    outcomes += solve_by_discrepancy_in_tiles(self, setup, frame, tile_plan)
                else:
                    outcomes += self.over_frame(setup, frame, tile_plan, self.options)
                    self.note(tile_plan)
                self._done += len(tile_plan.tiling)
        if self._total == 1 and isinstance(self.executor, ThreadExecutor):
            self.options = replace(self.options, watched=True)
        if plain:
            tasks = (TileTask(setup, frame, tile) for setup, frame, each in plain for tile in each.tiling)
            workers = min(self._total - self._done, *(each.workers for *_, each in plain))
            outcomes += self._run(tasks, workers, self._total - self._done, self.options)
        return outcomes

    def note(self, tile_plan: TilePlan) -> None:
        """Record that a frame's result came about this way."""
        if not tile_plan.tiling.is_whole:
            self.tilings.append(tile_plan.tiling)
        self._tell(tile_plan.notice)

    def _tell(self, notice: str | None) -> None:
        if notice and notice not in self.notices:
            self.notices.append(notice)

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
        """One frame, with its deep holes filled first. They have the memory to themselves."""
        tiling = tile_plan.tiling
        fills, outcomes = self._coarse_fills(setup, frame, tile_plan, options) if writes else ({}, [])
        tasks = (TileTask(setup, frame, tile, _near(fills, tile), measures, writes) for tile in tiling)
        return outcomes + self._run(tasks, min(tile_plan.workers, len(tiling)), len(tiling), options)

    def _run(
        self, tasks: Iterable[TileTask], workers: int, count: int, options: SolveOptions
    ) -> list[BlockResult]:
        outcomes = []
        for done, solved in enumerate(self.executor.solve(tasks, self.sinks, options, workers), 1):
            outcomes += solved
            if not options.watched:
                options.observer.pieces(self._done + done, max(self._total, self._done + count))
        return outcomes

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
        fills, outcomes = {}, []
        for index, (group, model) in enumerate(zip(channel.groups, setup.models, strict=True)):
            image, pixels = LazyFrame(channel, frame, group), tile_plan.most_pixels
            filled = fill_boxes(model, image, boxes, tiling, pixels, options.trial(), solve_block)
            fills[index] = [fill for fill, _ in filled]
            outcomes += [replace(setup.outcome(model, solution), energy=None) for _, solution in filled]
        if (coarsest := max((fill.reduction for fill in fills[0]), default=1)) > 1:
            self._tell(
                f"the widest holes were too large to solve at once, so their tiles follow a fill at 1/{coarsest} scale"
            )
        return fills, outcomes


def _near(fills: Mapping[int, Sequence[CoarseFill]], tile: Tile) -> dict[int, list[CoarseFill]]:
    return {index: [part for fill in own if (part := fill.near(tile))] for index, own in fills.items()}
