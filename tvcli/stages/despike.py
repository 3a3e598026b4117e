"""--despike: fill hot and dead pixels, clusters and cosmic-ray tracks before denoising."""

from __future__ import annotations

import math
from dataclasses import field, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, within
from tvcli.core.model import Block
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.bands import fit_basis
from tvcli.filters.clipping import rotated, unrotated
from tvcli.filters.outliers import Rule, find_outliers, good_medians, lit_in_mosaic
from tvcli.filters.pyramid import fill_smoothly
from tvcli.filters.stabilising import Stabiliser
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Wrapper
from tvcli.options.catalog import MANY_BANDS
from tvcli.records import record
from tvcli.report import Notice
from tvcli.stages import mosaic
from tvcli.stages.parts import Mapped, alone

_FAINTEST = 0.01  # picked: of the range, the noise that is assumed in a clean image
_STEEPEST = 3.0  # picked: the largest deviation, over that of the darkest parts
_BYTES = 16  # derived: for each sample, its copy, its deviation and the marks


def stage(subject: Subject, prepare: Prepare) -> Method:
    plan, level = subject.plan, subject.scale.amount(subject.plan.noise.level)
    if many := subject.channels >= MANY_BANDS and plan.joins_bands:
        noises = tuple(map(NoiseProfile, fit_basis(subject.image, subject.channels, level).deviations))
    else:
        parts, clean = (
            mosaic.planes(subject) if subject.mosaic else [subject],
            _FAINTEST * subject.model.value_range,
        )
        measured = (NoiseProfile(level) if level else part.noise("curved") for part in parts)
        noises = tuple(noise if noise.sigma else NoiseProfile(clean) for noise in measured)
    # Measure the noise without outliers. They would pass for noise that grows with brightness, and blur stars.
    place = Place() if subject.mosaic else None
    image = Mapped(subject.image, lambda block: Block(_fill(block, noises, place, None)[0], block.missing))
    if many or (subject.channels == 1 and plan.noise.source is None):
        noise = subject.noise if many else alone(subject, image).noise
        subject = replace(subject, image=image, noise=noise)
    return _Despiked.around(prepare(subject), noises=noises, in_mosaic=subject.mosaic)


@record
class _Despiked(Wrapper):
    noises: tuple[NoiseProfile, ...] = field(kw_only=True)  # of the group, or of each band or plane
    in_mosaic: bool = field(kw_only=True)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return self.inner.memory(shape, channels, masked) + _BYTES * channels * math.prod(shape)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        given = Block(unrotated(block.data, self.model), block.missing)
        samples, filled = _fill(given, self.noises, place if self.in_mosaic else None, options)
        if filled.any():
            block = Block(rotated(samples, self.model), block.missing)
        return self.inner.solve(block, place, options).counting(
            despiked=np.count_nonzero(filled[within(place.kept)])
        )

    def deviation(self, samples: Array) -> float:
        return max(noise.sigma for noise in self.noises)

    def describe(self, sums: Sums) -> Findings:
        count = int(sums.get("despiked", 0))
        notice = Notice("despiked", f"{count or 'no'} hot or dead samples were filled")
        return self.inner.describe(sums).noting(notice, **({"despiked": count} if count else {}))


def _fill(
    block: Block, noises: tuple[NoiseProfile, ...], in_mosaic: Place | None, options: SolveOptions | None
) -> tuple[Array, Mask]:
    """Replace outliers by the median of their good neighbours. Returns the samples and the outliers' mask."""
    samples, filled = block.data.copy(), np.zeros(block.data.shape, bool)
    channels = [np.s_[c : c + 1, ...] for c in range(len(noises))] if len(noises) > 1 else [np.s_[:, ...]]
    parts = [within(window) for window in mosaic.windows(in_mosaic)] if in_mosaic else channels
    for noise, part in zip(noises, parts, strict=True):
        missing = None if block.missing is None else block.missing[part[1:]]
        known, stabiliser = fill_smoothly(Block(block.data[part], missing)).data, Stabiliser(noise)
        slopes = stabiliser(known)[1]
        if noise.levels is not None:
            # Cap the deviation, since stars and outliers steepen the measured noise curve.
            darkest = stabiliser(noise.levels[:, 1].reshape(-1, *[1] * (known.ndim - 1)))[1]
            np.maximum(slopes, darkest / _STEEPEST, out=slopes)
        filled[part] = find_outliers(known, 1 / slopes, Rule(), options) & (missing is None or ~missing)
        places, values = good_medians(known, filled[part])
        samples[part][places] = values
    if in_mosaic:
        stars = lit_in_mosaic(block.data, samples, filled)
        samples[stars], filled[stars] = block.data[stars], False
    return samples, filled
