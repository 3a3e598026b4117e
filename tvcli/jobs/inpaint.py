"""Inpainting."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.model import Block, Model
from tvcli.driver import SolveOptions
from tvcli.jobs import table
from tvcli.methods.base import Method, Place, Subject
from tvcli.methods.tv import ExactTV
from tvcli.pipeline.channels import Channel, RawBlock
from tvcli.pipeline.job import Images, Job
from tvcli.report import Notice

_SNAP = 0.02  # picked: filled alpha within this share of its range of either end is snapped to it
_NOISE_UNUSED = Notice(
    "option-unused",
    "--noise changed nothing: known pixels are kept, unless --noise-level or a weight is given",
)


class Inpaint(Job):
    def prepare(self, subject: Subject) -> Method:
        unused = self.plan.states("noise") and self.plan.only_fills
        return table.prepare(subject).noting(*[_NOISE_UNUSED] * unused)

    def outputs(self, channel: Channel, method: Method, raw: RawBlock, images: Images) -> list[Array]:
        output = channel.join(raw, images["image"])
        if channel.hides_colour and raw.marked is not None:
            np.copyto(output, raw.planes, where=raw.hidden & ~raw.marked)
            if channel.fills_alpha and raw.marked.any():
                whole, part = raw.source or (raw, ())  # alpha is filled from a tile's halo too
                np.copyto(output[-1], self._filled_alpha(whole, method.model)[within(part)], where=raw.marked)
        return [output]

    def _filled_alpha(self, raw: RawBlock, model: Model) -> Array:
        assert raw.marked is not None
        alpha, plan = raw.planes[-1], self.plan
        missing = raw.marked | ~np.isfinite(alpha)
        if missing.all():
            return alpha
        low, high = float(alpha[~missing].min()), float(alpha[~missing].max())
        if low == high:
            return np.full(alpha.shape, low)
        data = ((np.where(missing, low, alpha) - low) / (high - low)).astype(np.float32)
        # Plain TV keeps outlines sharp and transparent areas flat.
        plain = Model(value_range=1.0, boundary=model.boundary, spacing=model.spacing)
        options = SolveOptions(
            max_iter=plan.solver.max_iter, backend="numpy" if plan.solver.backend == "numpy" else None
        )
        filled = ExactTV(plan, plain).solve(Block(data[None], missing), Place(), options).image[0]
        filled[filled < _SNAP], filled[filled > 1 - _SNAP] = 0, 1
        return low + (high - low) * filled


JOB = Inpaint
