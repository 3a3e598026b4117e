"""A whole picture from start to end: settle it, solve its frames, write them, and report."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.driver import Method
from tvcli.errors import InputError, UsageError
from tvcli.estimation.noise import Noise, estimate_noise
from tvcli.kernels import sweep
from tvcli.layout import Sink
from tvcli.pipeline.block import Task
from tvcli.pipeline.channels import Channel, FrameScene
from tvcli.pipeline.executor import Threads
from tvcli.pipeline.geometry import Geometry, Source
from tvcli.pipeline.marks import settle_marks
from tvcli.pipeline.masks import opaque_level, settle_mask
from tvcli.pipeline.resolve import Setting, open_channel, settle_colour, settle_weights
from tvcli.pipeline.summary import for_tiles, summarise
from tvcli.pipeline.tiled.passes import Passes
from tvcli.pipeline.tiled.plan import Arranger
from tvcli.pipeline.value_range import Surveyor, survey_windows
from tvcli.plan import Plan, make_plan
from tvcli.report import Observer, Report


def restore(
    plan: Plan, source: Source, sinks: Sequence[Sink | None], observer: Observer | None = None, held: int = 0
) -> Report:
    """Write unrounded floats in the source's units: one picture, or cartoon, texture and residual.

    `held` is how many bytes of the memory budget the caller needs for itself.
    """
    method = _method(plan, observer or Observer())
    if plan.scheduler is None:
        passes = Passes(Arranger(plan, method, held), Threads(), sinks, method)
        return _restore(plan, source, passes, partial(survey_windows, observer=method.observer))
    from tvcli.pipeline.dask.cluster import connect
    from tvcli.pipeline.dask.executor import Workers

    with connect(plan.scheduler) as cluster:
        workers = Workers(cluster)
        passes = Passes(Arranger(plan, method, held, cluster.room), workers, sinks, method)
        return _restore(plan, source, passes, partial(workers.survey, observer=method.observer))


def _restore(plan: Plan, source: Source, passes: Passes, surveyor: Surveyor) -> Report:
    began, method, notices = time.perf_counter(), passes.method, passes.notices
    geometry = Geometry.of(source.samples.shape, source.layout, plan.slices)
    in_memory = source.mask is None or (
        isinstance(source.samples, np.ndarray) and not hasattr(source.mask, "reachable")
    )
    mask = (settle_mask if in_memory else settle_marks)(plan, source, geometry, notices)
    colour = settle_colour(plan, source.layout, geometry)
    named_mask = source.mask if isinstance(source.mask, str) else None
    work, settled = [], []
    for index in range(geometry.side("C")):
        channel, model = open_channel(plan, source, geometry, index, mask, colour, surveyor)
        frames = geometry.frames(index)
        _check_not_all_marked(channel, frames)
        scenes = [FrameScene(channel, frames[len(frames) // 2], group) for group in channel.groups]
        settings = [settle_weights(plan, model, scene, method) for scene in scenes]
        settled += [_in_file_units(plan, setting, channel.units.scale) for setting in settings]
        task = Task(
            channel,
            [setting.model for setting in settings],
            plan.lam_has_unit,
            opacity=opaque_level(source) if named_mask == "alpha" else None,
            fills_samples=named_mask == "nan" and not plan.grow and not plan.invert_mask,
        )
        work.append((task, frames))
    outcomes = passes.solve(work)
    report = summarise(plan, colour, outcomes, settled, time.perf_counter() - began, notices)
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


def _method(plan: Plan, observer: Observer) -> Method:
    if plan.backend == "native" and not sweep.available():
        raise UsageError(
            "the C sweeps were not built; install again with a C compiler, or use --backend auto"
        )
    deadline = time.time() + (plan.time_limit or math.inf)
    return Method(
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


def _in_file_units(plan: Plan, setting: Setting, scale: float) -> dict[str, float | None]:
    model = setting.model
    return {
        "lam": model.lam and model.lam * (scale if plan.lam_has_unit else 1.0),
        "mu": model.mu and model.mu * scale,
        "sigma": setting.sigma and setting.sigma * scale,
    }


def picture_noise(source: Source) -> list[Noise]:
    """What the automatic mode would find, for each channel that it solves apart, in the source's units."""
    plan = make_plan("denoise", {})
    geometry = Geometry.of(source.samples.shape, source.layout, plan.slices)
    found = []
    for index in range(geometry.side("C")):
        channel, model = open_channel(
            plan, source, geometry, index, None, settle_colour(plan, source.layout, geometry)
        )
        frames = geometry.frames(index)
        for group in channel.groups:
            noise = estimate_noise(FrameScene(channel, frames[len(frames) // 2], group), model)
            found.append(replace(noise, sigma=noise.sigma * channel.units.scale))
    return found
