"""Passes over a frame whose tiles must agree on something first: a measurement, or the fill of a deep hole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tvcli.core.arrays import Mask
from tvcli.driver import SolveOptions
from tvcli.layout import Window
from tvcli.pipeline.block import BlockResult, ChannelSetup, TileTask
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.executor import Executor
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.tiled.grid import Tile
from tvcli.pipeline.tiled.holes import CoarseFill, deep_holes, fill_boxes
from tvcli.pipeline.tiled.plan import TilePlan
from tvcli.records import record
from tvcli.report import Notice


@record
class Passes:
    """Solves the tiles of one frame, once or, for --sigma, several times."""

    frame: Frame
    executor: Executor
    notices: list[Notice]

    def solve(
        self, setup: ChannelSetup, tile_plan: TilePlan, options: SolveOptions, writes: bool = True
    ) -> list[BlockResult]:
        """Let the methods measure the frame, fill its deep holes with the whole budget, and solve its tiles."""
        channel, tiling = setup.channel, tile_plan.tiling
        images = [LazyFrame(channel, self.frame, group) for group in channel.groups]
        if share := setup.methods[0].frame_share:
            methods = [
                method.for_frame(image, options.part(share / len(images)))
                for image, method in zip(images, setup.methods, strict=True)
            ]
            setup, options = replace(setup, methods=methods), options.part(1 - share)
        fills, results = self._coarse_fills(setup, images, tile_plan, options) if writes else ({}, [])
        tasks = (TileTask(setup, self.frame, tile, _near(fills, tile), writes) for tile in tiling)
        return [*results, *self.executor.solve(tasks, len(tiling), tile_plan.workers, options)]

    def _coarse_fills(
        self, setup: ChannelSetup, images: Sequence[LazyFrame], tile_plan: TilePlan, options: SolveOptions
    ) -> tuple[dict[int, list[CoarseFill]], list[BlockResult]]:
        channel, tiling = setup.channel, tile_plan.tiling
        if channel.mask is None or tiling.is_whole:
            return {}, []

        def marked(part: Window) -> Mask:
            options.observer.check_cancelled()
            return channel.marked(self.frame, part)

        boxes, fills, results = deep_holes(marked, tiling), dict[int, list[CoarseFill]](), []
        for index, (image, method) in enumerate(zip(images, setup.methods, strict=True)):
            for fill, solution in fill_boxes(
                method, image, boxes, tiling, tile_plan.most_pixels, options.trial()
            ):
                fills.setdefault(index, []).append(fill)
                results.append(replace(setup.result(method, solution), energy=None, sums={}))
                del solution  # its dual fields take several times the image's memory
        if boxes and (coarsest := max(fill.reduction for fill in fills[0])) > 1:
            text = f"the widest holes were too large to solve at once, so they follow a fill at 1/{coarsest} scale"
            self.notices.append(Notice("coarse-fill", text))
        return fills, results


def _near(fills: Mapping[int, Sequence[CoarseFill]], tile: Tile) -> dict[int, list[CoarseFill]]:
    return {index: [part for fill in own if (part := fill.near(tile))] for index, own in fills.items()}
