"""Measuring or denoising parts of a group separately: a mosaic's planes, bands, or their components."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import field, replace
from functools import cache
from typing import Self

import numpy as np

from tvcli.core.arrays import Shape
from tvcli.core.model import Block, LazyImage, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.noise import estimate_noise, sample_planes
from tvcli.layout import Window
from tvcli.methods.base import Method, Place, Subject, Tiles
from tvcli.records import record

_STRIP, _LEAST_ROWS = 1 << 13, 12  # picked: the pixels and the fewest rows of a strip that `Mapped` reads


@record
class Mapped:
    """An image whose windows pass through a function as they are read."""

    image: LazyImage
    change: Callable[[Block], Block]

    @property
    def shape(self) -> Shape:
        return self.image.shape

    def __getitem__(self, window: Window) -> Block:
        """Read the window in strips, so that few pixels are held with all their bands."""
        *front, rows, columns = (
            range(*span.indices(side)) for span, side in zip(window, self.shape, strict=True)
        )
        # An even number of rows keeps a mosaic's colours in place.
        step = max(_STRIP // math.prod(map(len, (*front, columns))) // 2 * 2, _LEAST_ROWS)
        strips = (slice(top, min(top + step, rows.stop)) for top in rows[::step])
        blocks = [self.change(self.image[(*window[:-2], strip, window[-1])]) for strip in strips]
        masks = [np.zeros(each.shape, bool) if each.missing is None else each.missing for each in blocks]
        missing = np.concatenate(masks, axis=-2)
        return Block(
            np.concatenate([each.data for each in blocks], axis=-2), missing if missing.any() else None
        )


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

    def solve_part(self, part: Method, block: Block, place: Place, options: SolveOptions) -> Solution:
        """Solve one part. Its dual fields are dropped, and its iterates are not shown to the observer."""
        tol = options.tol * (1 if self.plan.states("tol") else part.tol_factor)
        solution = part.solve(block, place, replace(options, watched=False, tol=tol))
        return replace(solution, unknowns=(), duals=(), energy=None)


def slowest(solutions: list[Solution]) -> Solution:
    """Pick the solution to report: an unconverged one first, then the one with most iterations."""
    return max(solutions, key=lambda each: (not each.converged, each.iterations))
