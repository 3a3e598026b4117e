"""Running a job on one image: set it up, solve and store its frames, and report."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from tvcli.driver import SolveOptions
from tvcli.errors import UsageError
from tvcli.kernels import sweep
from tvcli.layout import Sink
from tvcli.methods.base import Holes
from tvcli.options.plan import Plan
from tvcli.pipeline.block import BlockResult, ChannelSetup, solve_frame
from tvcli.pipeline.executor import map_on_threads
from tvcli.pipeline.geometry import Frame, Inputs
from tvcli.pipeline.job import Job
from tvcli.pipeline.setup import set_up
from tvcli.pipeline.summary import for_tiles, summarise
from tvcli.pipeline.tiled.plan import TilePlan, TilePlanner
from tvcli.pipeline.value_range import range_of_windows
from tvcli.report import CountedShare, Notice, Observer, Report

_SETUP_SHARE = 0.05  # picked: of the progress bar


def run_job(job: Job, inputs: Inputs, sinks: Sequence[Sink | None], observer: Observer, held: int) -> Report:
    """Solve an image into the sinks. `held` is the bytes of the memory budget that the caller uses."""
    plan = job.plan
    began, options, notices = time.perf_counter(), _solve_options(plan, observer), list[Notice]()
    with ExitStack() as stack:
        cluster, planner = None, TilePlanner(plan, options, held)
        if plan.machine.scheduler is not None:
            from tvcli.pipeline.dask.cluster import connect
            from tvcli.pipeline.dask.executor import DaskExecutor

            connection = stack.enter_context(connect(plan.machine.scheduler))
            cluster, planner = DaskExecutor(connection), replace(planner, worker_room=connection.room)
        find_range = partial(cluster.find_range if cluster else range_of_windows, observer=observer)
        colour, setups = set_up(job, inputs, options, find_range, notices)
        options.share.reach(_SETUP_SHARE)
        options, tilings = options.part(1 - _SETUP_SHARE), []
        cutting = setups[0].methods[0].cutting(setups[0].channel.geometry.frame_shape, options)
        if isinstance(cutting, Holes):
            from tvcli.pipeline.by_holes import fill_by_holes

            results = fill_by_holes(setups, cutting, sinks, options, held)
        else:
            work = _frames_to_solve(setups, planner)
            if cluster is None and all(tile_plan.tiling.is_whole for *_, tile_plan in work):
                results = _solve_frames(work, sinks, options)
                notices += [tile_plan.notice for *_, tile_plan in work if tile_plan.notice]
            else:
                from tvcli.pipeline.tiled.passes import Passes
                from tvcli.pipeline.tiled.run import solve_in_tiles
                from tvcli.pipeline.tiled.task import solve_on_threads

                passes = Passes(planner, cluster.solve if cluster else solve_on_threads, sinks, notices)
                results, tilings = solve_in_tiles(work, passes, options), passes.tilings
    observer.advance(1.0)
    report = summarise(plan, colour, setups, results, time.perf_counter() - began, notices)
    return for_tiles(report, results, tilings) if tilings else report


def _frames_to_solve(
    setups: Sequence[ChannelSetup], planner: TilePlanner
) -> list[tuple[ChannelSetup, Frame, TilePlan]]:
    plans = [planner.plan_tiles(setup.channel, setup.methods) for setup in setups]
    return [
        (setup, frame, plans[index])
        for index, setup in enumerate(setups)
        for frame in setup.channel.geometry.frames(index)
    ]


def _solve_frames(
    work: Sequence[tuple[ChannelSetup, Frame, TilePlan]],
    sinks: Sequence[Sink | None],
    options: SolveOptions,
) -> list[BlockResult]:
    if len(work) == 1:
        return solve_frame(*work[0][:2], sinks, replace(options, watched=True))
    workers = min(len(work), *(tile_plan.workers for *_, tile_plan in work))
    solved = map_on_threads(
        lambda item, each: solve_frame(item[0], item[1], sinks, each.part(1 / len(work))),
        work,
        options,
        workers,
    )
    return [result for results in solved for result in results]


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
