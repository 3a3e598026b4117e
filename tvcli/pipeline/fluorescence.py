"""The camera and the weight for one channel of a fluorescence stack, from what was stated and what is measured."""

from __future__ import annotations

import math
from dataclasses import replace

from tvcli.core.model import Model
from tvcli.estimation.fluorescence import fit_camera, noise_line
from tvcli.options.plan import Plan
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.resolve import in_working_units
from tvcli.pipeline.weights import Weights


def stack_weights(plan: Plan, model: Model, image: LazyFrame, meter: NoiseMeter) -> Weights:
    assert model.limits
    units = image.channel.units
    if (level := in_working_units(plan.noise.level, image.channel)) is not None:
        line = model.limits[0], level**2, 0.0
    else:
        even = plan.noise.kind == "gaussian" and not plan.noise.is_automatic
        profile = meter.measure(image.group, "white" if even else "curved").in_units(
            units.scale, units.offset
        )
        line = noise_line(profile)
    if (
        plan.noise.gain is not None or plan.noise.read_noise is not None
    ):  # then the working units start at zero variance
        line = model.gain, model.gain**2, model.gain
    offset = None if plan.noise.offset is None else (plan.noise.offset - units.offset) / units.scale
    camera, lam = fit_camera(model, image, line, offset)
    gain, zero, dark = (
        camera.gain * units.scale,
        *(x * units.scale + units.offset for x in (camera.zero, camera.dark)),
    )
    sigma = math.sqrt(camera.gain * max(line[0] - camera.zero, camera.dark - camera.zero))
    description = {
        "sigma": sigma * units.scale,
        "correlated": False,
        "law": "photon",
        "gain": gain,
        "zero": zero,
        "background": dark,
        "description": f"photons with a gain of {gain:.3g}, on a background of {dark:.4g}",
    }
    model = replace(
        model, camera=replace(camera, stops_early=not plan.states("tol")), lam=plan.strength * lam
    )
    return Weights(model, sigma, description=description)
