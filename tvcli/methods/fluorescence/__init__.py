"""Deconvolution of a fluorescence stack, under photon noise and above the camera's background."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.forward import IDENTITY
from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.methods.base import SLACK, Findings, Method, Place, Subject, Sums, Tiles
from tvcli.methods.fluorescence.camera import Camera, fit_camera, noise_line
from tvcli.methods.fluorescence.energy import padded_shape, padding
from tvcli.methods.fluorescence.solving import deconvolve
from tvcli.methods.tv import ExactTV
from tvcli.records import record
from tvcli.report import Notice

_VOXEL_BYTES = 104  # measured by `benchmarks.stacks`: the peak, for each padded voxel
_MOST_MISS = 1.5  # picked: deviations. Drawn specimens leave at most 1.2 under their own PSF.
_UNEXPLAINED = (
    "blurred again, the result misses the data by {:.1f} times the noise, so its detail may be false: the PSF may be "
    "too wide, or the picture already processed; try a narrower PSF, or state --noise-level"
)


@record
class Fluorescence(Method):
    camera: Camera | None = None

    lam_unit = energy_unit = 1.0  # it counts in photons

    def prepared(self, subject: Subject) -> Method | None:
        plan, scale = self.plan, self.scale
        if subject.channels > 1 or self.model.floor is None:
            return None
        line = stated_or_measured(subject)
        offset = None if plan.noise.offset is None else scale.value(plan.noise.offset)
        camera, lam = fit_camera(self.model, subject.image, line, offset)
        return self.with_camera(camera, lam, line[0])

    def with_camera(self, camera: Camera, lam: float, mean: float) -> Fluorescence:
        """Set the camera and the weight, and report the noise at this mean."""
        plan, scale = self.plan, self.scale
        gain, zero, dark = camera.gain * scale.factor, *(x * scale.factor + scale.offset for x in camera[1:])
        sigma = scale.factor * math.sqrt(camera.gain * (max(mean, camera.dark) - camera.zero))
        words = f"photons with a gain of {gain:.3g}, on a background of {dark:.4g}"
        noise = {"sigma": sigma, "correlated": False, "law": "photon", "description": words}
        found = replace(
            self.found, sigma=sigma, noise=noise | {"gain": gain, "zero": zero, "background": dark}
        )
        return replace(self, model=replace(self.model, lam=plan.strength * lam), camera=camera, found=found)

    def describe(self, sums: Sums) -> Findings:
        """Warn if the result does not explain the data."""
        found = replace(self.found, lam=self.model.lam)
        miss = math.sqrt(sums.get("chi_squared", 0) / max(sums.get("chi_expected", 0), 1))
        return found.noting(Notice("psf-doubted", _UNEXPLAINED.format(miss))) if miss > _MOST_MISS else found

    def _padding(self, frame: Shape) -> Shape:
        assert self.model.psf is not None
        return padding(self.model.psf, frame)

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles:
        """Give tiles a halo as wide as the padding, since a cut is an unknown border like any other."""
        return Tiles(tuple(4 * math.ceil(width / 4) for width in self._padding(frame)))

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return int(SLACK * _VOXEL_BYTES * math.prod(padded_shape(shape, self._padding(shape))))

    def for_holes(self, reduction: int) -> Method:
        if reduction == 1:
            return self
        return ExactTV(self.plan, replace(self.model, forward=IDENTITY, lam=None, tv="isotropic", floor=None))

    def deviation(self, samples: Array) -> Array:
        assert self.camera
        return np.sqrt(self.camera.gain * (samples.clip(min=self.camera.dark) - self.camera.zero))

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        assert self.camera
        return deconvolve(self.model, self.camera, block, options, settles=not self.plan.states("tol"))


def stated_or_measured(subject: Subject) -> tuple[float, float, float]:
    """Give a mean, the noise's variance there, and its slope with the mean: as stated, or else as measured."""
    stated, model = subject.plan.noise, subject.model
    assert model.limits
    if stated.gain is not None or stated.read_noise is not None:
        # Then the working units start at zero variance.
        return model.gain, model.gain**2, model.gain
    if (level := subject.scale.amount(stated.level)) is not None:
        return model.limits[0], level**2, 0.0
    return noise_line(
        subject.noise("white" if stated.kind == "gaussian" and not stated.is_automatic else "curved")
    )


METHOD = Fluorescence
