"""Parts of a group that are measured or denoised each alone: a mosaic's planes, bands, or their components."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field, replace
from functools import cache
from typing import Self

from tvcli.core.arrays import Shape
from tvcli.core.model import Block, LazyImage, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.noise import estimate_noise, sample_planes
from tvcli.layout import Window
from tvcli.methods.base import Method, Subject, Tiles
from tvcli.records import record


@record
class Mapped:
    """An image whose windows pass through a function as they are read."""

    image: LazyImage
    change: Callable[[Block], Block]

    @property
    def shape(self) -> Shape:
        return self.image.shape

    def __getitem__(self, window: Window) -> Block:
        return self.change(self.image[window])


def alone(subject: Subject, image: LazyImage) -> Subject:
    """Make the subject for a one-channel image that is derived from another. Its noise is measured anew."""
    limits = subject.model.limits
    assert limits
    sample = cache(lambda: sample_planes(image))
    noise: Callable[..., NoiseProfile] = cache(lambda allowed: estimate_noise(sample(), limits, allowed))
    return replace(
        subject,
        image=image,
        channels=1,
        noise=noise,
        quantisation=None,
        compression=lambda: None,
        mosaic=False,
    )


def band(subject: Subject, index: int) -> Subject:
    """Make the subject for one channel."""
    return alone(subject, Mapped(subject.image, lambda block: Block(block.data[[index]], block.missing)))


@record
class InParts(Method):
    """Denoises each part by a method of its own."""

    parts: tuple[Method, ...] = field(kw_only=True)

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles:
        tiles = [part.cutting(frame, options) for part in self.parts]
        return max((each for each in tiles if isinstance(each, Tiles)), key=lambda each: each.halos)

    def with_model(self, model: Model) -> Self:
        """Pass on the boundary, which is all that a tile changes when no number was given."""
        parts = tuple(part.with_model(replace(part.model, boundary=model.boundary)) for part in self.parts)
        return replace(self, model=model, parts=parts)

    @staticmethod
    def worst(solutions: list[Solution]) -> Solution:
        """Give the figures of the solve that took longest, for all of them."""
        last = max(solutions, key=lambda each: (not each.converged, each.iterations))
        return Solution(last.image, last.certificate, last.converged, last.iterations, backend=last.backend)
