"""The default deblurring of planes: a Wiener step towards the last estimate and the collaborative filter, in turn.

This is plug-and-play half-quadratic splitting (Venkatakrishnan, Bouman and Wohlberg, 2013; Zhang and others, 2021).
It takes a fixed number of rounds, minimises no energy and proves no bound.
"""

from __future__ import annotations

import math
from dataclasses import field, replace

import numpy as np

from tvcli.core.arrays import Shape
from tvcli.core.forward import IDENTITY
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.sampling import mosaic
from tvcli.filters.clipping import unrotated
from tvcli.methods.base import SLACK, Method, Place, Subject, Tiles
from tvcli.methods.plug_and_play.data_step import LEAST_PADDING
from tvcli.methods.plug_and_play.rounds import Degradation, deblur
from tvcli.methods.tv import ExactTV, minimise_tv, weights
from tvcli.records import record
from tvcli.report import Certificate

_FAINTEST_NOISE = 1e-3  # picked: of the range. No PSF is known better than that.
_JPEG = (0.9, 0.3)  # picked: the shares of its artefacts that are not white, and that rise with frequency
_LEAST_HALO, _HALO_PER_WIDTH = 20, 1.5  # picked: pixels, and widths of the PSF
_LARGE_PIXELS, _BEST_SIDE = 3 << 19, 896  # picked: a larger plane is quicker and leaner in such tiles
_ARRAYS = (14, 17)  # measured: for each padded pixel, and for each of its samples


@record
class PlugAndPlay(Method):
    known: Degradation = field(default_factory=lambda: Degradation(0.0, 1.0))

    def prepared(self, subject: Subject) -> Method | None:
        noise, found = weights.measure_noise(subject, self.found)
        sigma = max(noise.sigma, _FAINTEST_NOISE * self.model.value_range) * math.sqrt(self.plan.strength)
        assert isinstance(self.model.forward, Convolution)
        contrast = float(np.ptp(unrotated(mosaic(subject.image).data, self.model))) or self.model.value_range
        # Detail that a JPEG lost counts neither as white noise nor as the PSF's misfit.
        white = 1 - _JPEG[0] * noise.correlation
        misfit = white * self.model.forward.misfit * self.plan.strength
        known = Degradation(
            sigma * math.sqrt(white), contrast, misfit, _JPEG[1] * noise.correlation * sigma**2
        )
        # The report gives the weight at which steered TV makes a similar picture.
        lam = self.plan.strength * weights.choose(subject, noise, minimise_tv)
        found = replace(found, lam=lam * self.scale.factor)
        return replace(self, model=replace(self.model, lam=lam), known=known, found=found)

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles:
        halos = tuple(
            4 * math.ceil((_LEAST_HALO + _HALO_PER_WIDTH * w) / 4) for w in self.model.forward.widths(2)
        )
        return Tiles(halos, max(_BEST_SIDE, 8 * max(halos)) if math.prod(frame) > _LARGE_PIXELS else None)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        pixels = math.prod(
            side + max(width, LEAST_PADDING)
            for side, width in zip(shape, self.model.forward.widths(2), strict=True)
        )
        return int(SLACK * 4 * (_ARRAYS[0] + _ARRAYS[1] * channels) * pixels)

    def for_holes(self, reduction: int) -> Method:
        if reduction == 1:
            return self
        return ExactTV(self.plan, replace(self.model, forward=IDENTITY, lam=None, tv="isotropic", floor=None))

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        if block.missing is not None and block.missing.all():
            return Solution(block.data.copy(), Certificate("step", 0.0))
        return deblur(self.model, self.known, block, place, options)


METHOD = PlugAndPlay
