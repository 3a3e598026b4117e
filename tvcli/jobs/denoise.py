"""Denoising, with what may be asked before and after it: hot pixels out, and flux or grain back in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.job import Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.weights import Weights, rounded

_FLUX_WINDOW = 1.5  # the deviation, in pixels, of the blur under which sums are kept
_LARGEST_GRAIN = 6  # deviations


class Denoise(Job):
    def choose_weights(
        self, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
    ) -> Weights:
        quantisation = meter.telling_quantisation(self.plan)
        if quantisation is None:
            return super().choose_weights(model, image, meter, options)
        from tvcli.strategies.steered.jpeg import artefact_level

        level, step = artefact_level(quantisation), quantisation.coarseness()
        quantisation = quantisation._replace(grey=quantisation.grey - image.channel.units.offset)
        model = replace(model, lam=self.plan.strength * level, quantisation=quantisation)
        words = f"JPEG artefacts, from steps of about {step:.0f}"
        facts = {"sigma": level, "correlated": True, "law": "jpeg", "description": words}
        return Weights(rounded(self.plan, model, image.channel), level, description=facts)

    def solve(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        details = {}
        if model.spike_noise is not None:
            from tvcli.strategies.spikes import despike

            block, details["despiked"] = despike(model, block)
        solution = super().solve(model, block, options)
        if self.plan.keep_flux:
            from tvcli.strategies.filters import blur_whole

            removed = (block.data - solution.image) * (1 if block.missing is None else ~block.missing)
            kept = blur_whole(removed, _FLUX_WINDOW, model.grid(block.shape), options)
            solution = replace(solution, image=solution.image + kept)
        return replace(solution, details={**solution.details, **details})

    def outputs(
        self,
        channel: Channel,
        model: Model,
        raw: RawBlock,
        images: Sequence[Array],
        textures: Sequence[Array | None],
    ) -> list[Array]:
        result = channel.join(raw, images)
        if self.plan.keep_grain:
            colours = slice(0, channel.groups[-1].stop)
            with np.errstate(invalid="ignore", over="ignore"):
                removed = raw.planes[colours] - result[colours]
            if raw.invalid is not None:
                removed[raw.invalid[colours]] = 0
            if channel.units.clamp:
                removed[channel.units.is_extreme(raw.planes[colours])] = 0
            if model.spike_noise is not None:
                removed[np.abs(removed) > _LARGEST_GRAIN * model.spike_noise.sigma * channel.units.scale] = 0
            result[colours] += self.plan.keep_grain * (
                removed.mean(axis=0) if channel.layout.colour == "rgb" else removed
            )
        return [result]


JOB = Denoise
