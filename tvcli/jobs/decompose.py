"""Decomposition into cartoon, texture and residual."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.estimation.texture_scale import weigh_for_scale
from tvcli.options import catalog
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.job import Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.weights import Weights, rounded


class Decompose(Job):
    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        if self.plan.sigma is not None:
            return super().choose_weights(model, image, meter, options)
        model = weigh_for_scale(model, image, self.plan.scale or catalog.DEFAULT_SCALE)
        return Weights(rounded(self.plan, model, image.channel))

    def outputs(
        self,
        channel: Channel,
        model: Model,
        raw: RawBlock,
        images: Sequence[Array],
        textures: Sequence[Array | None],
    ) -> list[Array]:
        """Cartoon, texture and residual. The last that the model allows is a difference, so that they add up."""
        cartoon = channel.join(raw, images)
        colours = slice(0, channel.groups[-1].stop)
        data = raw.planes[colours].astype(cartoon.dtype)
        if channel.units.clamp:  # the cartoon takes such samples whole
            np.copyto(cartoon[colours], data, where=channel.units.is_extreme(data))
        texture, residual = cartoon.copy(), cartoon.copy()
        with np.errstate(invalid="ignore", over="ignore"):
            if model.decomposition in ("aujol", "vese-osher"):
                fields = [np.zeros_like(data) if field is None else field for field in textures]
                texture = channel.join(raw, fields, difference=True)
                residual[colours] = data - (cartoon[colours] + texture[colours])
            else:
                texture[colours] = data - cartoon[colours]
                cartoon[colours] = data - texture[colours]
                residual[colours] = 0
        texture[colours.stop :] = residual[colours.stop :] = 0  # the cartoon has all of alpha
        return [cartoon, texture, residual]


JOB = Decompose
