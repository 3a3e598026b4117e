"""The steps that a job may do in its own way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from tvcli.core.arrays import Array
from tvcli.core.forward import IDENTITY, Forward
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.options.plan import Plan
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.resolve import resolve_colour
from tvcli.pipeline.weights import Weights, automatic_weights
from tvcli.records import record
from tvcli.report import Report
from tvcli.strategies.dispatch import solve_block


@record
class Group:
    """Channels that are solved together, while their model is made."""

    inputs: Inputs
    number: int  # among all the image's groups
    image: LazyFrame  # the middle frame
    meter: NoiseMeter
    options: SolveOptions
    notices: list[str]
    earlier: Sequence[Model]  # of the same channel's groups


@record
class Job:
    """The defaults restore one image under noise. It can be pickled, and so travel to a worker."""

    plan: Plan

    def colour(self, inputs: Inputs, geometry: Geometry) -> str:
        return resolve_colour(self.plan, inputs.layout, geometry)

    def forward(self, model: Model, group: Group) -> Forward:
        return IDENTITY

    def adapt(self, model: Model, group: Group) -> Model:
        """The model, which has its forward operator, with whatever else comes before its weights."""
        return model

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

    def report(self, report: Report, models: Sequence[Model], details: Sequence[Mapping[str, Any]]) -> Report:
        """With what the job has to add, from each group's model and each solve's details."""
        return report
