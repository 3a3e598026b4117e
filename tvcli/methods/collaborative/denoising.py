"""Steered denoising: a collaborative estimate is both the data and the pilot of steered TV.

lam is the noise's typical deviation. The model's noise profile, if it has one, says how that noise is spread.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Array, Shape, within
from tvcli.core.model import OPPONENT_BASIS, Block, Model, build_problem
from tvcli.core.noise_models import noise_model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.operators import mix_channels
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.clipping import unclip, unrotated
from tvcli.filters.collaborative import FREQUENCY, filter_once, remove_blotches
from tvcli.filters.gaussian import blur_whole
from tvcli.filters.outliers import find_spikes
from tvcli.filters.pyramid import downsample, upsample
from tvcli.filters.stabilising import Stabilised
from tvcli.methods.base import Place
from tvcli.methods.collaborative import parameters
from tvcli.methods.steered.structure_tensor import steer

_FAINTEST = 1e-6  # of the range: gradients over a smaller level would overflow when squared
_SPIKE = 9.0  # deviations. A lone sample this far out would hide the noise of every patch that it is in.
_HOT = 0.25  # of the range: a spike this high is worth a notice
_BIAS_WINDOW = 2.5  # in pixels of a quarter the size
_FIRST_PROOF = 4


def denoise(
    model: Model, lam: float, measured: NoiseProfile | None, block: Block, place: Place, options: SolveOptions
) -> Solution:
    """`block` holds a smooth fill where it is missing."""
    grid, profile = model.grid(block.shape), _profile(model, lam, measured)
    samples = unrotated(block.data, model)
    stabilised = Stabilised(samples, profile)
    spikes, medians = find_spikes(stabilised.values, _SPIKE)
    heights = samples[spikes] - samples[medians]
    if heights.size:
        samples = samples.copy()
        samples[spikes] -= heights
        stabilised = Stabilised(samples, profile)
    guide, estimate, level = _estimate(stabilised, profile, model, place.origin, options)
    deviations = stabilised.deviations
    del stabilised
    if profile.is_white:
        unclip(estimate, samples, profile.sigma, model, options)
    elif profile.levels is not None and not profile.correlated:
        # The pilot follows the noise a little, which leaves a slight bias where photons are few.
        estimate += _local_mean(samples - estimate, model, options)
    estimate[spikes] += heights
    # The weight follows the noise's local deviation.
    weight = lam * model.value_range if model.noise_row.counts else lam
    gain = level * (deviations.mean(axis=0) if isinstance(deviations, np.ndarray) else deviations) / weight
    steering = (parameters.COLOUR if len(samples) == 3 else parameters.GREY).steering
    weighed = None if model.mix is None else np.eye(3)
    terms = steer(guide, level, steering, grid, model.mix, options, gain=gain, pilot_mix=weighed)
    del guide, samples, deviations, gain
    data = mix_channels(OPPONENT_BASIS, estimate) if model.rotated else estimate
    del estimate
    options.share.reach(0.85)
    problem = build_problem(replace(model, noise="gaussian", lam=weight), Block(data, block.missing), terms)
    solution = driver.solve(problem, replace(options.part(0.15), first_proof=_FIRST_PROOF))
    if model.noise_row.counts:
        np.maximum(solution.image, 0, out=solution.image)
    hot = np.zeros(block.data.shape, bool)
    hot[spikes] = np.abs(heights) > _HOT * model.value_range
    return solution.counting(hot_pixels=np.count_nonzero(hot[within(place.kept)]))


def _local_mean(image: Array, model: Model, options: SolveOptions) -> Array:
    half = downsample(Block(image))
    quarter = downsample(half)
    mean = blur_whole(quarter.data, _BIAS_WINDOW, model.grid(quarter.shape), options)
    return upsample(upsample(mean, half.shape), image.shape[1:])


def _profile(model: Model, lam: float, own: NoiseProfile | None) -> NoiseProfile:
    """The noise that lam stands for. For counts, lam is the deviation over the value at the top of the range."""
    if model.noise_row.counts:
        top = max(model.limits[1] if model.limits else 0.0, model.value_range)
        gain = max(lam, _FAINTEST) ** 2 * model.value_range
        levels = np.concatenate([[-3 * gain], np.geomspace(gain / 4, top + gain, 9)])
        variances = gain * noise_model(model.noise).variance(np.maximum(levels, gain / 4))
        return NoiseProfile(lam, levels[None], variances * _for_heavy_tails(levels[None], variances[None]))
    lam = max(lam, _FAINTEST * model.value_range)
    if own is None or own.levels is None or own.variances is None:
        return replace(own, sigma=lam) if own else NoiseProfile(lam)
    # A camera smooths flat places most, so there the curve is steeper than in the rest of the image.
    shares = (own.variances / own.sigma**2) ** (parameters.CORRELATED.curve_power**own.correlation)
    if own.law in ("photon", "proportional") and not own.correlated:
        shares *= _for_heavy_tails(own.levels, own.variances)
    return replace(own, sigma=lam, variances=shares * lam**2)


def _for_heavy_tails(levels: Array, variances: Array) -> Array:
    """The faster the deviation grows with the value, the more skewed the noise is, and the more it has to count."""
    slopes = np.diff(np.sqrt(variances)) / np.diff(levels)
    return 1 + parameters.CORRELATED.tail_gain * np.pad(slopes, [(0, 0), (0, 1)], "edge").clip(0, 0.5)


def _estimate(
    stabilised: Stabilised, profile: NoiseProfile, model: Model, origin: Shape, options: SolveOptions
) -> tuple[Array, Array, float]:
    """The estimate as stabilised and in the image's units, and the noise's deviation at middle frequencies."""
    channels, grid = len(stabilised.values), model.grid(stabilised.values.shape[1:])
    recipe = parameters.COLOUR if channels == 3 else parameters.GREY
    own, spectrum = parameters.CORRELATED, _spectrum(profile, channels)
    levels = np.sqrt(spectrum[:, (FREQUENCY > 1) & (FREQUENCY < 4)].mean(axis=1))
    levels = np.maximum(levels, levels.max() / 4)
    spectrum = spectrum / np.square(levels)[:, None, None]
    whiten = (OPPONENT_BASIS if channels == 3 else np.eye(channels)) / levels[:, None]
    colour = np.linalg.inv(whiten)

    def mixed(matrix: Array, image: Array) -> Array:
        return image * np.float32(matrix[0, 0]) if channels == 1 else mix_channels(matrix, image)

    noisy = mixed(whiten, stabilised.values)
    result = filter_once(noisy, None, spectrum, recipe.first, grid, origin, options.part(0.25))
    if stabilised.is_curved:
        stabilised.linearise(mixed(colour, result))
        noisy = mixed(whiten, stabilised.values)
    result = filter_once(noisy, result, spectrum, recipe.second, grid, origin, options.part(0.4))
    del noisy
    gains = _by_channel(recipe.blotches, recipe.chroma_blotches, channels) ** (1 - profile.correlation)
    gains *= _by_channel(own.blotches, own.chroma_blotches, channels) ** profile.correlation
    wide = gains * spectrum[:, :1, :1] * (np.exp(-FREQUENCY / own.blotch_band) + 1e-6)
    remove_blotches(result, wide, parameters.HALF_SIZE, grid, origin, options.part(0.1))
    estimate = stabilised.restore(mixed(colour, result))
    result *= np.float32(levels[0])
    return result, estimate, float(levels[0])


def _spectrum(profile: NoiseProfile, channels: int) -> Array:
    if profile.spectrum is None:
        return np.ones((channels, *FREQUENCY.shape))
    own = parameters.CORRELATED
    gains = _by_channel(own.gain if channels == 3 else own.grey_gain, own.chroma_gain, channels)
    return profile.spectrum * (gains * np.exp(own.tilt * (FREQUENCY - 2))) ** profile.correlation + 1e-6


def _by_channel(brightness: float, chroma: float, channels: int) -> Array:
    return np.array([brightness, chroma, chroma] if channels == 3 else [brightness] * channels)[:, None, None]
