"""The default denoiser: a collaborative filter like BM3D, and then a light pass of steered TV."""

from __future__ import annotations

import math
from dataclasses import field, replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Shape
from tvcli.core.jpeg_bins import ColourBins
from tvcli.core.model import OPPONENT_BASIS, Block, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.discrepancy import solve_by_discrepancy
from tvcli.estimation.sampling import spread
from tvcli.filters.clipping import at_limits, unrotated
from tvcli.filters.pyramid import fill_smoothly
from tvcli.layout import Quantisation
from tvcli.methods.base import SLACK, Findings, Method, Place, Subject, Sums, Tiles, Whole
from tvcli.methods.collaborative import assumed, parameters, risk
from tvcli.methods.collaborative.denoising import denoise
from tvcli.methods.steered import SteeredTV
from tvcli.methods.tv import sizes
from tvcli.options import catalog
from tvcli.records import record
from tvcli.report import Notice

_RISK_WINDOWS = {2: ((64, 64), 6), 3: ((6, 40, 40), 3)}  # picked: their sides and count
_FEWEST_SAMPLES = 4000  # picked: with fewer, the risk is too uncertain
_TOL_PER_SIGMA, _FINEST_TOL = 0.1, 2e-4  # picked: the default tolerance stays well below faint noise
_LARGE_PIXELS, _CACHE_SIDE = 3 << 20, 768  # picked: a larger plane is quicker and leaner in such tiles
_ARRAYS = ((11, 13), (16, 14))  # measured, with the C kernels: for each pixel and each sample, in 2-D and 3-D


@record
class Collaborative(SteeredTV):
    """Denoises by the collaborative filter. Its model's lam is the typical deviation of the noise."""

    profile: NoiseProfile | None = None  # the noise's curve, spectrum and field, if it is not white
    blend: risk.Blend = risk.NO_BLEND
    quantisation: Quantisation | None = None  # of a JPEG that is being deblocked
    projection: float = 0.0  # how far the result is moved into its quantisation bins: 1 if it had no noise
    place: Place = field(default_factory=Place)  # of the block, since patches lie on the frame's lattice

    def prepared(self, subject: Subject) -> Method | None:
        if not self.plan.noise.jpeg_only:
            return super().prepared(subject)
        if subject.quantisation is None:
            raise InputError("--noise jpeg needs a grey or YCbCr JPEG file as it was saved; use --noise auto")
        return self._deblocking(NoiseProfile(0.0), subject.quantisation)

    def weighed(self, subject: Subject, noise: NoiseProfile) -> Collaborative:
        model, plan = self.model, self.plan
        if model.noise_row.counts:
            return self._with_level(math.sqrt(model.gain / model.value_range))._with_blend(subject, None)
        assert model.limits
        measured = noise.covering(*model.limits)
        tables = (
            subject.compression()
            if plan.noise.is_automatic and not plan.states("noise_level", "noise_from")
            else None
        )
        if tables and len(tables.steps) == subject.channels:
            return self._deblocking(measured, tables, subject.iso is not None)
        profile = None if noise.is_white else assumed.for_filter(measured, subject.channels)
        return replace(self, profile=profile)._with_level(noise.sigma)._with_blend(subject, measured)

    def _with_level(self, level: float) -> Collaborative:
        """Set the weight. --strength scales the noise's variance, since the result changes steeply with that."""
        return self.with_lam(level * math.sqrt(self.plan.strength))

    def _deblocking(
        self, measured: NoiseProfile, tables: Quantisation, from_camera: bool = False
    ) -> Collaborative:
        """Add a JPEG's artefacts to the noise. The less noise it had, the more the result keeps to its bins."""
        share, found = assumed.noisiness(measured, tables), self.found
        profile = assumed.with_artefacts(assumed.for_filter(measured, len(tables.steps)), tables, share)
        if profile.law == "jpeg":
            words = f"JPEG artefacts, from steps of about {tables.coarseness():.0f}"
            words += ", and some noise" if share else ""
            noise = {"sigma": profile.sigma, "correlated": True, "law": "jpeg", "description": words}
            notices = tuple(notice for notice in found.notices if "noise" not in notice.code.split("-"))
            found = replace(found, sigma=profile.sigma, noise=noise, notices=notices)
        least = 0 if from_camera else assumed.least_projection(measured, tables, self.model)
        projection = round(max(1 - share, least), 2)
        tables = tables._replace(grey=tables.grey - self.scale.offset)
        method = replace(self, profile=profile, quantisation=tables, projection=projection, found=found)
        return method._with_level(profile.sigma)

    def _with_blend(self, subject: Subject, measured: NoiseProfile | None) -> Collaborative:
        """Choose the share of plain TV in the result, by the risk on a few windows."""
        model, shape = self.model, subject.image.shape
        windows = spread(shape, *_RISK_WINDOWS[len(shape)])
        blocks = [subject.image[window] for window in windows]
        if not model.lam or blocks[0].data.size * len(blocks) < _FEWEST_SAMPLES:
            return self
        data = np.concatenate([fill_smoothly(block).data for block in blocks], axis=-1)
        noise, filtered_noise = (
            assumed.at_level(each, model.lam, model) for each in (measured, self.profile)
        )
        fields = (noise.field_in(tuple(span.start for span in window), blocks[0].shape) for window in windows)
        even = np.ones(blocks[0].shape[-2:], np.float32)
        field = np.hstack([even if each is None else each for each in fields])
        filtered_noise = replace(
            filtered_noise,
            field=None if filtered_noise.field is None else field[::4, ::4],
            extent=field.shape,
        )
        if noise.law == "constant":  # more noise would not move a sample that is clipped
            field = field * ~np.logical_or(*at_limits(unrotated(data, model), model))
        # Clipping is not undone, so that the result estimates the data's own mean, as SURE needs.
        trial = replace(model, boundary="neumann", limits=None)
        options = subject.options.trial(algorithm="pdhg", tol=catalog.DEFAULT_TOL, max_iter=8, tuning={})
        blend = risk.choose_blend(
            trial,
            noise,
            data,
            field,
            lambda f: denoise(trial, filtered_noise, Block(f), Place(), options).image,
            options,
        )
        return replace(self, blend=blend)

    def describe(self, sums: Sums) -> Findings:
        found = super().describe(sums)
        if hot := int(sums.get("hot_pixels", 0)):
            text = f"{hot} lone samples look like hot or dead pixels, and were kept; --despike fills them"
            found = found.noting(*[Notice("hot-pixels", text)] * (not self.plan.despike), hot_pixels=hot)
        if self.blend.share:
            found = found.noting(plain_tv=self.blend.share)
        return replace(found, repeat={}) if self.profile or self.blend.share else found

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles | Whole:
        large = self.model.lam and len(frame) == 2 and math.prod(frame) > _LARGE_PIXELS
        return Tiles(sizes.halos(self.model, 0.0, options, len(frame)), _CACHE_SIDE if large else None)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        plan = self.plan
        if masked or plan.sigma or plan.solver.tol < sizes.SINGLE_TOL or not sizes.runs_in_c(plan):
            return super().memory(shape, channels, masked)
        for_pixel, for_sample = _ARRAYS[len(shape) - 2]
        return int(SLACK * 4 * (for_pixel + for_sample * channels) * math.prod(side + 2 for side in shape))

    @property
    def tol_factor(self) -> float:
        model = self.model
        if not (model.noise_row.quadratic and model.lam):
            return 1.0
        return min(
            max(_TOL_PER_SIGMA * model.lam / model.value_range, _FINEST_TOL) / self.plan.solver.tol, 1.0
        )

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        return replace(self, place=place).restore(self.model, block, options)

    def minimise(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        if model.holds_known:
            return super().minimise(model, block, options)
        if model.lam is None:
            return solve_by_discrepancy(model, block, options, self.minimise)
        profile = assumed.at_level(self.profile, model.lam, model)
        place, tables, bins, soften = self.place, self.quantisation, None, None
        if tables and self.projection:
            bins = ColourBins(unrotated(block.data, model), tables, place.origin[-2:])
            soften = partial(bins.project, share=self.projection, softness=parameters.JPEG.softness)
        if tables:
            # Patches that are aligned with the JPEG's blocks would take the artefacts for detail.
            corner = (at - first + 2 for at, first in zip(place.origin[-2:], tables.corner, strict=True))
            place = place._replace(origin=(0, *corner))
        fills = block.missing is not None and self.plan.job_row.needs_mask
        solution = denoise(
            model,
            profile,
            Block(block.data),
            place,
            options.part(0.5 if fills else 1),
            soften,
            self.plan.states("chroma"),
            self.blend,
        )
        image = solution.image
        if bins:
            bins.project(image, self.projection, basis=OPPONENT_BASIS if model.rotated else None)
        if not fills:
            return solution
        filled = self.fill(
            replace(model, lam=None, noise="gaussian"), Block(image, block.missing), options.part(0.5)
        )
        return replace(
            filled, converged=filled.converged and solution.converged, lam=solution.lam, sums=solution.sums
        )


METHOD = Collaborative
