"""Deblurring. With no number it also allows for the image's flaws, and takes a stack for fluorescence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, any_along, within
from tvcli.core.forward import IDENTITY, Forward
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Block, Model, Sensor
from tvcli.core.psf import is_blind, stacked
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError, blamed_on
from tvcli.layout import Window
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.job import Group, Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.psf import resolve_psf
from tvcli.pipeline.resolve import in_working_units
from tvcli.pipeline.weights import Weights
from tvcli.records import record
from tvcli.report import Report

_DEEPEST_NOISE = 6.0  # deviations: data that go further below 0 are truly negative
_FLAWS = {
    "left_out": "{} hot or dead pixels were left out of the data",
    "padding": "{} pixels of padding were left out of the data, and kept as they are",
    "burnt_out": "{} burnt-out pixels were taken to be at least that bright",
}


class Deblur(Job):
    def colour(self, inputs: Inputs, geometry: Geometry) -> str:
        if len(inputs.psfs) <= geometry.side("C"):
            return super().colour(inputs, geometry)
        if self.plan.color not in (None, "separate"):
            raise InputError(
                f"--color {self.plan.color} needs one PSF for all channels; drop it, or give one"
            )
        return "separate"

    def forward(self, model: Model, group: Group) -> Forward:
        given = group.inputs.psfs[group.number % len(group.inputs.psfs)]
        with blamed_on("psf"):
            return Convolution(resolve_psf(self.plan, given, model, group), estimated=is_blind(given.kernel))

    def adapt(self, model: Model, group: Group) -> Model:
        plan, channel = self.plan, group.image.channel
        units, nonnegative = channel.units, plan.nonnegative
        zero = -units.offset / units.scale
        if plan.automatic and not model.noise_row.robust:
            assert model.limits
            noise = in_working_units(plan.noise.level, channel)
            if noise is None:
                noise = group.meter.measure(group.image.group, "white").sigma / units.scale
            model = replace(model, sensor=Sensor(noise, zero + channel.layout.full_scale / units.scale))
            if nonnegative is None:
                assert model.limits
                nonnegative = model.limits[0] >= zero - _DEEPEST_NOISE * noise - 1e-6 * model.value_range
        return replace(model, floor=zero) if nonnegative else model

    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        from tvcli.estimation.psf_direction import looks_turned

        assert isinstance(model.forward, Convolution)
        estimated = model.forward.estimated
        if estimated and model.forward.psf.size == 1:
            return Weights(replace(model, lam=0.0, forward=IDENTITY, sensor=None, floor=None))
        if self.plan.sigma == "dynamic":
            sigma = _dynamic_sigma(model, image, options)
            return Weights(replace(model, residual=self.plan.tau * sigma), sigma)
        if model.sensor is not None:
            image = _Flawless(image.channel, image.frame, image.group, model)
        if self._is_fluorescence(model, image):
            from tvcli.pipeline.fluorescence import stack_weights

            weights = stack_weights(self.plan, model, image, meter)
        else:
            weights = super().choose_weights(model, image, meter, options)
        if not (model.noise_row.robust or estimated) and looks_turned(image, model):
            remark = "the PSF fits the picture better when it is turned by 180 degrees; try it that way round"
            weights = replace(weights, notices=(*weights.notices, remark))
        return weights

    def _is_fluorescence(self, model: Model, image: LazyFrame) -> bool:
        """Whether this is one channel of a stack of light, and nothing was stated that its model could not honour."""
        plan = self.plan
        light = (
            len(image.shape) == 3 and image.group.stop == image.group.start + 1 and model.floor is not None
        )
        stated = plan.states("tv") or plan.solver.multiscale or plan.boundary != "free"
        return light and model.sensor is not None and not stated

    def solve(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        if model.sensor is None or (block.missing is not None and block.missing.all()):
            return super().solve(model, block, options)
        from tvcli.strategies.flaws import find_flaws
        from tvcli.strategies.lights import floor_near_lights
        from tvcli.strategies.pyramid import fill_smoothly

        flaws = find_flaws(model, block)
        usable = fill_smoothly(flaws.left_out(block))
        if model.camera is None and isinstance(model.floor, float):
            model = replace(model, floor=floor_near_lights(model, usable, model.floor))
        solution = super().solve(
            replace(model, burnt=flaws.burnt if flaws.burnt.any() else None), usable, options
        )
        image = np.where(flaws.padding, block.data, solution.image) if flaws.padding.any() else solution.image
        marks = flaws.hot, flaws.padding, any_along(flaws.burnt, 0)
        counts = {
            key: int(np.count_nonzero(mask[within(model.kept or ())]))
            for key, mask in zip(_FLAWS, marks, strict=True)
        }
        details = {**solution.details, **counts, "lights": isinstance(model.floor, np.ndarray)}
        return replace(solution, image=image, details=details)

    def outputs(
        self,
        channel: Channel,
        model: Model,
        raw: RawBlock,
        images: Sequence[Array],
        textures: Sequence[Array | None],
    ) -> list[Array]:
        result = channel.join(raw, images)
        if model.floor is not None and len(images) == 1:  # the way back to the file's units rounds
            colours = result[channel.groups[0]]
            np.maximum(colours, 0, out=colours)
        return [result]

    def report(self, report: Report, models: Sequence[Model], details: Sequence[Mapping[str, Any]]) -> Report:
        counts = {key: count for key in _FLAWS if (count := sum(each.get(key, 0) for each in details))}
        notices = [
            f"{_FLAWS[key].format(count)}; with --lambda they count as they are"
            for key, count in counts.items()
        ]
        bounded = [model.floor is not None for model in models]
        own = {key: value for key, value in report.details.items() if key not in (*_FLAWS, "lights")}
        chosen = dict(report.chosen)
        if chosen and self.plan.automatic:
            chosen |= {"nonnegative": True} if all(bounded) else {}
            if any(
                "--psf-as-is leaves" in notice or "--psf-as-is keeps" in notice for notice in report.notices
            ):
                chosen["psf_as_is"] = False
        stack = any(model.camera for model in models)
        psfs = [np.ones((1, 1)) if model.psf is None else model.psf for model in models]
        untouched = any(model.psf is None for model in models)
        if (
            counts
            or stack
            or untouched
            or len(set(bounded)) > 1
            or any(each.get("lights") for each in details)
        ):
            chosen = {}  # no number says as much, so the same command repeats the run
        return replace(
            report,
            algorithm="lbfgs" if stack else report.algorithm,
            tv="fluorescence" if stack else report.tv,
            details=own | counts | {"nonnegative": any(bounded)},
            chosen=chosen,
            notices=(*report.notices, *notices),
            psf=stacked(psfs),
        )


@record
class _Flawless(LazyFrame):
    """For measuring: whatever the blur did not draw is missing. Several measures read the same few windows."""

    model: Model
    _read: dict[str, Block] = field(default_factory=dict)

    def __getitem__(self, window: Window) -> Block:
        from tvcli.strategies.flaws import for_measuring

        if repr(window) not in self._read:
            self._read[repr(window)] = for_measuring(self.model, super().__getitem__(window))
        return self._read[repr(window)]


def _dynamic_sigma(model: Model, image: LazyFrame, options: SolveOptions) -> float:
    from tvcli.estimation.dynamic_sigma import dynamic_sigma

    units = image.channel.units

    def sharp_enough(step: int, residual: float, sharpened: Array) -> bool | None:
        options.observer.check_cancelled()
        shown = units.to_file(sharpened, sharpened.dtype)[0].copy()
        return options.observer.sharp_enough(step, residual * units.scale, shown)

    return float(f"{dynamic_sigma(model, image, sharp_enough) * units.scale:.4g}") / units.scale


JOB = Deblur
