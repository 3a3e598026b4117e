"""Deblurring."""

from __future__ import annotations

from dataclasses import replace

from tvcli.core.arrays import Array, Shape
from tvcli.core.forward import Forward
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Model
from tvcli.core.psf import prepare_psf
from tvcli.driver import SolveOptions
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.geometry import Inputs
from tvcli.pipeline.job import Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.weights import Weights


class Deblur(Job):
    def forward(self, inputs: Inputs, frame: Shape) -> Forward:
        return Convolution(prepare_psf(inputs.psf, frame))

    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        if self.plan.sigma != "dynamic":
            return super().choose_weights(model, image, meter, options)
        sigma = _dynamic_sigma(model, image, options)
        return Weights(replace(model, residual=self.plan.tau * sigma), sigma)


def _dynamic_sigma(model: Model, image: LazyFrame, options: SolveOptions) -> float:
    from tvcli.estimation.dynamic_sigma import dynamic_sigma

    units = image.channel.units

    def sharp_enough(step: int, residual: float, sharpened: Array) -> bool | None:
        options.observer.check_cancelled()
        shown = units.to_file(sharpened, sharpened.dtype)[0].copy()
        return options.observer.sharp_enough(step, residual * units.scale, shown)

    return float(f"{dynamic_sigma(model, image, sharp_enough) * units.scale:.4g}") / units.scale


JOB = Deblur
