"""A whole image from start to end: resolve its model, solve its frames, store them, and report."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from tvcli.driver import SolveOptions
from tvcli.errors import InputError, UsageError
from tvcli.kernels import sweep
from tvcli.layout import Sink
from tvcli.pipeline.block import BlockResult, ChannelSetup, solve_frame
from tvcli.pipeline.channels import Channel, LazyFrame
from tvcli.pipeline.executor import map_on_threads
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.job import Job
from tvcli.pipeline.masks import opaque_level, resolve_mask
from tvcli.pipeline.resolve import open_channel, resolve_colour
from tvcli.pipeline.summary import for_tiles, summarise
from tvcli.pipeline.tiled.plan import TilePlan, TilePlanner
from tvcli.pipeline.value_range import RangeFinder, range_of_windows
from tvcli.pipeline.weights import Weights, stated_weights
from tvcli.plan import Plan
from tvcli.report import CountedShare, Observer, Report

_SETUP_SHARE = 0.05  # of the work


def run_job(
    job: Job, plan: Plan, inputs: Inputs, sinks: Sequence[Sink | None], observer: Observer, held: int
) -> Report:
    began, options, notices = time.perf_counter(), _solve_options(plan, observer), list[str]()
    with ExitStack() as stack:
        cluster, planner = None, TilePlanner(plan, options, held)
        if plan.scheduler is not None:
            from tvcli.pipeline.dask.cluster import connect
            from tvcli.pipeline.dask.executor import DaskExecutor

            connection = stack.enter_context(connect(plan.scheduler))
            cluster, planner = DaskExecutor(connection), replace(planner, worker_room=connection.room)
        find_range = partial(cluster.find_range if cluster else range_of_windows, observer=observer)
        colour, setups, weights = _set_up(job, plan, inputs, options, find_range, notices)
        work = []
        for index, setup in enumerate(setups):
            tile_plan = planner.plan_tiles(setup.channel, setup.models)
            work += [(setup, frame, tile_plan) for frame in setup.channel.geometry.frames(index)]
        options.share.reach(_SETUP_SHARE)
        options, tilings = options.part(1 - _SETUP_SHARE), []
        if cluster is None and all(tile_plan.tiling.is_whole for *_, tile_plan in work):
            results = _solve_frames(work, sinks, options)
            notices += dict.fromkeys(tile_plan.notice for *_, tile_plan in work if tile_plan.notice)
        else:
            from tvcli.pipeline.tiled.passes import Passes
            from tvcli.pipeline.tiled.run import solve_in_tiles
            from tvcli.pipeline.tiled.task import solve_on_threads

            passes = Passes(planner, cluster.solve if cluster else solve_on_threads, sinks, notices)
            results, tilings = solve_in_tiles(work, passes, options), passes.tilings
    observer.advance(1.0)
    report = summarise(plan, colour, results, weights, time.perf_counter() - began, notices)
    return for_tiles(report, results, tilings) if tilings else report


def _set_up(
    job: Job, plan: Plan, inputs: Inputs, options: SolveOptions, find_range: RangeFinder, notices: list[str]
) -> tuple[str, list[ChannelSetup], list[dict[str, float | None]]]:
    """How colours are solved, each channel's setup, and each group's weights in the file's units."""
    geometry = Geometry.of(inputs.samples.shape, inputs.layout, plan.slices)
    mask = resolve_mask(plan, inputs, geometry, notices)
    colour = resolve_colour(plan, inputs.layout, geometry)
    named_mask = inputs.mask if isinstance(inputs.mask, str) else None
    setups, resolved = [], []
    for index in range(geometry.side("C")):
        channel, model = open_channel(plan, inputs, geometry, index, mask, colour, find_range)
        model = replace(model, forward=job.forward(inputs, geometry.frame_shape))
        frames, models = geometry.frames(index), []
        _check_not_all_marked(channel, frames)
        for group in channel.groups:
            image = LazyFrame(channel, frames[len(frames) // 2], group)
            weights = stated_weights(plan, model, channel) or job.choose_weights(plan, model, image, options)
            resolved.append(_in_file_units(plan, weights, channel.units.scale))
            models.append(weights.model)
        opacity = opaque_level(inputs) if named_mask == "alpha" else None
        fills_samples = named_mask == "nan" and not plan.grow and not plan.invert_mask
        setups.append(ChannelSetup(job, channel, models, plan.lam_has_unit, opacity, fills_samples))
    return colour, setups, resolved


def _solve_frames(
    work: Sequence[tuple[ChannelSetup, Mapping[str, int], TilePlan]],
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


def _check_not_all_marked(channel: Channel, frames: Sequence[Mapping[str, int]]) -> None:
    geometry = channel.geometry
    for frame in frames if channel.mask is not None else ():
        if all(channel.marked(frame, part).all() for part in geometry.parts(channel.samples)):
            place = ", ".join(f"{axis} {index}" for axis, index in frame.items() if geometry.side(axis) > 1)
            raise InputError(
                f"the mask covers everything at {place}, and that is solved alone; "
                "to fill it from its neighbours, make them Z with --axes, and drop any --slices"
            )


def _solve_options(plan: Plan, observer: Observer) -> SolveOptions:
    if plan.backend == "native" and not sweep.available():
        raise UsageError(
            "the C sweeps were not built; install again with a C compiler, or use --backend auto"
        )
    done = 0.0

    def add(step: float) -> None:
        nonlocal done
        done += step
        observer.advance(min(done, 0.999))  # rounding must not end the run early

    return SolveOptions(
        plan.algorithm,
        plan.tol,
        plan.max_iter,
        time.time() + (plan.time_limit or math.inf),
        plan.backend,
        plan.jobs,
        plan.multiscale,
        plan.tuning,
        share=CountedShare(add),
        observer=observer,
    )


def _in_file_units(plan: Plan, weights: Weights, scale: float) -> dict[str, float | None]:
    model = weights.model
    return {
        "lam": model.lam and model.lam * (scale if plan.lam_has_unit else 1.0),
        "mu": model.mu and model.mu * scale,
        "sigma": weights.sigma and weights.sigma * scale,
    }
