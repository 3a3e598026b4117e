"""Solving frames in tiles, here or on a cluster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tvcli.driver import SolveOptions
from tvcli.pipeline.block import BlockResult, ChannelSetup
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.tiled.discrepancy import solve_by_discrepancy_in_tiles
from tvcli.pipeline.tiled.passes import Passes
from tvcli.pipeline.tiled.plan import TilePlan
from tvcli.pipeline.tiled.task import TileTask


def solve_in_tiles(
    work: Sequence[tuple[ChannelSetup, Frame, TilePlan]], passes: Passes, options: SolveOptions
) -> list[BlockResult]:
    """Solve the frames. Those with --sigma, holes or a frame-wide fit go alone; the rest share one queue."""
    plain, results, each = [], [], 1 / len(work)
    for setup, frame, tile_plan in work:
        cut = not tile_plan.tiling.is_whole
        if cut and any(method.model.residual for method in setup.methods):
            results += solve_by_discrepancy_in_tiles(passes, setup, frame, tile_plan, options.part(each))
            continue
        if cut and setup.methods[0].frame_share:
            results += _measure_and_solve(passes, setup, frame, tile_plan, options.part(each))
        elif cut and setup.channel.mask is not None:
            results += passes.over_frame(setup, frame, tile_plan, options.part(each))
        else:
            plain.append((setup, frame, tile_plan))
        passes.note(tile_plan)
    if plain:
        tasks = (TileTask(setup, frame, tile) for setup, frame, plan in plain for tile in plan.tiling)
        count = sum(len(plan.tiling) for *_, plan in plain)
        workers = min(count, *(plan.workers for *_, plan in plain))
        results += passes.run(tasks, workers, count, options.part(each * len(plain)))
    return results


def _measure_and_solve(
    passes: Passes, setup: ChannelSetup, frame: Frame, tile_plan: TilePlan, options: SolveOptions
) -> list[BlockResult]:
    """Let the methods measure the whole frame first, so that its tiles agree."""
    channel, share = setup.channel, setup.methods[0].frame_share
    methods = [
        method.for_frame(LazyFrame(channel, frame, group), options.part(share / len(channel.groups)))
        for group, method in zip(channel.groups, setup.methods, strict=True)
    ]
    return passes.over_frame(replace(setup, methods=methods), frame, tile_plan, options.part(1 - share))
