"""Solving a channel's blocks, and turning the solutions into the outputs' samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.layout import Sink, Window
from tvcli.methods.base import Method, Place
from tvcli.pipeline.channels import Channel, RawBlock, Units
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.job import Images, Job
from tvcli.records import record
from tvcli.report import Certificate, Observer, Progress


@record
class BlockResult:
    """The figures of one solve, in the file's units."""

    samples: int
    certificate: Certificate
    converged: bool
    iterations: int
    energy: float | None
    lam: float | None
    backend: str
    details: Mapping[str, Any]
    sums: Mapping[str, float] = field(default_factory=dict)


@record
class ChannelSetup:
    """The job, methods and settings that all frames of one channel share."""

    job: Job
    channel: Channel
    methods: Sequence[Method]  # one for each group
    outlier_factor: float  # the range of all its samples over the range without outliers
    opacity: float | None = None  # replaces alpha
    fills_samples: bool = False  # only the invalid samples of a marked pixel are replaced
    detector: Mapping[str, Any] | None = None  # the measured Poisson gain and offset, for the report

    def solve(self, method: Method, block: Block, place: Place, options: SolveOptions) -> Solution:
        """Solve one block, with the options converted to working units."""
        if "gamma" in options.tuning:  # the only tuning option with a unit
            gamma = options.tuning["gamma"] / self.channel.units.scale
            options = replace(options, tuning={**options.tuning, "gamma": gamma})
        if method.model.holds_known and self.channel.mask is None and not self.job.plan.despike:
            block = Block(block.data)  # invalid samples are copied through, so none needs a fill
        # --tol is relative to the whole range, outliers included.
        tol = options.tol * (self.outlier_factor if self.job.plan.states("tol") else method.tol_factor)
        observer = _InFileUnits(options.observer, self.channel.units, method.energy_unit)
        solution = method.solve(block, place, replace(options, tol=tol, observer=observer))
        options.share.reach(1)
        return solution

    def outputs(self, raw: RawBlock, images: Images) -> list[Array]:
        """Turn the groups' solutions into the outputs' samples, with the axes (samples, *spatial)."""
        with np.errstate(over="ignore"):
            outputs = self.job.outputs(self.channel, self.methods[0], raw, images)
        if clamp := self.channel.units.clamp:
            self._unclamp(raw, outputs[0], clamp)
        for output in outputs:
            self._copy_unchanged(raw, output)
            _check_finite(output, raw)
        return outputs

    def result(self, method: Method, solution: Solution) -> BlockResult:
        scale = self.channel.units.scale
        lam = solution.lam and solution.lam * method.lam_unit
        return BlockResult(
            solution.image.size,
            replace(solution.certificate, value=solution.certificate.value * scale),
            solution.converged,
            solution.iterations,
            None if solution.energy is None else solution.energy * method.energy_unit,
            lam,
            solution.backend,
            solution.details,
            solution.sums,
        )

    def _unclamp(self, raw: RawBlock, output: Array, clamp: tuple[float, float]) -> None:
        """Put back the samples that were clamped, unless they were filled or taken for impulses."""
        colours = self.channel.colours
        still_far = np.abs(output[colours] - sum(clamp) / 2) > (clamp[1] - clamp[0]) / 4
        clamped = self.channel.units.is_extreme(raw.planes[colours])
        np.copyto(output[colours], raw.planes[colours], where=clamped & still_far)

    def _copy_unchanged(self, raw: RawBlock, output: Array) -> None:
        """Copy from the input, bit for bit, the samples that the job must not change."""
        for group, method in zip(self.channel.groups, self.methods, strict=True):
            if (
                nodata := self.channel.layout.nodata
            ) is not None:  # a result clipped at 0 must not read as no-data
                np.nextafter(output[group], np.inf, out=output[group], where=output[group] == nodata)
            filled = raw.marked
            if filled is not None and self.fills_samples and raw.invalid is not None:
                filled = raw.invalid[group]
            if method.model.holds_known and not self.job.plan.despike:
                kept = np.True_ if filled is None else ~filled
            elif raw.invalid is not None:
                kept = raw.invalid[group] if filled is None else raw.invalid[group] & ~filled
            else:
                continue
            np.copyto(output[group], raw.planes[group], where=kept, casting="unsafe")
        if self.opacity is not None:
            output[-1] = self.opacity


def _check_finite(output: Array, raw: RawBlock) -> None:
    """Refuse a result that is not finite where the input was."""
    with np.errstate(over="ignore", invalid="ignore"):
        suspect = not np.isfinite(output.sum())  # one quick pass clears nearly every result
    if suspect and (np.isfinite(raw.planes) & ~np.isfinite(output)).any():
        raise InputError(
            f"the result overflows {output.dtype}; give the picture as float64, or a weight nearer its range"
        )


def collect(images: dict[str, list[Array]], solution: Solution, kept: Window = ()) -> None:
    """Add a group's image and parts to those of the groups before it."""
    for name, image in {"image": solution.image, **solution.parts}.items():
        images.setdefault(name, []).append(image[within(kept)])


def solve_frame(
    setup: ChannelSetup, frame: Frame, sinks: Sequence[Sink | None], options: SolveOptions
) -> list[BlockResult]:
    """Solve one frame whole, and store its outputs."""
    channel, geometry = setup.channel, setup.channel.geometry
    raw, images, results = channel.read(frame, geometry.whole), dict[str, list[Array]](), []
    for group, method in zip(channel.groups, setup.methods, strict=True):
        solution = setup.solve(
            method, channel.block(raw, group), Place(), options.part(1 / len(channel.groups))
        )
        collect(images, solution)
        results.append(setup.result(method, solution))
        del solution  # its dual fields take several times the image's memory
    outputs = [geometry.from_planes(output) for output in setup.outputs(raw, images)]
    store(outputs, sinks, geometry.window(frame, geometry.whole))
    return results


def store(outputs: Sequence[Array], sinks: Sequence[Sink | None], window: Window) -> None:
    for sink, output in zip(sinks, outputs, strict=False):
        if sink is not None:
            sink[window] = output


class _InFileUnits(Observer):
    """Converts a solve's progress to the file's units."""

    def __init__(self, observer: Observer, units: Units, energy_unit: float) -> None:
        self._observer, self._units, self._energy_unit = observer, units, energy_unit
        self.every_iteration = observer.every_iteration

    def _displayed(self, image: Array) -> Array:
        planes = self._units.to_file(image, image.dtype)
        return np.array(planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1))

    def check_cancelled(self) -> None:
        self._observer.check_cancelled()

    def progress(self, progress: Progress) -> None:
        scale = self._units.scale
        self._observer.progress(
            Progress(
                progress.iteration,
                replace(progress.certificate, value=progress.certificate.value * scale),
                progress.target * scale,
                lambda: progress.energy() * self._energy_unit,
                lambda: self._displayed(progress.image()),
            )
        )
