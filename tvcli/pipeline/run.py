"""Running a job on one image: set it up, solve and store its frames, and report."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from tvcli.driver import SolveOptions
from tvcli.errors import UsageError
from tvcli.kernels import sweep
from tvcli.layout import Sink
from tvcli.methods.base import Holes
from tvcli.options.plan import Plan
from tvcli.pipeline.block import BlockResult, ChannelSetup, TileTask
from tvcli.pipeline.executor import Executor
from tvcli.pipeline.geometry import Inputs
from tvcli.pipeline.job import Job
from tvcli.pipeline.setup import set_up
from tvcli.pipeline.summary import summarise
from tvcli.pipeline.tiled.grid import Tiling
from tvcli.pipeline.tiled.plan import TilePlanner
from tvcli.report import CountedShare, Notice, Observer, Report

_SETUP_SHARE = 0.05  # picked: of the progress bar


def run_job(job: Job, inputs: Inputs, sinks: Sequence[Sink | None], observer: Observer, held: int) -> Report:
    """Solve an image into the sinks. `held` is the bytes of the memory budget that the caller uses."""
    plan = job.plan
    began, options, notices = time.perf_counter(), _solve_options(plan, observer), list[Notice]()
    with ExitStack() as stack:
        executor, worker_room = Executor(sinks), None
        if plan.machine.scheduler is not None:
            from tvcli.pipeline.dask.cluster import connect
            from tvcli.pipeline.dask.executor import DaskExecutor

            cluster = stack.enter_context(connect(plan.machine.scheduler))
            executor, worker_room = DaskExecutor(cluster, sinks), cluster.room
        colour, setups = set_up(job, inputs, options, executor.find_range, notices)
        options.share.reach(_SETUP_SHARE)
        options, tilings = options.part(1 - _SETUP_SHARE), list[Tiling]()
        cutting = setups[0].methods[0].cutting(setups[0].channel.geometry.frame_shape, options)
        if isinstance(cutting, Holes):
            from tvcli.pipeline.by_holes import fill_by_holes

            results = fill_by_holes(setups, cutting, sinks, options, held)
        else:
            planner = TilePlanner(plan, options, held, worker_room)
            results, tilings = _solve_frames(setups, planner, executor, options, notices)
    observer.advance(1.0)
    return summarise(plan, colour, setups, results, tilings, time.perf_counter() - began, notices)


def _solve_frames(
    setups: Sequence[ChannelSetup],
    planner: TilePlanner,
    executor: Executor,
    options: SolveOptions,
    notices: list[Notice],
) -> tuple[list[BlockResult], list[Tiling]]:
    """Solve every frame. Returns the results, and the tilings of the frames that were cut.

    A cut frame with --sigma, holes or a frame-wide fit goes alone. The tiles of all others share one queue.
    """
    planned = [(setup, planner.plan_tiles(setup)) for setup in setups]
    work = [(setup, frame, tile_plan) for setup, tile_plan in planned for frame in setup.channel.frames]
    queued, results, tilings = [], [], []
    for setup, frame, tile_plan in work:
        by_sigma = any(method.model.residual for method in setup.methods)
        needs_passes = by_sigma or setup.methods[0].frame_share or setup.channel.mask is not None
        if needs_passes and not tile_plan.tiling.is_whole:
            from tvcli.pipeline.tiled.discrepancy import solve_by_discrepancy_in_tiles
            from tvcli.pipeline.tiled.passes import Passes

            passes, own = Passes(frame, executor, notices), options.part(1 / len(work))
            if by_sigma:
                solved, tile_plan = solve_by_discrepancy_in_tiles(passes, planner, setup, tile_plan, own)
            else:
                solved = passes.solve(setup, tile_plan, own)
            results += solved
        else:
            queued.append((setup, frame, tile_plan))
        if not tile_plan.tiling.is_whole:
            tilings.append(tile_plan.tiling)
        if tile_plan.notice:
            notices.append(tile_plan.notice)
    if queued:
        tasks = (TileTask(setup, frame, tile) for setup, frame, plan in queued for tile in plan.tiling)
        count = sum(len(plan.tiling) for *_, plan in queued)
        options = replace(options.part(len(queued) / len(work)), watched=len(work) == count == 1)
        results += executor.solve(tasks, count, min(plan.workers for *_, plan in queued), options)
    return results, tilings


def _solve_options(plan: Plan, observer: Observer) -> SolveOptions:
    if plan.solver.backend == "native" and not sweep.available():
        raise UsageError(
            "the C sweeps were not built; install again with a C compiler, or use --backend auto"
        )
    done = 0.0

    def add(step: float) -> None:
        nonlocal done
        done += step
        observer.advance(min(done, 0.999))  # rounding must not end the run early

    return SolveOptions(
        plan.solver.algorithm,
        plan.solver.tol,
        plan.solver.max_iter,
        time.time() + (plan.solver.time_limit or math.inf),
        plan.solver.backend,
        plan.machine.jobs,
        plan.solver.multiscale,
        plan.solver.tuning,
        share=CountedShare(add),
        observer=observer,
    )
