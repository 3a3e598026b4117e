"""Deblurring. With no number it also leaves out bad pixels, and keeps intensities nonnegative."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.forward import IDENTITY, Forward
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import LazyImage, Model
from tvcli.core.tone import SRGB, Tone
from tvcli.errors import InputError, blamed_on
from tvcli.jobs import table
from tvcli.methods.base import Findings, Method, Scale, Subject, Sums, Wrapper
from tvcli.pipeline.channels import Channel, RawBlock
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.job import Group, Images, Job
from tvcli.pipeline.psf import resolve_psf

_DEEPEST_NOISE = 6.0  # picked: data that go more deviations than this below 0 are truly negative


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
        image: LazyImage = group.image
        if tone := self.tone(group.inputs, group.image.channel.scale):
            from tvcli.stages.linear import Decoded

            # A blur is linear in light, but there highlights rule an estimate. Cameras also add contrast to the curve.
            image = Decoded(image, model, tone.decode_partly)
        with blamed_on("psf"):
            return resolve_psf(self.plan, given, model, group, image)

    def tone(self, inputs: Inputs, scale: Scale) -> Tone | None:
        plan, curve = self.plan, inputs.tone_curve
        if plan.linear and curve is None:
            curve = SRGB
        wanted = plan.linear or (plan.linear is None and plan.automatic and not plan.noise.row.counts)
        if not wanted or curve is None or np.allclose(curve, np.linspace(0, 1, len(curve)), atol=0.01):
            return None
        return Tone.of(curve, scale.value(0), scale.value(scale.full_scale))

    def prepare(self, subject: Subject) -> Method:
        plan, model = self.plan, subject.model
        assert isinstance(model.forward, Convolution)
        if model.forward.estimated and model.forward.psf.size == 1 and not plan.has_number:
            return _Reported.around(
                table.TV.method(plan, replace(model, lam=0.0, forward=IDENTITY), subject.scale)
            )
        adapts = plan.automatic and not model.noise_row.robust
        stages = {
            "flaws.stage": adapts,
            "linear.stage": subject.tone is not None,
            "psf_check.stage": plan.lam is None
            and plan.sigma in (None, "auto")
            and not model.noise_row.robust,
        }
        if plan.nonnegative or (plan.nonnegative is None and adapts and _is_nonnegative(subject)):
            subject = replace(subject, model=replace(model, floor=subject.scale.value(0)))
        found = Findings(details={"linear": subject.tone is not None})
        return replace(_Reported.around(table.prepare_in_stages(subject, stages)), found=found)

    def outputs(self, channel: Channel, method: Method, raw: RawBlock, images: Images) -> list[Array]:
        result = channel.join(raw, images["image"])
        if method.model.floor is not None and len(channel.groups) == 1:
            # Rounding in the conversion to the file's units may go below 0.
            colours = result[channel.groups[0]]
            np.maximum(colours, 0, out=colours)
        return [result]


def _is_nonnegative(subject: Subject) -> bool:
    """Tell whether only noise takes the samples below zero."""
    model = subject.model
    assert model.limits
    slack = _DEEPEST_NOISE * subject.white_noise + 1e-6 * model.value_range
    return model.limits[0] >= subject.scale.value(0) - slack


class _Reported(Wrapper):
    """Adds the PSF and the floor to the findings."""

    def describe(self, sums: Sums) -> Findings:
        psf, bounded = self.model.psf, self.model.floor is not None
        found = super().describe(sums).noting(nonnegative=bounded)
        if psf is None:
            return replace(found, psf=np.ones((1, 1)), repeat={})
        floor = {"nonnegative": True} if found.repeat and bounded and self.plan.automatic else {}
        light = {"linear": True} if found.repeat and found.details["linear"] and self.plan.automatic else {}
        return replace(found, psf=psf, repeat={**found.repeat, **floor, **light})


JOB = Deblur
