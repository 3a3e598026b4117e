"""Removing a JPEG's blocks and ringing: steered TV among the images that the file's coefficients allow.

A collaborative estimate e is the data. The minimiser of |u - e|^2 / 2 + lam R(u) within the bins is found by
Dykstra's method, which alternates the unconstrained solve with the projection.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Shape, norm
from tvcli.core.model import OPPONENT_BASIS, Block, Model, build_problem
from tvcli.core.operators import mix_channels
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.noise.blocking import outweighs_noise
from tvcli.filters.collaborative import FREQUENCY, filter_once
from tvcli.layout import Quantisation
from tvcli.methods.base import Findings, Method, Subject, Sums
from tvcli.methods.collaborative import Collaborative, parameters
from tvcli.methods.collaborative.jpeg_bins import YCBCR, Bins
from tvcli.methods.steered.structure_tensor import steer
from tvcli.records import record
from tvcli.report import Certificate
from tvcli.solvers import Start

_ROUND_ITERATIONS = 4
_USUAL_STEP = 20.0


@record
class Deblocking(Collaborative):
    quantisation: Quantisation | None = None

    def prepared(self, subject: Subject) -> Method | None:
        tables, asked = subject.quantisation, self.plan.noise.jpeg_only
        if asked and tables is None:
            raise InputError("--noise jpeg needs a grey or YCbCr JPEG file as it was saved; use --noise auto")
        if tables is None or subject.channels != len(tables.steps):
            return None
        if not (asked or outweighs_noise(tables, subject.noise("any"))):
            return None
        level, words = (
            artefact_level(tables),
            f"JPEG artefacts, from steps of about {tables.coarseness():.0f}",
        )
        noise = {"sigma": level, "correlated": True, "law": "jpeg", "description": words}
        tables = tables._replace(grey=tables.grey - self.scale.offset)
        found = replace(self.found, sigma=level, noise=noise)
        return replace(self, quantisation=tables, found=found).with_lam(self.plan.strength * level)

    def describe(self, sums: Sums) -> Findings:
        return replace(super().describe(sums), repeat={})

    @property
    def tol_factor(self) -> float:
        return 1.0

    def minimise(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        assert model.lam and self.quantisation
        return remove_artefacts(model, model.lam, self.quantisation, block, self.place.origin[-2:], options)


def artefact_level(quantisation: Quantisation, component: int = 0) -> float:
    """The deviation of the noise that the artefacts are treated as. Coarser steps zero more, so it grows slowly."""
    own = parameters.JPEG
    level = own.chroma_level if component else own.level
    return level * (quantisation.coarseness(component) / _USUAL_STEP) ** own.power


def remove_artefacts(
    model: Model, lam: float, quantisation: Quantisation, block: Block, corner: Shape, options: SolveOptions
) -> Solution:
    """lam is the level for Y, and those for Cb and Cr keep their proportion to it."""
    own, grid = parameters.JPEG, model.grid(block.shape)
    channels = len(block.data)
    recipe = parameters.COLOUR if channels == 3 else parameters.GREY
    to_coded = (YCBCR @ OPPONENT_BASIS.T if model.rotated else YCBCR) if channels == 3 else np.eye(1)
    decoded = mix_channels(to_coded, block.data.astype(np.float32, copy=False))
    decoded[0] -= quantisation.grey
    bins = [Bins(plane, quantisation, c, corner) for c, plane in enumerate(decoded)]
    levels = np.array([artefact_level(quantisation, c) for c in range(channels)], np.float32)[:, None, None]
    levels *= lam / levels[0]
    decays = np.array(
        [own.decay, *[own.chroma_decay if max(quantisation.subsampling) > 1 else own.decay] * 2]
    )
    spectrum = np.exp(-decays[:channels, None, None] * (FREQUENCY - 2))
    decoded /= levels
    # Patches that lie as the blocks do would take the artefacts for detail.
    origin = (
        0,
        *(at - first + 2 for at, first in zip(corner, quantisation.corner, strict=True)),
    )
    pilot = filter_once(
        decoded, None, spectrum * own.pilot_gain, recipe.first, grid, origin, options.part(0.25)
    )
    estimate = filter_once(decoded, pilot, spectrum, recipe.second, grid, origin, options.part(0.35)) * levels
    del decoded, pilot
    for plane, each in zip(estimate, bins, strict=True):
        each.project(plane, own.softness)
    mix = None if channels == 1 else np.diag([1.0, own.chroma_weight, own.chroma_weight])
    terms = steer(estimate, lam, own.steering, grid, mix, options)
    coded = replace(model, mix=mix, lam=lam)
    each_round = options.trial(
        max_iter=_ROUND_ITERATIONS, first_proof=_ROUND_ITERATIONS, backend=options.backend
    )
    correction, start, count, target = np.zeros_like(estimate), None, 0, options.tol * model.value_range
    while True:
        solution = driver.solve(build_problem(coded, Block(estimate - correction), terms), each_round, start)
        start, count = Start(solution.unknowns, solution.duals), count + solution.iterations
        result = solution.image + correction
        for plane, each in zip(result, bins, strict=True):
            each.project(plane)
        move = solution.image - result
        correction += move
        error = math.hypot(norm(move) / math.sqrt(move.size), solution.certificate.value)
        options.share.part(0.15).reach(1)
        if error <= target or count >= options.max_iter or time.time() >= options.deadline:
            break
    result[0] += quantisation.grey
    image = mix_channels(np.linalg.inv(to_coded), result).astype(block.data.dtype, copy=False)
    return Solution(
        image, Certificate("residual", error), error <= target, count, None, lam, solution.backend
    )


METHOD = Deblocking
