"""Each channel's setup: its range, noise, colour, units and weights, with a notice for whatever was decided."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.errors import InputError, blamed_on
from tvcli.options import catalog
from tvcli.options.plan import Plan
from tvcli.pipeline.block import ChannelSetup
from tvcli.pipeline.channels import Channel, LazyFrame
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.job import Group, Job
from tvcli.pipeline.masks import opaque_level, resolve_mask
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.resolve import open_channel, robust_range
from tvcli.pipeline.transparency import unmeasured, with_transparency
from tvcli.pipeline.value_range import RangeFinder, ValueRange, find_range
from tvcli.pipeline.weights import Weights, stated_weights

_MUCH_LEFT_OUT = 0.15  # of the sample
_LOOSEST_FACTOR = 1e4


def set_up(
    job: Job, inputs: Inputs, options: SolveOptions, range_finder: RangeFinder, notices: list[str]
) -> tuple[str, list[ChannelSetup], list[dict[str, Any]]]:
    """How colours are solved, each channel's setup, and each group's weights and noise in the file's units."""
    plan = job.plan
    geometry = Geometry.of(inputs.samples.shape, inputs.layout, plan.slices, plan.temporal)
    with blamed_on("mask"):
        mask = resolve_mask(plan, inputs, geometry, notices)
    colour = job.colour(inputs, geometry)
    named_mask = inputs.mask if isinstance(inputs.mask, str) else None
    opacity = opaque_level(inputs) if named_mask == "alpha" else None
    fills_samples = named_mask == "nan" and not plan.grow and not plan.invert_mask
    setups, resolved = [], list[dict[str, Any]]()
    for index in range(geometry.side("C")):
        found = find_range(
            inputs.samples, inputs.layout, geometry, index, unmeasured(plan, inputs, mask), range_finder
        )
        meter = NoiseMeter(inputs, geometry, index, mask, found)
        chooses = index == 0 and colour == "opponent" and _chooses_colour(job)
        if chooses and not meter.telling_quantisation(plan) and (reason := meter.why_apart()):
            colour = "separate"
            notices.append(reason)
        own, photons = _with_photons(plan, meter, found, geometry.side("S") - inputs.layout.alpha)
        channel, plain = open_channel(own, inputs, geometry, mask, found, colour)
        channel = with_transparency(plan, inputs, channel)
        frames, models, units = geometry.frames(index), list[Model](), channel.units
        _check_not_all_marked(channel, frames)
        for group in channel.groups:
            image = LazyFrame(channel, frames[len(frames) // 2], group)
            subject = Group(inputs, len(resolved), image, meter, options, notices, tuple(models))
            model = job.adapt(replace(plain, forward=job.forward(plain, subject)), subject)
            weights = stated_weights(plan, model, channel) or job.choose_weights(model, image, meter, options)
            resolved.append(_in_file_units(plan, weights, units.scale) | photons)
            notices += _about_noise(
                weights,
                "" if len(channel.groups) * geometry.side("C") == 1 else f" in channel {len(resolved)}",
            )
            notices += weights.notices
            models.append(weights.model)
            if plan.despike and model.limits:
                noise = meter.measure(group).in_units(units.scale, units.offset).covering(*model.limits)
                models[-1] = replace(weights.model, spike_noise=noise)
        factor = max((found.high - found.low) / (plain.value_range * units.scale), 1.0)
        if robust_range(plan, found) != (found.low, found.high):
            notices += _about_outliers(plan, found, channel, meter)
        setups.append(
            ChannelSetup(job, channel, models, min(factor, _LOOSEST_FACTOR), opacity, fills_samples)
        )
    notices[:] = dict.fromkeys(notices)
    return colour, setups, resolved


def _chooses_colour(job: Job) -> bool:
    plan = job.plan
    automatic = catalog.REGULARISERS[plan.tv].adaptive and not plan.has_number and plan.noise.level is None
    plain = plan.job_row.forward == "identity" and not plan.job_row.needs_mask and not plan.noise.row.robust
    return plan.color is None and automatic and plain


def _with_photons(
    plan: Plan, meter: NoiseMeter, found: ValueRange, colours: int
) -> tuple[Plan, dict[str, Any]]:
    """The plan with the detector's numbers that were not stated, and those numbers for the report."""
    stated = plan.noise.gain, plan.noise.offset, plan.noise.read_noise
    if not plan.noise.row.counts or plan.lam is not None or None not in stated:
        return plan, {}
    from tvcli.estimation.photons import photon_line

    low, high = robust_range(plan, found)
    profile = meter.measure(slice(0, colours), "any" if plan.job_row.forward == "identity" else "curved")
    gain, zero = photon_line(profile, low, *stated)
    gain = gain or 1e-8 * (high - zero) or 1.0
    description = f"photons with a gain of {gain:.3g}, whose variance would be 0 at {zero:.4g}"
    facts = profile.describe() | {"law": "photon", "gain": gain, "zero": zero, "description": description}
    return replace(plan, noise=replace(plan.noise, gain=gain, offset=zero, read_noise=0.0)), {
        "noise": facts,
        "repeatable": False,
    }


def _about_noise(weights: Weights, where: str) -> Iterator[str]:
    noise = weights.noise
    if noise is None:
        return
    if noise.doubt:
        found = f"only white noise of {noise.sigma:.3g}" if noise.sigma else "no noise"
        yield f"{found} was found{where}: {noise.doubt}; --noise-level overrules that"
    elif not noise.sigma:
        yield f"no noise was found{where}, so it was left as it is; --noise-level overrules that"
    if noise.sigma and noise.left_out > _MUCH_LEFT_OUT:
        yield f"flat, burnt-out or hidden parts{where} were left out of the noise estimate; --noise-level replaces it"


def _about_outliers(plan: Plan, found: ValueRange, channel: Channel, meter: NoiseMeter) -> Iterator[str]:
    low, high = robust_range(plan, found)
    extent = f"a few samples lie far outside {low:.4g} to {high:.4g}"
    if channel.units.clamp and not (plan.noise.row.robust or plan.despike):
        yield f"{extent}; the farthest were left as they are"
    if plan.states("tol"):
        target, sigma = plan.solver.tol * (found.high - found.low), meter.measure(channel.groups[0]).sigma
        if target > sigma > 0:
            yield f"{extent}, so --tol allows an error of {target:.3g} in noise of {sigma:.3g}; lower it or drop it"


def _check_not_all_marked(channel: Channel, frames: Sequence[Mapping[str, int]]) -> None:
    geometry = channel.geometry
    for frame in frames if channel.mask is not None else ():
        if all(channel.marked(frame, part).all() for part in geometry.parts(channel.samples)):
            place = ", ".join(f"{axis} {index}" for axis, index in frame.items() if geometry.side(axis) > 1)
            raise InputError(
                f"the mask covers everything at {place}, and that is solved alone; "
                "to fill it from its neighbours, make them Z with --axes, and drop any --slices",
                code="mask",
            )


def _in_file_units(plan: Plan, weights: Weights, scale: float) -> dict[str, Any]:
    model = weights.model
    return {
        "lam": model.lam and model.lam * (scale if plan.lam_has_unit and not model.camera else 1.0),
        "mu": model.mu and model.mu * scale,
        "sigma": weights.sigma and weights.sigma * scale,
        "noise": weights.description or (weights.noise and weights.noise.describe()),
        "repeatable": model.noise_profile is None and model.quantisation is None,  # by its numbers alone
    }
