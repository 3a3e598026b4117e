"""The steps that a job may do in its own way."""

from __future__ import annotations

from collections.abc import Sequence

from tvcli.core.arrays import Array, Shape
from tvcli.core.forward import IDENTITY, Forward
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.geometry import Inputs
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.weights import Weights, automatic_weights
from tvcli.plan import Plan
from tvcli.records import record
from tvcli.strategies.dispatch import solve_block


@record
class Job:
    """The defaults restore one image under noise. It can be pickled, and so travel to a worker."""

    plan: Plan

    def forward(self, inputs: Inputs, frame: Shape) -> Forward:
        return IDENTITY

    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        """For a run that was given no number."""
        return automatic_weights(self.plan, model, image, meter, options)

    def solve(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        return solve_block(model, block, options)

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
