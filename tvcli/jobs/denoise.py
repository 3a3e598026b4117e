"""Denoising, with its optional stages and --keep-grain."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.jobs import table
from tvcli.methods.base import Method, Subject
from tvcli.options.catalog import MANY_BANDS
from tvcli.pipeline.channels import Channel, LazyFrame, RawBlock
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.job import Images, Job
from tvcli.pipeline.noise import NoiseMeter
from tvcli.report import Notice

_LARGEST_GRAIN = 6  # picked: --keep-grain puts back nothing larger than this many deviations


class Denoise(Job):
    def joined(self, inputs: Inputs, geometry: Geometry, notices: list[Notice]) -> Geometry | None:
        if (joined := geometry.joining(self.plan)) is None:
            return None
        from tvcli.estimation.bands import fit_basis

        channel = Channel(inputs.samples, inputs.layout, joined, 0)
        bands, level = channel.colours, channel.scale.amount(self.plan.noise.level)
        if fit_basis(LazyFrame(channel, channel.middle, bands), bands.stop, level).is_few:
            return joined
        what = "volumes" if self.plan.temporal and "Z" in geometry.spatial else "bands"
        notices.append(
            Notice("bands-apart", f"its {what} share too little or have gaps, so each was denoised alone")
        )
        return None

    def why_apart(self, inputs: Inputs, meter: NoiseMeter) -> Notice | None:
        plan = self.plan
        stated = plan.has_number or plan.states("noise_level", "color", "chroma") or plan.noise.jpeg_only
        if stated or plan.tv != "steered" or plan.noise.row.robust:
            return None
        if inputs.quantisation:  # its colours were coded together
            return None
        reason = meter.why_apart()
        return Notice("channels-apart", reason) if reason else None

    def prepare(self, subject: Subject) -> Method:
        plan = self.plan
        stages = {
            "despike.stage": plan.despike,
            "mosaic.stage": subject.mosaic and plan.adapts_denoising,
            "rician.stage": plan.noise.rician,
            "removed.stage": plan.keep_flux or not plan.has_number,
            "rician.hint": plan.automatic and not plan.states("noise"),
            "bands.stage": plan.joins_bands and subject.channels >= MANY_BANDS,
            "artefact_hint.stage": not plan.has_number,
        }
        return table.prepare_in_stages(subject, stages)

    def outputs(self, channel: Channel, method: Method, raw: RawBlock, images: Images) -> list[Array]:
        result = channel.join(raw, images["image"])
        if self.plan.keep_grain:
            colours = channel.colours
            with np.errstate(invalid="ignore", over="ignore"):
                removed = raw.planes[colours] - result[colours]
            if raw.invalid is not None:
                removed[raw.invalid[colours]] = 0
            if channel.units.clamp:
                removed[channel.units.is_extreme(raw.planes[colours])] = 0
            if (deviation := method.deviation(result)) is not None:  # what --despike filled stays out
                removed[np.abs(removed) > _LARGEST_GRAIN * deviation * channel.units.scale] = 0
            result[colours] += self.plan.keep_grain * (
                removed.mean(axis=0) if channel.layout.colour == "rgb" else removed
            )
        return [result]


JOB = Denoise
