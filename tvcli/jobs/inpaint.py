"""Inpainting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.model import Block, Model
from tvcli.driver import SolveOptions
from tvcli.errors import InputError, UsageError
from tvcli.options.plan import denoises_known_pixels
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.job import Group, Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.weights import Weights
from tvcli.strategies.dispatch import solve_block

_SNAP = 0.02  # of its range; alpha nearer than this to clear or opaque is only what the solver left


class Inpaint(Job):
    def adapt(self, model: Model, group: Group) -> Model:
        if self.plan.fill == "texture":
            if len(group.image.shape) > 2:
                raise InputError(
                    "--fill texture fills planes, not volumes; add --slices, or use --fill smooth"
                )
            if self.plan.boundary == "periodic":
                raise UsageError("--fill texture does not wrap around; drop --boundary, or use --fill smooth")
            if self.plan.machine.scheduler:
                raise UsageError(
                    "--fill texture has no tiles to share out; drop --scheduler for this picture"
                )
        return model

    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        if self.plan.sigma is None and not denoises_known_pixels(self.plan):
            return Weights(model)
        return super().choose_weights(model, image, meter, options)

    def outputs(
        self,
        channel: Channel,
        model: Model,
        raw: RawBlock,
        images: Sequence[Array],
        textures: Sequence[Array | None],
    ) -> list[Array]:
        output = channel.join(raw, images)
        if channel.hides_colour and raw.marked is not None:
            np.copyto(output, raw.planes, where=raw.hidden & ~raw.marked)
            if channel.fills_alpha and raw.marked.any():
                whole, part = raw.source or (raw, ())  # a tile's halo counts too
                np.copyto(output[-1], self._filled_alpha(whole, model)[within(part)], where=raw.marked)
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
        # Plain TV keeps an outline sharp, and a clear ground clear.
        plain = Model(value_range=1.0, boundary=model.boundary, spacing=model.spacing)
        options = SolveOptions(
            max_iter=plan.solver.max_iter, backend="numpy" if plan.solver.backend == "numpy" else None
        )
        filled = solve_block(plain, Block(data[None], missing), options).image[0]
        filled[filled < _SNAP], filled[filled > 1 - _SNAP] = 0, 1
        return low + (high - low) * filled


JOB = Inpaint
