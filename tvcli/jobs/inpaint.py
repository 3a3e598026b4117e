"""Inpainting."""

from __future__ import annotations

from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.job import Job
from tvcli.pipeline.weights import Weights
from tvcli.plan import Plan, denoises_known_pixels


class Inpaint(Job):
    def choose_weights(self, plan: Plan, model: Model, image: LazyFrame, options: SolveOptions) -> Weights:
        if plan.sigma is None and not denoises_known_pixels(plan):
            return Weights(model)
        return super().choose_weights(plan, model, image, options)


JOB = Inpaint()
