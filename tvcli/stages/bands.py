"""Many bands: denoise their few principal components, and keep of the rest only what stands above the noise."""

from __future__ import annotations

import math
from dataclasses import field, replace

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import Block
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.bands import Basis, fit_basis
from tvcli.filters.pyramid import fill_smoothly
from tvcli.methods.base import Findings, Method, Place, Prepare, Scale, Subject, Sums
from tvcli.records import record
from tvcli.report import Notice
from tvcli.stages.parts import InParts, Mapped, alone

_RARE = 5.0  # picked: deviations, which noise alone reaches once in a million samples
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

    noise = NoiseProfile(1.0)
    if level is None and basis.count < len(basis.axes):
        # A component of noise alone shows its grain and its changes over the frame, with no scene in the way.
        pure = component((basis.count + len(basis.axes) - 1) // 2)
        noise = pure.noise("any" if plan.noise.is_automatic else "constant")
        noise = replace(noise, sigma=1.0, levels=None, variances=None, law="constant", doubt=None)
    parts = tuple(prepare(replace(component(n), noise=lambda allowed: noise)) for n in range(basis.count))
    sigmas = basis.deviations * basis.axes.any(axis=0)
    model = replace(subject.model, lam=float(np.sqrt(np.mean(sigmas**2))))
    return _Bands(plan, model, subject.scale, parts=parts, basis=basis)


@record
class _Bands(InParts):
    basis: Basis = field(kw_only=True)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return self.parts[0].memory(shape, 1, masked) + _BYTES * channels * math.prod(shape)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        basis, data, solutions = self.basis, fill_smoothly(block).data, []
        deviations, means = (x.astype(data.dtype).reshape(-1, *[1] * len(block.shape)) for x in basis[1::-1])
        for index, part in enumerate(self.parts):
            own = replace(
                options.part(0.9 / len(self.parts)), watched=False, tol=options.tol * part.tol_factor
            )
            solutions.append(self.worst([part.solve(Block(basis.component(data, index)), place, own)]))
        components = np.concatenate([solution.image for solution in solutions])
        removed = (data - means) / deviations
        for plane, weights in zip(removed, basis.axes[: basis.count].T, strict=True):
            plane -= np.einsum("k,k...->...", weights.astype(data.dtype), components)
        _spare_the_rare(removed, options)
        removed *= deviations
        return replace(self.worst(solutions), image=np.subtract(data, removed, out=removed))

    def describe(self, sums: Sums) -> Findings:
        basis, sigma = self.basis, (self.model.lam or 0) * self.scale.factor
        sigmas = basis.deviations * basis.axes.any(axis=0) * self.scale.factor
        text = f"its {len(sigmas)} bands or volumes were denoised together, as {basis.count} components"
        notice = Notice("bands-together", f"{text}; --color separate keeps them apart")
        found = replace(self.found, names=self.parts[0].found.names, lam=sigma, sigma=sigma)
        return found.noting(notice, components=basis.count, sigmas=sigmas.tolist())


def _spare_the_rare(removed: Array, options: SolveOptions) -> None:
    """Take out of what was removed, in deviations, the spectra and lines that too few pixels have for the basis."""
    from scipy import ndimage

    def box(x: Array, side: int = 3) -> Array:
        return ndimage.uniform_filter(x, side, axes=(-2, -1))

    def gain(energy: Array, limit: Array | float) -> Array:
        return np.clip(2 * energy / (limit + 1e-30) - 2, 0, 1)

    def grown(x: Array) -> Array:
        return ndimage.maximum_filter(x, 3, axes=(-2, -1)) if x.any() else x

    bands, fine, coarse = len(removed), np.zeros_like(removed[0]), np.zeros_like(removed[0])
    for plane in removed:
        fine += plane**2 / bands
        coarse += box(plane) ** 2 / bands
    # The noise at each place, in single samples and in means of nine. Photons and grain make them differ.
    usual_fine, usual_coarse = (ndimage.median_filter(x, 7, axes=(-2, -1)) for x in (fine, coarse))
    usual_fine, usual_coarse = np.maximum(usual_fine, 1), np.maximum(usual_coarse, 1 / 9)
    limit = (1 + _RARE / math.sqrt(bands)) ** 2
    spectra = np.maximum(gain(fine, limit * usual_fine), grown(gain(coarse, limit * usual_coarse)))
    for plane in removed:
        options.check_cancelled()
        lines = np.maximum(
            gain(plane**2, _RARE**2 * usual_fine), grown(gain(box(plane) ** 2, _RARE**2 * usual_coarse))
        )
        plane *= 1 - np.maximum(lines, spectra)
