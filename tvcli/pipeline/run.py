"""A whole picture from start to end: settle it, solve its frames, write them, and report."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.driver import SolveOptions
from tvcli.errors import InputError, UsageError
from tvcli.estimation.noise import Noise, estimate_noise
from tvcli.kernels import sweep
from tvcli.layout import Sink
from tvcli.pipeline.block import ChannelSetup
from tvcli.pipeline.channels import Channel, LazyFrame
from tvcli.pipeline.executor import ThreadExecutor
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.marks import resolve_marks
from tvcli.pipeline.masks import opaque_level, resolve_mask
from tvcli.pipeline.resolve import Weights, open_channel, resolve_colour, resolve_weights
from tvcli.pipeline.summary import for_tiles, summarise
from tvcli.pipeline.tiled.passes import Passes
from tvcli.pipeline.tiled.plan import TilePlanner
from tvcli.pipeline.value_range import RangeFinder, range_of_windows
from tvcli.plan import Plan, make_plan
from tvcli.report import Observer, Report


def restore(
    plan: Plan, source: Inputs, sinks: Sequence[Sink | None], observer: Observer | None = None, held: int = 0
) -> Report:
    """Write unrounded floats in the source's units: one picture, or cartoon, texture and residual.

    `held` is how many bytes of the memory budget the caller needs for itself.
    """
    options = _solve_options(plan, observer or Observer())
    if plan.scheduler is None:
        passes = Passes(TilePlanner(plan, options, held), ThreadExecutor(), sinks, options)
        return _restore(plan, source, passes, partial(range_of_windows, observer=options.observer))
    from tvcli.pipeline.dask.cluster import connect
    from tvcli.pipeline.dask.executor import DaskExecutor

    with connect(plan.scheduler) as cluster:
        executor = DaskExecutor(cluster)
        passes = Passes(TilePlanner(plan, options, held, cluster.room), executor, sinks, options)
        return _restore(plan, source, passes, partial(executor.find_range, observer=options.observer))


def _restore(plan: Plan, source: Inputs, passes: Passes, range_finder: RangeFinder) -> Report:
    began, options, notices = time.perf_counter(), passes.options, passes.notices
    geometry = Geometry.of(source.samples.shape, source.layout, plan.slices)
    in_memory = source.mask is None or (
        isinstance(source.samples, np.ndarray) and not hasattr(source.mask, "reachable")
    )
    mask = (resolve_mask if in_memory else resolve_marks)(plan, source, geometry, notices)
    colour = resolve_colour(plan, source.layout, geometry)
    named_mask = source.mask if isinstance(source.mask, str) else None
    work, resolved = [], []
    for index in range(geometry.side("C")):
        channel, model = open_channel(plan, source, geometry, index, mask, colour, range_finder)
        frames = geometry.frames(index)
        _check_not_all_marked(channel, frames)
        images = [LazyFrame(channel, frames[len(frames) // 2], group) for group in channel.groups]
        all_weights = [resolve_weights(plan, model, image, options) for image in images]
        resolved += [_in_file_units(plan, weights, channel.units.scale) for weights in all_weights]
        setup = ChannelSetup(
            channel,
            [weights.model for weights in all_weights],
            plan.lam_has_unit,
            opacity=opaque_level(source) if named_mask == "alpha" else None,
            fills_samples=named_mask == "nan" and not plan.grow and not plan.invert_mask,
        )
        work.append((setup, frames))
    outcomes = passes.solve(work)
    report = summarise(plan, colour, outcomes, resolved, time.perf_counter() - began, notices)
    return for_tiles(report, outcomes, passes.tilings) if passes.tilings else report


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
    deadline = time.time() + (plan.time_limit or math.inf)
    return SolveOptions(
        plan.algorithm,
        plan.tol,
        plan.max_iter,
        deadline,
        plan.backend,
        plan.jobs,
        plan.multiscale,
        plan.tuning,
        observer,
    )


def _in_file_units(plan: Plan, weights: Weights, scale: float) -> dict[str, float | None]:
    model = weights.model
    return {
        "lam": model.lam and model.lam * (scale if plan.lam_has_unit else 1.0),
        "mu": model.mu and model.mu * scale,
        "sigma": weights.sigma and weights.sigma * scale,
    }


def image_noise(source: Inputs) -> list[Noise]:
    """What the automatic mode would find, for each channel that it solves apart, in the source's units."""
    plan = make_plan("denoise", {})
    geometry = Geometry.of(source.samples.shape, source.layout, plan.slices)
    found = []
    for index in range(geometry.side("C")):
        channel, model = open_channel(
            plan, source, geometry, index, None, resolve_colour(plan, source.layout, geometry)
        )
        frames = geometry.frames(index)
        for group in channel.groups:
            noise = estimate_noise(LazyFrame(channel, frames[len(frames) // 2], group), model)
            found.append(replace(noise, sigma=noise.sigma * channel.units.scale))
    return found
