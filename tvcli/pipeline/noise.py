"""An image's noise."""

from __future__ import annotations

from dataclasses import replace

from tvcli.estimation.noise import Noise, estimate_noise
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.resolve import open_channel, resolve_colour
from tvcli.plan import make_plan


def image_noise(inputs: Inputs) -> list[Noise]:
    """What the automatic mode would find, for each channel that it solves apart, in the source's units."""
    plan = make_plan("denoise", {})
    geometry = Geometry.of(inputs.samples.shape, inputs.layout, plan.slices)
    found = []
    for index in range(geometry.side("C")):
        channel, model = open_channel(
            plan, inputs, geometry, index, None, resolve_colour(plan, inputs.layout, geometry)
        )
        frames = geometry.frames(index)
        for group in channel.groups:
            noise = estimate_noise(LazyFrame(channel, frames[len(frames) // 2], group), model)
            found.append(replace(noise, sigma=noise.sigma * channel.units.scale))
    return found
