"""Inpainting."""

from __future__ import annotations

from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.job import Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.weights import Weights
from tvcli.plan import denoises_known_pixels


class Inpaint(Job):
    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        if self.plan.sigma is None and not denoises_known_pixels(self.plan):
            return Weights(model)
        return super().choose_weights(model, image, meter, options)


JOB = Inpaint
