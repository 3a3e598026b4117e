"""The rounds of plug-and-play deblurring: a data step and the collaborative filter, in turn."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, norm, within
from tvcli.core.grid import Grid
from tvcli.core.model import OPPONENT_BASIS, Block, Model
from tvcli.core.operators import mix_channels
from tvcli.core.tone import Tone
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.clipping import unrotated
from tvcli.filters.collaborative import FREQUENCY, dct_responses, filter_once
from tvcli.methods.base import Place
from tvcli.methods.collaborative.denoising import by_channel, smooth
from tvcli.methods.plug_and_play import parameters
from tvcli.methods.plug_and_play.data_step import DataStep
from tvcli.report import Certificate, Progress

# These were picked.
_STEPS = (5, 2)  # of conjugate gradients, in the first round and the later ones. One is unstable.
_USUAL_NOISE = 0.01  # of the range
_ROUNDS_SHARE = 0.8  # of the work


class Degradation(NamedTuple):
    """What is known of the data beside the PSF."""

    sigma: float
    misfit: float = 0.0  # the share of the scene's power that the PSF gets wrong
    tone: Tone | None = None  # the blur acted on the light that this gives


def deblur(model: Model, known: Degradation, block: Block, place: Place, options: SolveOptions) -> Solution:
    assert model.psf is not None
    channels, tone = len(block.data), known.tone
    own = parameters.COLOUR if channels == 3 else parameters.GREY
    step = DataStep(model.psf, block.shape, options.threads)
    inside, padding = (
        within(step.inside),
        [(s.start, n - s.stop) for s, n in zip(step.inside, step.shape, strict=True)],
    )
    basis = OPPONENT_BASIS if channels == 3 else np.eye(channels)

    def turned(image: Array) -> Array:
        return mix_channels(basis, image) if channels == 3 else image

    def unturned(image: Array) -> Array:
        return mix_channels(basis.T, image) if channels == 3 else image

    estimate = np.pad(unrotated(block.data, model).astype(np.float32), [(0, 0), *padding], "edge")
    data = tone.decode(estimate) if tone else estimate.copy()
    seen = np.pad(np.ones(block.shape, bool) if block.missing is None else ~block.missing, padding)
    burnt = None if model.burnt is None else np.pad(model.burnt, [(0, 0), *padding])
    scene = np.float32(1 / (sum(map(step.basis.second_difference, (-2, -1))) + own.knee))
    unit = (
        model.value_range
        * _USUAL_NOISE**0.5
        * (known.sigma / model.value_range / _USUAL_NOISE) ** own.noise_power
    )
    units = np.square(unit * by_channel(1, own.chroma, channels), dtype=np.float32)
    noise = np.float32(known.sigma**2) + np.float32(known.misfit * own.opening**2) * units * scene
    sloped, (down, across) = (
        scene ** np.float32(own.slope),
        (dct_responses(step.basis.angles(a).ravel()[::2]) for a in (-2, -1)),
    )
    grid, ahead = Grid(step.shape), estimate
    for count, deviation in enumerate([own.opening, *np.geomspace(own.early, own.late, own.rounds - 1)], 1):
        part = options.part(_ROUNDS_SHARE / own.rounds)
        prior = np.float32(deviation**2) * units * (scene if count == 1 else sloped)
        light = tone.decode(ahead) if tone else ahead
        residual = data - step.blurred(light)
        if burnt is not None:  # a burnt-out sample only says that the blur is at least that bright
            np.maximum(residual, 0, out=residual, where=burnt)
        observed = seen if burnt is None else seen & ~(burnt & (residual == 0)).all(axis=0)
        moves = turned(residual)

        for c in range(channels):
            options.check_cancelled()
            moves[c] = step.move(moves[c], observed, prior[c], noise[c], _STEPS[count > 1])
        part.share.part(0.6).reach(1)
        light = light + unturned(moves)
        noisy = turned(tone.encode(light) if tone else light)
        # What the step left at each frequency: the noise that it passed, and the error that it did not correct.
        power, few, loud = (x[..., ::2, ::2] for x in (step.power, prior, noise))
        left = (
            few
            * loud
            * (own.noise_gain * power * few + own.error_gain * loud)
            / np.square(power * few + loud)
        )
        spectrum = down @ left @ across.T
        levels = np.sqrt(spectrum[:, (FREQUENCY > 1) & (FREQUENCY < 4)].mean(axis=1), dtype=np.float32)[
            :, None, None
        ]
        spectrum = spectrum / np.square(levels)
        noisy /= levels
        # The lattice of patches moves with each round, and lies alike in all tiles.
        origin = (
            0,
            *(
                at - span.start + shift * count
                for at, span, shift in zip(place.origin[-2:], step.inside, (3, 5), strict=True)
            ),
        )
        last = count == own.rounds or time.time() >= options.deadline
        result = filter_once(noisy, None, spectrum, own.rough, grid, origin, part.part(0.4))
        if last:
            result = filter_once(noisy, result, spectrum, own.fine, grid, origin, options.part(0.1))
        previous, estimate = estimate, unturned(result * levels)
        if model.floor is not None:
            np.maximum(estimate, model.floor, out=estimate)
        if options.watched:
            options.observer.progress(_progress(count, estimate[inside], previous[inside], model, options))
        if last:
            break
        ahead = estimate + np.float32(own.momentum * (count > 1)) * (estimate - previous)
    image = np.ascontiguousarray(estimate[inside])
    image = mix_channels(OPPONENT_BASIS, image) if model.rotated else image
    plain = Model(model.value_range, lam=float(levels[0, 0, 0]), rotated=model.rotated, spacing=model.spacing)
    pilot = np.ascontiguousarray(result[inside][: 1 if model.rotated else channels])
    solution = smooth(
        plain,
        image,
        pilot,
        levels[0],
        own.steering,
        replace(options.part(0.1), algorithm="pdhg", watched=False),
    )
    return replace(
        solution, iterations=count, converged=solution.converged and count == own.rounds, energy=None
    )


def _progress(count: int, estimate: Array, previous: Array, model: Model, options: SolveOptions) -> Progress:
    moved = Certificate("step", norm(estimate - previous) / math.sqrt(estimate.size))
    shown = mix_channels(OPPONENT_BASIS, estimate) if model.rotated else estimate
    return Progress(count, moved, options.tol * model.value_range, lambda: math.nan, lambda: shown)
