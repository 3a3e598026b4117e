"""Exemplar fills: a smooth fill, with texture copied into it from matching patches around the hole."""

from __future__ import annotations

from tvcli.core.arrays import Shape
from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError, UsageError
from tvcli.methods.base import Findings, Holes, Method, Place, Subject, Sums
from tvcli.methods.exemplar.synthesis import add_texture, has_enough_sources
from tvcli.methods.steered import SteeredTV
from tvcli.methods.tv import ExactTV

# These were picked.
_LARGEST_GROUP = 320  # pixels a side
_LEAST_MARGIN, _MARGIN_PER_WIDTH = 64, 0.75  # of picture to copy from, around the holes
_WIDENINGS = (1, 2, 4)  # of the margin, if it has too little
_GUIDE_TOL = 0.02  # the patches overrule the smooth fill's detail
_WINDOW_BYTES = 40  # measured: for each pixel and feature


class Exemplar(Method):
    @property
    def _guide(self) -> ExactTV:
        """The method of the smooth fill."""
        return (SteeredTV if self.plan.tv == "steered" else ExactTV)(
            self.plan, self.model, self.scale, self.found
        )

    def prepared(self, subject: Subject) -> Method | None:
        if len(subject.image.shape) > 2:
            raise InputError("--fill texture fills planes, not volumes; add --slices, or use --fill smooth")
        if self.plan.machine.scheduler:
            raise UsageError("--fill texture has no tiles to share out; drop --scheduler for this picture")
        return self

    def cutting(self, frame: Shape, options: SolveOptions) -> Holes:
        return Holes(
            self.model.regulariser.halo[0],
            _LARGEST_GROUP,
            lambda width: [
                each * max(_LEAST_MARGIN, round(_MARGIN_PER_WIDTH * width)) for each in _WIDENINGS
            ],
            has_enough_sources,
            add_texture,
            lambda samples: _WINDOW_BYTES * (samples + 2),
            "use --fill smooth",
        )

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return self._guide.memory(shape, channels, masked)

    @property
    def tol_factor(self) -> float:
        return _GUIDE_TOL / self.plan.solver.tol

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        return self._guide.solve(block, place, options)

    def describe(self, sums: Sums) -> Findings:
        return self._guide.describe(sums).noting(fill="texture")


METHOD = Exemplar
