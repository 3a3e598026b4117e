"""The steps that a job may do in its own way."""

from __future__ import annotations

from collections.abc import Sequence

from tvcli.core.arrays import Array, Shape
from tvcli.core.forward import IDENTITY, Forward
from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.geometry import Inputs
from tvcli.pipeline.weights import Weights, automatic_weights
from tvcli.plan import Plan


class Job:
    """It holds no state, so it can travel to a worker. The defaults restore one image under noise."""

    def forward(self, inputs: Inputs, frame: Shape) -> Forward:
        return IDENTITY

    def choose_weights(self, plan: Plan, model: Model, image: LazyFrame, options: SolveOptions) -> Weights:
        """For a run that was given no number."""
        return automatic_weights(plan, model, image, options)

    def outputs(
        self,
        channel: Channel,
        model: Model,
        raw: RawBlock,
        images: Sequence[Array],
        textures: Sequence[Array | None],
    ) -> list[Array]:
        """From each group's image and texture, with the axes (samples, *spatial)."""
        return [channel.join(raw, images)]
