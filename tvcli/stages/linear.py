"""Deblurring in linear light: decode the tone curve, solve, and encode again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field, replace

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import Block, LazyImage, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.tone import Tone
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.noise import Allowed
from tvcli.estimation.sampling import mosaic
from tvcli.filters.clipping import rotated, unrotated
from tvcli.layout import Window
from tvcli.methods.base import Method, Place, Prepare, Subject, Wrapper
from tvcli.methods.tv.whole_image import WholeImage
from tvcli.records import record

# Picked: the brightness quantile at which the noise is converted. Too little noise harms more than too much.
_BRIGHT = 0.9


def stage(subject: Subject, prepare: Prepare) -> Method:
    """Prepare and run the method on linear light. Black and white keep their values."""
    tone, model = subject.tone, subject.model
    assert tone and model.limits
    low, high = tone.decode(np.array(model.limits, np.float32)).tolist()
    light = Decoded(subject.image, model, tone.decode)

    bright = np.quantile(unrotated(mosaic(subject.image).data, model), _BRIGHT)

    def noise(allowed: Allowed) -> NoiseProfile:
        """Scale the noise by the curve's slope in the bright parts."""
        own = subject.noise(allowed)
        below, above = tone.decode(bright + own.sigma * np.array([-1, 1])).tolist()
        return replace(own, levels=None, variances=None, mean=(above + below) / 2).at_sigma(
            (above - below) / 2
        )

    inner = prepare(
        replace(subject, image=light, noise=noise, model=replace(model, limits=(low, high)), tone=None)
    )
    return replace(_InLinearLight.around(inner, tone=tone), model=replace(inner.model, limits=model.limits))


def _apply_curve(curve: Callable[[Array], Array], model: Model, image: Array) -> Array:
    return rotated(curve(unrotated(image, model)), model)


@record
class Decoded:
    """An image whose codes pass through a curve as they are read."""

    image: LazyImage
    model: Model
    curve: Callable[[Array], Array]

    @property
    def shape(self) -> Shape:
        return self.image.shape

    def __getitem__(self, window: Window) -> Block:
        block = self.image[window]
        return Block(_apply_curve(self.curve, self.model, block.data), block.missing)


@record
class _InLinearLight(Wrapper):
    tone: Tone = field(kw_only=True)

    def with_model(self, model: Model) -> _InLinearLight:
        return replace(
            self, model=model, inner=self.inner.with_model(replace(model, limits=self.inner.model.limits))
        )

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        def codes(light: Array) -> Array:
            return _apply_curve(self.tone.encode, self.model, light)

        light = Block(_apply_curve(self.tone.decode, self.model, block.data), block.missing)
        solution = self.inner.solve(
            light, place, replace(options, observer=WholeImage(options.observer, codes))
        )
        return replace(solution, image=codes(solution.image))
