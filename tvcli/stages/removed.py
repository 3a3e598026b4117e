"""Measuring the rms of what denoising removed, and adding its local mean back for --keep-flux."""

from __future__ import annotations

import math
from dataclasses import replace

from tvcli.core.arrays import dot, within
from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.gaussian import blur_whole
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Wrapper

_FLUX_WINDOW = 1.5  # picked: the deviation, in pixels, of the blur under which --keep-flux keeps sums


def stage(subject: Subject, prepare: Prepare) -> Method:
    return _Removed.around(prepare(subject))


class _Removed(Wrapper):
    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        solution = self.inner.solve(block, place, options)
        removed = block.data - solution.image
        if block.missing is not None:
            removed[:, block.missing] = 0
        if self.plan.keep_flux:
            flux = blur_whole(removed, _FLUX_WINDOW, self.model.grid(block.shape), options)
            solution = replace(solution, image=solution.image + flux)
            removed -= flux
        kept = removed[within(place.kept)]
        unknown = 0 if block.missing is None else len(kept) * block.missing[place.kept].sum()
        squares = dot(kept, kept) * self.scale.factor * self.scale.factor
        return solution.counting(removed_squares=squares, known_samples=kept.size - unknown)

    def describe(self, sums: Sums) -> Findings:
        rms = math.sqrt(sums.get("removed_squares", 0) / max(sums.get("known_samples", 0), 1))
        return self.inner.describe(sums).noting(removed=rms)
