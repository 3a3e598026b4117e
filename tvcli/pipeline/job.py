"""The base class of the jobs: the steps in which they differ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from tvcli.core.arrays import Array
from tvcli.core.forward import IDENTITY, Forward
from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.methods.base import Method, Scale, Subject
from tvcli.options.plan import Plan
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.resolve import resolve_colour
from tvcli.records import record
from tvcli.report import Notice

if TYPE_CHECKING:
    from tvcli.core.tone import Tone

Images = Mapping[str, Sequence[Array]]  # each group's "image", and any further parts of its solution


@record
class Group:
    """What `Job.forward` may use to make the operator for one group of channels."""

    inputs: Inputs
    number: int  # among all the image's groups
    image: LazyFrame  # the middle frame
    options: SolveOptions
    notices: list[Notice]
    earlier: Sequence[Method]  # of the same channel's groups


@record
class Job(ABC):
    """A job's own steps. The defaults suit denoising. It is pickled to Dask workers."""

    plan: Plan

    def colour(self, inputs: Inputs, geometry: Geometry) -> str:
        """Choose how a pixel's samples are grouped."""
        return resolve_colour(self.plan, inputs.layout, geometry)

    def joined(self, inputs: Inputs, geometry: Geometry, notices: list[Notice]) -> Geometry | None:
        """Give a geometry in which many bands are one group, if they are better solved so."""
        return None

    def why_apart(self, inputs: Inputs, meter: NoiseMeter) -> Notice | None:
        """Give a notice if the pixels show that red, green and blue are better solved separately."""
        return None

    def forward(self, model: Model, group: Group) -> Forward:
        return IDENTITY

    def tone(self, inputs: Inputs, scale: Scale) -> Tone | None:
        """Give the tone curve, if the forward operator acts on light and not on the file's codes."""
        return None

    @abstractmethod
    def prepare(self, subject: Subject) -> Method:
        """Pick and prepare the method for one group of channels."""

    def outputs(self, channel: Channel, method: Method, raw: RawBlock, images: Images) -> list[Array]:
        """Make the job's outputs, with the axes (samples, *spatial). `method` is the first group's."""
        return [channel.join(raw, images["image"])]
