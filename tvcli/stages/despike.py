"""--despike: fill hot and dead pixels before denoising."""

from __future__ import annotations

from dataclasses import field

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.model import OPPONENT_BASIS, Block
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.operators import mix_channels
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.clipping import unrotated
from tvcli.filters.outliers import find_spikes
from tvcli.filters.stabilising import Stabiliser
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Wrapper
from tvcli.records import record
from tvcli.report import Notice

_LEAST = 5.0  # picked: deviations
_FAINTEST = 0.01  # picked: of the range, the noise that is assumed in a clean image


def stage(subject: Subject, prepare: Prepare) -> Method:
    model, noise = subject.model, subject.noise("any")
    assert model.limits
    noise = noise.covering(*model.limits) if noise.sigma else NoiseProfile(_FAINTEST * model.value_range)
    return _Despiked.around(prepare(subject), noise=noise)


@record
class _Despiked(Wrapper):
    noise: NoiseProfile = field(kw_only=True)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        samples = unrotated(block.data, self.model).copy()
        stabiliser = Stabiliser(self.noise)
        spikes, medians = find_spikes(samples, _LEAST, options, lambda pixels: stabiliser(pixels)[0])
        filled = np.zeros(samples.shape, bool)
        if spikes[0].size:
            samples[spikes], filled[spikes] = samples[medians], True
            block = Block(
                mix_channels(OPPONENT_BASIS, samples) if self.model.rotated else samples, block.missing
            )
        return self.inner.solve(block, place, options).counting(
            despiked=np.count_nonzero(filled[within(place.kept)])
        )

    def deviation(self, samples: Array) -> float:
        return self.noise.sigma

    def describe(self, sums: Sums) -> Findings:
        count = int(sums.get("despiked", 0))
        notice = Notice("despiked", f"{count or 'no'} hot or dead samples were filled")
        return self.inner.describe(sums).noting(notice, **({"despiked": count} if count else {}))
