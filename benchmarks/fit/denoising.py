"""The denoiser's cases: each measures its noise once, and then denoises its middle under any constants."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks.fit import pictures
from tvcli import files
from tvcli.core.model import OPPONENT_BASIS, Block, Model
from tvcli.driver import SolveOptions
from tvcli.estimation import noise
from tvcli.estimation.noise.spectrum import Hints
from tvcli.methods import collaborative
from tvcli.methods.base import Place, Scale, Subject
from tvcli.options.catalog import DEFAULT_CHROMA
from tvcli.options.planning import make_plan

# A mean squared error that does not count, if not 1. Whoever denoises a clean picture accepts some change.
_UNSEEN = {"clean": 6.0}
_WEIGHTS = {"crop": 3.0, "frame": 4.0, "clean": 0.4}  # real noise counts most


class Case:
    def __init__(self, family, given, truth):
        self.family, self.weight, self.tables = family, _WEIGHTS.get(family, 1.0), None
        if isinstance(given, bytes):
            image = files.read_image(given)
            given, self.tables = np.asarray(image), image.quantisation
        data, truth = (np.moveaxis(np.atleast_3d(x), -1, 0).astype(np.float32) for x in (given, truth))
        limits, self.hints = (
            (float(data.min()), float(data.max())),
            Hints(self.tables.coarseness() if self.tables else 0.0),
        )
        self.measured = noise.measure(noise.sample_planes(Block(data)), limits, "any", self.hints)
        self.model = Model(limits[1] - limits[0], limits, tv="steered")
        if len(data) == 3:
            self.model = replace(self.model, rotated=True, mix=np.diag([1, DEFAULT_CHROMA, DEFAULT_CHROMA]))
            data, truth = (np.tensordot(OPPONENT_BASIS, x, 1).astype(np.float32) for x in (data, truth))
        side = 160 if data.shape[1] > 256 else 112
        self.corner = [(length - side) // 32 * 16 for length in data.shape[1:]]
        middle = tuple(slice(start, start + side) for start in self.corner)
        self.block, self.truth = Block(data)[middle], Block(truth)[middle].data

    def __call__(self):
        """Give the errors, with one more entry that stands for those too small to matter."""
        profile = self.measured.as_allowed("any", self.hints)
        plan, options = make_plan("denoise", {"jobs": 1}), SolveOptions(max_iter=10)
        subject = Subject(
            plan,
            self.model,
            Scale(),
            self.block,
            len(self.truth),
            lambda _: profile,
            options,
            None,
            lambda: self.tables,
        )
        collaborative._FEWEST_SAMPLES = np.inf  # no blend with plain TV, which would hide the filter's faults
        method = collaborative.Collaborative(plan, self.model).prepared(subject)
        errors = (method.solve(self.block, Place((0, *self.corner)), options).image - self.truth).ravel()
        return np.append(errors, np.float32(np.sqrt(_UNSEEN.get(self.family, 1.0) * errors.size)))


def cases(photos, pairs, count):
    return [Case(*each) for each in (*pictures.simulated(photos, count), *pictures.real(pairs))]


def white_cases(photos, mode, count):
    def case(index):
        rng = np.random.default_rng(30_000 + index)
        clean = pictures.crop(rng, photos, mode)
        return Case("white", pictures.eight_bits(rng.normal(clean, (5, 15, 25, 25, 50)[index % 5])), clean)

    return [case(index) for index in range(count)]
