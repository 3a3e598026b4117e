"""Many bands: denoise their few principal components, and keep of the rest only what stands above the noise."""

from __future__ import annotations

import math
from dataclasses import field, replace

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import Block
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.bands import Basis, fit_basis, partly_missing
from tvcli.estimation.sampling import sample
from tvcli.filters.pyramid import fill_smoothly
from tvcli.filters.rare import Residuals
from tvcli.methods.base import Findings, Method, Place, Prepare, Scale, Subject, Sums
from tvcli.records import record
from tvcli.report import Notice
from tvcli.stages.parts import InParts, Mapped, alone, slowest

_SHARED = 1.15, 2.5  # picked: the weakest component's relative noise that shows shared noise, and its cap
_SPAN = 8.0  # picked: a component's range, in its own deviations
_BYTES = 20  # derived: for each sample, the filled block, the result, what was removed, and its blur


def stage(subject: Subject, prepare: Prepare) -> Method:
    plan, level = subject.plan, subject.scale.amount(subject.plan.noise.level)
    basis = fit_basis(subject.image, subject.channels, level)
    plain = replace(subject, plan=replace(plan, noise=replace(plan.noise, level=None)), scale=Scale())

    def component(index: int) -> Subject:
        span = _SPAN * math.sqrt(max(basis.variances[index], 1))
        model = replace(subject.model, value_range=span, limits=(-1e3 * span, 1e3 * span))
        image = Mapped(subject.image, lambda block: Block(basis.component(block.data, index), block.missing))
        return alone(replace(plain, model=model), image)

    noise, levels = NoiseProfile(1.0), [1.0] * basis.kept
    if level is None and basis.kept < len(basis.axes):
        # A noise-only component gives the noise's spectrum and spatial variation, free of the scene.
        pure = component((basis.kept + len(basis.axes) - 1) // 2)
        noise = pure.noise("any" if plan.noise.is_automatic else "constant")
        noise = replace(noise, levels=None, variances=None, law="constant", doubt=None)

        def relative_noise(index: int) -> float:
            return component(index).noise("white").sigma / (pure.noise("white").sigma or math.inf)

        # Noise that neighbouring bands share is concentrated in the first components.
        if relative_noise(basis.kept - 1) > _SHARED[0]:
            levels = [min(max(relative_noise(index), 1), _SHARED[1]) for index in range(basis.kept)]

    def method(index: int) -> Method:
        return prepare(replace(component(index), noise=lambda allowed: noise.at_sigma(levels[index])))

    parts = tuple(map(method, range(basis.kept)))
    blocks = sample(subject.image, (1, 16, 16)[-len(subject.image.shape) :], 16)
    whole = [block for block in blocks if block.missing is None] or map(fill_smoothly, blocks)
    data = np.concatenate([block.data for block in whole], axis=-1)
    rest = basis.rest(data, [basis.component(data, index) for index in range(basis.kept)])
    model = replace(subject.model, lam=float(np.sqrt(np.mean(_band_sigmas(basis) ** 2))))
    return _Bands(plan, model, subject.scale, parts=parts, basis=basis, residuals=Residuals.of(rest))


def _band_sigmas(basis: Basis) -> Array:
    """Give each band's noise level, or 0 for a constant band."""
    return basis.deviations * basis.axes.any(axis=0)


@record
class _Bands(InParts):
    basis: Basis = field(kw_only=True)
    residuals: Residuals = field(kw_only=True)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return self.parts[0].memory(shape, 1, masked) + _BYTES * channels * math.prod(shape)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        basis, data = self.basis, fill_smoothly(block).data
        solutions = [
            self.solve_part(part, Block(basis.component(data, index)), place, options.part(0.9 / basis.kept))
            for index, part in enumerate(self.parts)
        ]
        removed = basis.rest(data, [solution.image for solution in solutions])
        self.residuals.keep_noise(removed, options)
        for plane, deviation in zip(removed, _band_sigmas(basis), strict=True):
            plane *= deviation
        partial = 0
        if block.missing is not None:
            removed[:, block.missing] = 0
            partial = int(partly_missing(block)[place.kept].sum())
        image = np.subtract(block.data, removed, out=removed)
        return replace(slowest(solutions), image=image, sums={"partial_pixels": partial})

    def describe(self, sums: Sums) -> Findings:
        basis, sigma = self.basis, (self.model.lam or 0) * self.scale.factor
        sigmas = _band_sigmas(basis) * self.scale.factor
        texts = {"bands-together": f"its {len(sigmas)} bands or volumes were denoised together"}
        if count := int(sums.get("partial_pixels", 0)):
            texts["bands-missing"] = f"{count} pixels lack some bands, and were left as they are"
        way_out = "--color separate" + " without --temporal" * self.plan.temporal
        notices = (Notice(code, f"{text}; {way_out} takes each alone") for code, text in texts.items())
        first = self.parts[0].describe({})
        found = replace(self.found, names=first.names, lam=sigma, sigma=sigma)
        return found.noting(*notices, *first.notices, components=basis.kept, sigmas=sigmas.tolist())
