"""Passes over a frame whose tiles must agree on something first: a measurement, or the fill of a deep hole."""

from __future__ import annotations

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

        def marked(part: Window) -> Mask:
            options.observer.check_cancelled()
            return channel.marked(self.frame, part)

        boxes = (
            deep_holes(marked, tiling) if writes and channel.mask is not None and not tiling.is_whole else []
        )
        fills, results, pixels = list[list[CoarseFill]](), [], tile_plan.most_pixels
        for image, method in zip(images, setup.methods, strict=True):
            fills.append([])
            for fill, solution in fill_boxes(method, image, boxes, tiling, pixels, options.trial()):
                fills[-1].append(fill)
                results.append(replace(setup.result(method, solution), energy=None, sums={}))
                del solution  # its dual fields take several times the image's memory
        if (coarsest := max((fill.reduction for fill in fills[0]), default=1)) > 1:
            text = f"the widest holes were too large to solve at once, so they follow a fill at 1/{coarsest} scale"
            self.notices.append(Notice("coarse-fill", text))

        def near(tile: Tile) -> dict[int, list[CoarseFill]]:
            return {
                index: [part for fill in own if (part := fill.near(tile))] for index, own in enumerate(fills)
            }

        tasks = (TileTask(setup, self.frame, tile, near(tile), writes) for tile in tiling)
        return [*results, *self.executor.solve(tasks, len(tiling), tile_plan.workers, options)]
