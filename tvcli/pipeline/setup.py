"""Each channel's setup: its range, colour, units and methods, with a notice for whatever was decided."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

from tvcli.driver import SolveOptions
from tvcli.errors import InputError, blamed_on
from tvcli.methods.base import Method, Subject
from tvcli.options.plan import Plan
from tvcli.options.values import Amount
from tvcli.pipeline.block import ChannelSetup
from tvcli.pipeline.channels import Channel, LazyFrame, channels_of
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.job import Group, Job
from tvcli.pipeline.masks import opaque_level, resolve_mask
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.resolve import open_channel, robust_range
from tvcli.pipeline.value_range import RangeFinder, ValueRange, find_range
from tvcli.report import Notice

_LOOSEST_FACTOR = 1e4  # picked: outliers loosen --tol by at most this factor
_MOSAIC = "it is a Bayer mosaic, whose colours blend unless it is denoised with no number; debayer it first"


def set_up(
    job: Job, inputs: Inputs, options: SolveOptions, range_finder: RangeFinder, notices: list[Notice]
) -> tuple[str, list[ChannelSetup]]:
    """Decide how colours are solved, and prepare a method for each group of each channel."""
    plan = job.plan
    geometry = Geometry.of(inputs.samples.shape, inputs.layout, plan.slices, plan.temporal)
    with blamed_on("mask"):
        mask = resolve_mask(plan, inputs, geometry, notices, options.observer)
    colour = job.colour(inputs, geometry)
    if joined := job.joined(inputs, geometry, notices):
        geometry, colour = joined, "coupled"
    if inputs.mosaic and not plan.adapts_denoising and (plan.job, plan.lam) != ("denoise", Amount(0)):
        options.observer.warn(_MOSAIC)
    named_mask = inputs.mask if isinstance(inputs.mask, str) else None
    opacity = opaque_level(inputs) if named_mask == "alpha" else None
    fills_samples = named_mask == "nan" and not plan.grow and not plan.invert_mask
    # Inpainting keeps hidden colour out of the fill, and fills alpha too. --mask alpha fills all transparent pixels.
    hides_colour = plan.job_row.needs_mask and inputs.layout.alpha and mask is not None and opacity is None
    setups = []
    for bare in channels_of(inputs, geometry, mask):
        # A NaN colour leaves alpha valid.
        channel = replace(bare, hides_colour=hides_colour, fills_alpha=named_mask != "nan")
        found = find_range(channel, range_finder, options.observer)
        meter = NoiseMeter(inputs, bare, found)
        if channel.index == 0 and colour == "opponent" and (reason := job.why_apart(inputs, meter)):
            colour = "separate"
            notices.append(reason)
        own, detector = _with_photons(plan, meter)
        channel, plain = open_channel(own, channel, found, colour)
        methods, count = list[Method](), len(channel.groups)
        _check_not_all_marked(channel)
        for number, group in enumerate(channel.groups, channel.index * count):
            image = LazyFrame(channel, channel.middle, group)
            forward = job.forward(plain, Group(inputs, number, image, options, notices, tuple(methods)))
            subject = Subject(
                plan,
                replace(plain, forward=forward),
                channel.scale,
                image,
                group.stop - group.start,
                cache(partial(meter.in_working_units, group, channel.scale)),
                options,
                inputs.quantisation,
                lambda meter=meter: meter.compression,  # type: ignore[misc]
                f" in channel {number + 1}" * (count * geometry.side("C") > 1),
                job.tone(inputs, channel.scale),
                inputs.iso,
                mosaic=inputs.mosaic,
            )
            methods.append(job.prepare(subject))
        factor = max((found.high - found.low) / (plain.value_range * channel.units.scale), 1.0)
        notices += _outlier_notices(plan, found, channel, meter)
        setups.append(
            ChannelSetup(
                job, channel, methods, min(factor, _LOOSEST_FACTOR), opacity, fills_samples, detector
            )
        )
    return colour, setups


def _with_photons(plan: Plan, meter: NoiseMeter) -> tuple[Plan, dict[str, Any] | None]:
    """Measure the Poisson gain and offset that were not stated. Returns the plan with them, and a description."""
    stated = plan.noise.gain, plan.noise.offset, plan.noise.read_noise
    if not plan.noise.row.counts or plan.lam is not None or None not in stated:
        return plan, None
    from tvcli.estimation.noise.photons import photon_line

    low, high = robust_range(plan, meter.found)
    profile = meter.measure(meter.channel.colours, "any" if plan.job_row.forward == "identity" else "curved")
    gain, zero = photon_line(profile, low, *stated)
    gain = gain or 1e-8 * (high - zero) or 1.0
    description = f"photons with a gain of {gain:.3g}, whose variance would be 0 at {zero:.4g}"
    facts = profile.describe() | {"law": "photon", "gain": gain, "zero": zero, "description": description}
    return replace(plan, noise=replace(plan.noise, gain=gain, offset=zero, read_noise=0.0)), facts


def _outlier_notices(plan: Plan, found: ValueRange, channel: Channel, meter: NoiseMeter) -> Iterator[Notice]:
    low, high = robust_range(plan, found)
    if (low, high) == (found.low, found.high):
        return
    extent = f"a few samples lie far outside {low:.4g} to {high:.4g}"
    if channel.units.clamp and not (plan.noise.row.robust or plan.despike):
        yield Notice("outliers-kept", f"{extent}; the farthest were left as they are")
    if plan.states("tol"):
        target, sigma = plan.solver.tol * (found.high - found.low), meter.measure(channel.groups[0]).sigma
        if target > sigma > 0:
            allowed = f"--tol allows an error of {target:.3g} in noise of {sigma:.3g}"
            yield Notice("tol-coarse", f"{extent}, so {allowed}; lower it or drop it")


def _check_not_all_marked(channel: Channel) -> None:
    geometry = channel.geometry
    for frame in channel.frames if channel.mask is not None else ():
        if all(channel.marked(frame, part).all() for part in geometry.parts(channel.samples)):
            place = ", ".join(f"{axis} {index}" for axis, index in frame.items() if geometry.side(axis) > 1)
            raise InputError(
                f"the mask covers everything at {place}, and that is solved alone; "
                "to fill it from its neighbours, make them Z with --axes, and drop any --slices",
                code="mask",
            )
