"""The default denoiser: a collaborative filter like BM3D, and then a light pass of steered TV."""

from __future__ import annotations

import math
from dataclasses import field, replace

from tvcli.core.arrays import Shape
from tvcli.core.model import Block, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.weight.discrepancy import solve_by_discrepancy
from tvcli.methods.base import SLACK, Findings, Place, Subject, Sums, Tiles, Whole
from tvcli.methods.collaborative.denoising import denoise
from tvcli.methods.steered import SteeredTV, rounds
from tvcli.methods.steered.parameters import INPAINTING
from tvcli.methods.tv import sizes
from tvcli.records import record
from tvcli.report import Notice

_TOL_PER_SIGMA, _FINEST_TOL = 0.1, 2e-4  # picked: the default tolerance stays well below faint noise
_LARGE_PIXELS, _CACHE_SIDE = 3 << 20, 768  # picked: a larger plane is quicker and leaner in such tiles
_ARRAYS = ((11, 13), (16, 14))  # measured, with the C kernels: for each pixel and each sample, in 2-D and 3-D


@record
class Collaborative(SteeredTV):
    """Its lam is the noise's typical deviation."""

    profile: NoiseProfile | None = None  # how that noise is spread, if it is not white
    place: Place = field(
        default_factory=Place
    )  # of the block at hand; patches lie on a lattice over the frame

    def weighed(self, subject: Subject, noise: NoiseProfile) -> Collaborative:
        model = self.model
        lam = math.sqrt(model.gain / model.value_range) if model.noise_row.counts else noise.sigma
        profile = noise.covering(*model.limits) if model.limits and not noise.is_white else None
        return replace(self, profile=profile).with_lam(self.plan.strength * lam)

    def describe(self, sums: Sums) -> Findings:
        found = super().describe(sums)
        if hot := int(sums.get("hot_pixels", 0)):
            text = f"{hot} lone samples look like hot or dead pixels, and were kept; --despike fills them"
            found = found.noting(*[Notice("hot-pixels", text)] * (not self.plan.despike), hot_pixels=hot)
        return found if self.profile is None else replace(found, repeat={})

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
        if block.missing is not None:
            exact = replace(model, lam=None, noise="gaussian")
            filled = rounds.inpaint(exact, block, rounds.for_pilot(options), INPAINTING[:1])
            block = Block(filled.image, block.missing)
        return denoise(model, model.lam, self.profile, block, self.place, options)


METHOD = Collaborative
