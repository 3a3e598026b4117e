"""Decomposition into cartoon, texture and residual."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.jobs import table
from tvcli.methods.base import Method, Subject
from tvcli.pipeline.channels import Channel, RawBlock
from tvcli.pipeline.job import Images, Job


class Decompose(Job):
    def prepare(self, subject: Subject) -> Method:
        return table.prepare(subject)

    def outputs(self, channel: Channel, method: Method, raw: RawBlock, images: Images) -> list[Array]:
        """Make cartoon, texture and residual. One is found by subtraction, so that they add up to the input."""
        cartoon, colours = channel.join(raw, images["image"]), channel.colours
        data = raw.planes[colours].astype(cartoon.dtype)
        if channel.units.clamp:  # clamped samples go wholly to the cartoon
            np.copyto(cartoon[colours], data, where=channel.units.is_extreme(data))
        texture, residual = cartoon.copy(), cartoon.copy()
        with np.errstate(invalid="ignore", over="ignore"):
            if method.model.decomposition in ("aujol", "vese-osher"):
                fields = images.get("texture") or [np.zeros_like(image) for image in images["image"]]
                texture = channel.join(raw, fields, difference=True)
                residual[colours] = data - (cartoon[colours] + texture[colours])
            else:
                texture[colours] = data - cartoon[colours]
                cartoon[colours] = data - texture[colours]
                residual[colours] = 0
        texture[colours.stop :] = residual[colours.stop :] = 0  # the cartoon has all of alpha
        return [cartoon, texture, residual]


JOB = Decompose
