"""Solving a channel's blocks, and turning the solutions into the outputs' samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.layout import Sink, Window
from tvcli.pipeline.channels import Channel, RawBlock
from tvcli.pipeline.job import Job
from tvcli.records import record
from tvcli.report import Certificate, Observer, Progress

_TOL_PER_SIGMA, _FINEST_TOL = 0.1, 2e-4


@record
class BlockResult:
    """What is kept of one solve, in the file's units."""

    samples: int
    certificate: Certificate
    converged: bool
    iterations: int
    energy: float | None
    lam: float | None
    backend: str
    details: Mapping[str, Any]
    misfit: tuple[float, int] | None = None  # squared residuals in working units, and how many


@record
class ChannelSetup:
    """All that the frames of one channel share."""

    job: Job
    channel: Channel
    models: Sequence[Model]  # one for each group
    outlier_factor: float  # the range of all its samples over the range without outliers
    opacity: float | None = None  # replaces alpha
    fills_samples: bool = False  # only the invalid samples of a marked pixel are replaced

    def solve(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        if "gamma" in options.tuning:  # the one option of an algorithm that has a unit
            gamma = options.tuning["gamma"] / self.channel.units.scale
            options = replace(options, tuning={**options.tuning, "gamma": gamma})
        if model.holds_known and self.channel.mask is None:
            block = Block(block.data)  # invalid samples are carried, so nothing is to be filled
        tol = options.tol * self.tol_factor(model)
        solution = self.job.solve(
            model, block, replace(options, tol=tol, observer=_Relay(options.observer, self, model))
        )
        options.share.reach(1)
        return solution

    def tol_factor(self, model: Model) -> float:
        """A stated tolerance is over the whole range. The default is kept well below faint noise that is removed."""
        plan = self.job.plan
        if plan.states("tol"):
            return self.outlier_factor
        steered = model.regulariser.adaptive and model.forward.is_identity and model.quantisation is None
        if steered and model.noise_row.quadratic and model.lam:
            return min(
                max(_TOL_PER_SIGMA * model.lam / model.value_range, _FINEST_TOL) / plan.solver.tol, 1.0
            )
        return 1.0

    def outputs(
        self, raw: RawBlock, images: Sequence[Array], textures: Sequence[Array | None]
    ) -> list[Array]:
        """From each group's picture and texture, with the axes (samples, *spatial)."""
        outputs = self.job.outputs(self.channel, self.models[0], raw, images, textures)
        if clamp := self.channel.units.clamp:
            self._unclamp(raw, outputs[0], clamp)
        for output in outputs:
            self._carry(raw, output)
        return outputs

    def result(self, model: Model, solution: Solution) -> BlockResult:
        scale = self.channel.units.scale
        lam = solution.lam and solution.lam * (scale if self.job.plan.lam_has_unit else 1.0)
        return BlockResult(
            solution.image.size,
            replace(solution.certificate, value=solution.certificate.value * scale),
            solution.converged,
            solution.iterations,
            None if solution.energy is None else solution.energy * self.energy_unit(model),
            lam,
            solution.backend,
            solution.details,
        )

    def energy_unit(self, model: Model) -> float:
        scale = self.channel.units.scale
        if model.camera:  # it counts in photons
            return 1.0
        return scale * scale if self.job.plan.lam_has_unit and model.lam is not None else scale

    def _unclamp(self, raw: RawBlock, output: Array, clamp: tuple[float, float]) -> None:
        """Put back the samples that were clamped, unless they were filled or taken for impulses."""
        colours = slice(0, self.channel.groups[-1].stop)
        still_far = np.abs(output[colours] - sum(clamp) / 2) > (clamp[1] - clamp[0]) / 4
        clamped = self.channel.units.is_extreme(raw.planes[colours])
        np.copyto(output[colours], raw.planes[colours], where=clamped & still_far)

    def _carry(self, raw: RawBlock, output: Array) -> None:
        """Put back, bit for bit, every sample that was not to be changed."""
        for group, model in zip(self.channel.groups, self.models, strict=True):
            if (nodata := self.channel.layout.nodata) is not None:  # a result at a bound of 0 may equal it
                np.nextafter(output[group], np.inf, out=output[group], where=output[group] == nodata)
            filled = raw.marked
            if filled is not None and self.fills_samples and raw.invalid is not None:
                filled = raw.invalid[group]
            if model.holds_known:
                kept = np.True_ if filled is None else ~filled
            elif raw.invalid is not None:
                kept = raw.invalid[group] if filled is None else raw.invalid[group] & ~filled
            else:
                continue
            np.copyto(output[group], raw.planes[group], where=kept, casting="unsafe")
        if self.opacity is not None:
            output[-1] = self.opacity


def solve_frame(
    setup: ChannelSetup, frame: Mapping[str, int], sinks: Sequence[Sink | None], options: SolveOptions
) -> list[BlockResult]:
    """Solve one frame whole, and store its outputs."""
    channel, geometry = setup.channel, setup.channel.geometry
    raw, images, textures, results = channel.read(frame, geometry.whole), [], [], []
    for group, model in zip(channel.groups, setup.models, strict=True):
        solution = setup.solve(model, channel.block(raw, group), options.part(1 / len(channel.groups)))
        images.append(solution.image)
        textures.append(solution.texture)
        results.append(setup.result(model, solution))
        del solution  # its fields are several times the image
    outputs = [geometry.from_planes(output) for output in setup.outputs(raw, images, textures)]
    store(outputs, sinks, geometry.window(frame, geometry.whole))
    return results


def store(outputs: Sequence[Array], sinks: Sequence[Sink | None], window: Window) -> None:
    for sink, output in zip(sinks, outputs, strict=False):
        if sink is not None:
            sink[window] = output


class _Relay(Observer):
    """Passes a solve's progress on in the file's units."""

    def __init__(self, observer: Observer, setup: ChannelSetup, model: Model) -> None:
        self._observer, self._units, self._energy_unit = (
            observer,
            setup.channel.units,
            setup.energy_unit(model),
        )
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
