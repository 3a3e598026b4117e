"""A whole picture from start to end: settle it, solve its frames, write them, and report."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from tvcli.driver import Method
from tvcli.errors import UsageError
from tvcli.kernels import sweep
from tvcli.layout import Sink
from tvcli.pipeline.frames import FrameScene
from tvcli.pipeline.masks import opaque_level, settle_mask
from tvcli.pipeline.pieces import Outcome, Task
from tvcli.pipeline.settle import Setting, open_channel, settle_colour, settle_weights
from tvcli.pipeline.source import Geometry, Source
from tvcli.pipeline.summary import summarise
from tvcli.plan import Plan, make_plan
from tvcli.report import Observer, Report
from tvcli.strategies.noise import Noise, estimate_noise


def restore(
    plan: Plan, source: Source, sinks: Sequence[Sink | None], observer: Observer | None = None
) -> Report:
    """Write unrounded floats in the source's units: one picture, or cartoon, texture and residual."""
    began = time.perf_counter()
    method = _method(plan, observer or Observer())
    geometry = Geometry.of(source.samples.shape, source.layout, plan.slices)
    notices: list[str] = []
    mask = settle_mask(plan, source, geometry, notices)
    colour = settle_colour(plan, source.layout, geometry)
    named_mask = source.mask if isinstance(source.mask, str) else None
    work, settled = [], []
    for index in range(geometry.side("C")):
        channel, model = open_channel(plan, source, geometry, index, mask, colour)
        frames = geometry.frames(index)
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
        work += [(task, frame) for frame in frames]
    outcomes = _solve_frames(work, sinks, method)
    return summarise(plan, colour, outcomes, settled, time.perf_counter() - began, notices)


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


def _solve_frames(
    work: Sequence[tuple[Task, Mapping[str, int]]], sinks: Sequence[Sink | None], method: Method
) -> list[Outcome]:
    def solve(task: Task, frame: Mapping[str, int], method: Method) -> list[Outcome]:
        geometry = task.channel.geometry
        outputs, outcomes = task.run(frame, geometry.whole, method)
        for sink, output in zip(sinks, outputs, strict=True):
            if sink is not None:
                sink[geometry.window(frame, geometry.whole)] = geometry.from_planes(output)
        return outcomes

    if len(work) == 1:
        return solve(*work[0], replace(method, watched=True))
    from concurrent.futures import ThreadPoolExecutor

    workers = min(method.threads, len(work))
    shared, outcomes = replace(method, threads=method.threads // workers), []
    pool = ThreadPoolExecutor(workers)
    try:
        for done, future in enumerate([pool.submit(solve, *item, shared) for item in work], 1):
            outcomes += future.result()
            method.observer.pieces(done, len(work))
    finally:
        pool.shutdown(cancel_futures=True)
    return outcomes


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
