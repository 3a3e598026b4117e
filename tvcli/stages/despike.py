"""--despike: fill hot and dead pixels, clusters and cosmic-ray tracks before denoising."""

from __future__ import annotations

from dataclasses import field, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, within
from tvcli.core.model import OPPONENT_BASIS, Block
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.operators import mix_channels
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.bands import fit_basis
from tvcli.estimation.noise import MOSAIC
from tvcli.filters.clipping import unrotated
from tvcli.filters.outliers import Rule, find_outliers, good_medians
from tvcli.filters.pyramid import fill_smoothly
from tvcli.filters.stabilising import Stabiliser
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Wrapper
from tvcli.options.catalog import MANY_BANDS
from tvcli.records import record
from tvcli.report import Notice
from tvcli.stages import mosaic

_FAINTEST = 0.01  # picked: of the range, the noise that is assumed in a clean image
_STEEPEST = 3.0  # picked: no deviation counts as more than this times that of the darkest parts
_BYTES = 16  # derived: for each sample, its copy, its deviation and the marks


def stage(subject: Subject, prepare: Prepare) -> Method:
    model, level = subject.model, subject.scale.amount(subject.plan.noise.level)
    if subject.channels >= MANY_BANDS and subject.plan.joins_bands:
        in_planes = False
        noises = tuple(map(NoiseProfile, fit_basis(subject.image, subject.channels, level).deviations))
    else:
        in_planes = subject.mosaic or (
            len(subject.image.shape) == 2 and subject.noise("curved").doubt == MOSAIC
        )
        parts = mosaic.planes(subject) if in_planes else [subject]
        noises = tuple(NoiseProfile(level) if level else part.noise("curved") for part in parts)
    noises = tuple(noise if noise.sigma else NoiseProfile(_FAINTEST * model.value_range) for noise in noises)
    return _Despiked.around(prepare(subject), noises=noises, in_planes=in_planes)


@record
class _Despiked(Wrapper):
    noises: tuple[NoiseProfile, ...] = field(kw_only=True)  # of the group, or of each band or plane
    in_planes: bool = field(kw_only=True)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return self.inner.memory(shape, channels, masked) + _BYTES * channels * int(np.prod(shape))

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        samples, count = unrotated(block.data, self.model).copy(), len(self.noises)
        filled, step = np.zeros(samples.shape, bool), len(samples) // count
        windows = mosaic.windows(place) if self.in_planes else [()] * count
        for index, (noise, window) in enumerate(zip(self.noises, windows, strict=True)):
            part = (slice(index * step, (index + 1) * step or None), *window)
            missing = None if block.missing is None else block.missing[window]
            filled[part] = _fill(samples[part], missing, noise, options)
        if filled.any():
            block = replace(
                block, data=mix_channels(OPPONENT_BASIS, samples) if self.model.rotated else samples
            )
        return self.inner.solve(block, place, options).counting(
            despiked=np.count_nonzero(filled[within(place.kept)])
        )

    def deviation(self, samples: Array) -> float:
        return max(noise.sigma for noise in self.noises)

    def describe(self, sums: Sums) -> Findings:
        count = int(sums.get("despiked", 0))
        notice = Notice("despiked", f"{count or 'no'} hot or dead samples were filled")
        return self.inner.describe(sums).noting(notice, **({"despiked": count} if count else {}))


def _fill(samples: Array, missing: Mask | None, noise: NoiseProfile, options: SolveOptions) -> Mask:
    """Fill the outliers in place, and return their marks."""
    known, stabiliser = fill_smoothly(Block(samples, missing)).data, Stabiliser(noise)
    slopes = stabiliser(known)[1]
    if noise.levels is not None:
        # Stars and hits steepen the measured curve. Where there truly is more noise, the finder sees it as texture.
        darkest = stabiliser(noise.levels[:, 1].reshape(-1, *[1] * (samples.ndim - 1)))[1]
        np.maximum(slopes, darkest / _STEEPEST, out=slopes)
    found = find_outliers(known, 1 / slopes, Rule(), options)
    if missing is not None:
        found &= ~missing
    places, values = good_medians(known, found)
    samples[places] = values
    return found
