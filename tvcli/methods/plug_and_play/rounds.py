"""The rounds of plug-and-play deblurring: a data step and the collaborative filter, in turn."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, keep_freed_memory, norm, within
from tvcli.core.grid import Grid
from tvcli.core.model import OPPONENT_BASIS, Block, Model
from tvcli.core.operators import mix_channels
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.clipping import unrotated
from tvcli.filters.collaborative import FREQUENCY, dct_responses, filter_once
from tvcli.kernels.threads import in_parallel
from tvcli.methods.base import Place
from tvcli.methods.collaborative.denoising import by_channel, smooth
from tvcli.methods.plug_and_play import parameters
from tvcli.methods.plug_and_play.data_step import DataStep
from tvcli.methods.plug_and_play.ground import ground_floor
from tvcli.methods.steered.structure_tensor import Steering
from tvcli.report import Certificate, Progress

# These were picked.
# Conjugate-gradient steps in the first round, whose prior is wide, and in later ones. Colour gains nothing from any.
_STEPS = (4, 2)
_ROUNDS_SHARE = 0.8  # of the work
_SLIGHT_MISFIT, _HALF_UNDONE = 0.03, 0.6  # misfits: up to which all blur is undone, and at which half is
_BETWEEN_STEPS = 10  # iterations of TV between rounds
_FREQUENCIES = 128  # along an axis, at which the spectrum is sampled
_LATTICE_STEP = (3, 5)  # pixels by which the patches move in each round


class Degradation(NamedTuple):
    """What is known of the data beside the PSF."""

    sigma: float
    contrast: float  # the range of the samples, without hot pixels
    misfit: float = 0.0  # the share of the scene's power that the PSF gets wrong
    rising: float = 0.0  # a further variance, times the Laplacian's eigenvalue, as a JPEG's steps grow


class _Data:
    """A block's samples on the padded grid. Its methods take and return RGB estimates in opponent colours."""

    def __init__(self, model: Model, unblurred: float, misfit: float, block: Block, threads: int) -> None:
        assert model.psf is not None
        psf = (1 - unblurred) * model.psf
        psf[tuple(side // 2 for side in psf.shape)] += unblurred
        self.step = DataStep(psf, block.shape, threads)
        padding = [(s.start, n - s.stop) for s, n in zip(self.step.inside, self.step.shape, strict=True)]
        self.samples = np.pad(unrotated(block.data, model).astype(np.float32), [(0, 0), *padding], "edge")
        self.floor = (
            None if model.floor is None else ground_floor(self.samples, model.floor, psf.shape, misfit)
        )
        self.seen = np.pad(np.ones(block.shape, bool) if block.missing is None else ~block.missing, padding)
        self.burnt = None if model.burnt is None else np.pad(model.burnt, [(0, 0), *padding])

    def nearest(
        self, estimate: Array, prior: Array, noise: Array, first: bool, options: SolveOptions
    ) -> Array:
        """Take the data step from an estimate."""
        light = _rgb(estimate)
        if self.floor is not None:
            light = np.maximum(light, self.floor)
        residual, observed, channels = self.samples.copy(), self.seen, range(len(light))

        def subtract(channel: int) -> None:
            residual[channel] -= self.step.blurred(light[channel])

        in_parallel(subtract, channels, options.threads)
        if self.burnt is not None:  # a burnt-out sample only says that the blur is at least that bright
            np.maximum(residual, 0, out=residual, where=self.burnt)
            observed = observed & ~(self.burnt & (residual == 0)).all(axis=0)
        moves, weights = _opponent(residual), observed.astype(np.float32)

        def move(channel: int) -> None:
            options.check_cancelled()
            steps = 0 if channel > 0 and len(moves) == 3 else _STEPS[not first]
            moves[channel] = self.step.move(moves[channel], weights, prior[channel], noise[channel], steps)

        in_parallel(move, channels, options.threads)
        options.share.reach(1)
        moves += _opponent(light)
        return moves

    def error_spectrum(self, prior: Array, noise: Array, own: parameters.Schedule) -> Array:
        """Give the 8x8 DCT spectrum of the noise that a step passes, and of the error that it does not correct."""
        skip = slice(None, None, -(-min(self.step.shape) // _FREQUENCIES))
        power, prior, noise = (x[..., skip, skip] for x in (self.step.power, prior, noise))
        left = prior * noise * (own.noise_gain * power * prior + own.error_gain * noise)
        down, across = (dct_responses(self.step.basis.angles(axis).ravel()[skip]) for axis in (-2, -1))
        return down @ (left / np.square(power * prior + noise)) @ across.T


def _opponent(image: Array) -> Array:
    return mix_channels(OPPONENT_BASIS, image) if len(image) == 3 else image


def _rgb(image: Array) -> Array:
    return mix_channels(OPPONENT_BASIS.T, image) if len(image) == 3 else image


def deblur(model: Model, known: Degradation, block: Block, place: Place, options: SolveOptions) -> Solution:
    """Run the schedule on a block that has its missing samples roughly filled."""
    channels = len(block.data)
    own = parameters.COLOUR if channels == 3 else parameters.GREY
    keep_freed_memory(16 * block.data.nbytes)
    # A slight misfit counts as noise. A large one would then wipe out detail, so that share is taken to be unblurred.
    unblurred = max(known.misfit - _SLIGHT_MISFIT, 0) / (known.misfit + _HALF_UNDONE)
    misfit = min(known.misfit, _SLIGHT_MISFIT) * (1 - unblurred) ** 4
    data = _Data(model, unblurred, known.misfit, block, options.threads if channels == 1 else 1)
    step, inside = data.step, within(data.step.inside)
    scene = (1 / (sum(map(step.basis.second_difference, (-2, -1)), np.array(own.knee)))).astype(np.float32)
    units = np.float32(known.contrast * known.sigma) * np.square(
        by_channel(1, own.chroma, channels), dtype="f4"
    )
    noise = np.float32(known.sigma**2) + np.float32(known.rising) / scene
    noise = noise + np.float32(misfit * own.opening**2) * units * scene
    grid = Grid(step.shape)
    estimate = ahead = _opponent(data.samples)

    def shown(image: Array) -> Array:
        return np.ascontiguousarray(image[inside]) if model.rotated else _rgb(image[inside].copy())

    def smoothed(
        image: Array, pilot: Array, levels: Array, steering: Steering, options: SolveOptions
    ) -> Solution:
        """Smooth the brightness by steered TV."""
        plain = Model(model.value_range, lam=float(levels[0, 0, 0]), spacing=model.spacing)
        pilot = np.ascontiguousarray(pilot[: 1 if channels == 3 else channels])
        options = replace(options, algorithm="pdhg", watched=False, deadline=math.inf)
        return smooth(plain, np.ascontiguousarray(image), pilot, levels[0], steering, options)

    for count, deviation in enumerate([own.opening, *np.geomspace(own.early, own.late, own.rounds - 1)], 1):
        part = options.part(_ROUNDS_SHARE / own.rounds)
        prior = np.float32(deviation**2) * units * (scene if count == 1 else 1)
        noisy = data.nearest(ahead, prior, noise, count == 1, part.part(0.6))
        spectrum = data.error_spectrum(prior, noise, own)
        levels = np.sqrt(spectrum[:, (FREQUENCY > 1) & (FREQUENCY < 4)].mean(axis=1))[:, None, None]
        spectrum /= np.square(levels)
        noisy /= levels
        # The lattice of patches lies alike in all tiles.
        corner = zip(place.origin[-2:], step.inside, _LATTICE_STEP, strict=True)
        origin = (0, *(at - span.start + shift * count for at, span, shift in corner))
        last = count == own.rounds or time.time() >= options.deadline
        result = filter_once(noisy, None, spectrum, own.rough, grid, origin, part.part(0.4))
        if last:
            result = filter_once(noisy, result, spectrum, own.fine, grid, origin, options.part(0.1))
        previous, estimate = estimate, result * levels
        if options.watched:
            moved = Certificate("step", norm((estimate - previous)[inside]) / math.sqrt(block.data.size))
            target, image = options.tol * model.value_range, shown(estimate)
            options.observer.progress(Progress(count, moved, target, lambda: math.nan, image.copy))
        if last:
            break
        if own.between and count % 2 == 0:
            steering = own.steering._replace(first=own.between, second=own.between / 40)
            estimate = smoothed(
                estimate, result, levels, steering, options.trial(max_iter=_BETWEEN_STEPS)
            ).image
        ahead = estimate + np.float32(own.momentum * (count > 1)) * (estimate - previous)
    solution = smoothed(estimate[inside], result[inside], levels, own.steering, options.part(0.1))
    image = _rgb(solution.image)
    if data.floor is not None:
        np.maximum(image, data.floor[inside], out=image)
    converged = solution.converged and count == own.rounds
    image = _opponent(image) if model.rotated else image
    error = Certificate("step", solution.certificate.value)  # the last TV pass proves nothing about the blur
    return replace(
        solution, image=image, certificate=error, iterations=count, converged=converged, energy=None
    )
