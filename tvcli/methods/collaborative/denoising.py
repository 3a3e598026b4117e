"""The collaborative denoiser's steps: whiten the noise, filter twice, and smooth the result by steered TV."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Array, within
from tvcli.core.model import Block, Model, build_problem
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.clipping import rotated, unclip, unrotated
from tvcli.filters.collaborative import FREQUENCY, filter_once, remove_blotches
from tvcli.filters.gaussian import blur_whole
from tvcli.filters.outliers import Rule, find_outliers, good_medians
from tvcli.filters.pyramid import downsample, upsample
from tvcli.filters.whitening import Whitening
from tvcli.methods.base import Place
from tvcli.methods.collaborative import parameters
from tvcli.methods.collaborative.risk import NO_BLEND, Blend, plain_tv
from tvcli.methods.steered.structure_tensor import Steering, steer
from tvcli.methods.tv.whole_image import WholeImage

# These were picked.
_SPIKE = Rule(9.0, lone=True)  # a sample this far out would hide the noise of every patch that it is in
_HOT = 0.25  # of the range: a spike this high is worth a notice
_BIAS_WINDOW = 2.5  # in pixels of a quarter the size
_FIRST_PROOF = 4  # iterations; the TV pass starts near its solution


def denoise(
    model: Model,
    profile: NoiseProfile,
    block: Block,
    place: Place,
    options: SolveOptions,
    constrain: Callable[[Array], object] | None = None,
    smooths_colour: bool = False,
    blend: Blend = NO_BLEND,
) -> Solution:
    """Remove this noise from a block that has no missing samples. `constrain` may move the unrotated estimate."""
    samples = unrotated(block.data, model)
    whitening, field = Whitening(profile, len(samples), options), profile.field_in(place.origin, block.shape)
    noisy, slopes = whitening.forward(samples)
    spikes, medians = good_medians(samples, find_outliers(samples, whitening.level / slopes, _SPIKE, options))
    heights = samples[spikes] - medians
    if heights.size:
        samples = samples.copy()
        samples[spikes] -= heights
        pixels = within(spikes[1:])
        noisy[pixels], slopes[pixels] = whitening.forward(samples[pixels])
    channels, grid, spectrum = len(samples), model.grid(block.shape), whitening.spectrum
    recipe, own = parameters.COLOUR if channels == 3 else parameters.GREY, parameters.CORRELATED
    result = filter_once(noisy, None, spectrum, recipe.first, grid, place.origin, options.part(0.25), field)
    if whitening.stabiliser.is_curved:
        noisy, slopes = whitening.forward(samples, result)
    result = filter_once(noisy, result, spectrum, recipe.second, grid, place.origin, options.part(0.4), field)
    gains = by_channel(recipe.blotches, recipe.chroma_blotches, channels) ** (1 - profile.correlation)
    gains *= by_channel(own.blotches, own.chroma_blotches, channels) ** profile.correlation
    wide = gains * spectrum[:, :1, :1] * (np.exp(-FREQUENCY / own.blotch_band) + 1e-6)
    remove_blotches(result, wide, parameters.HALF_SIZE, grid, place.origin, options.part(0.12), field)
    estimate = whitening.restore(result, noisy, samples, slopes)
    del noisy
    if blend.share:
        estimate += blend.share * (plain_tv(model, whitening, samples, blend.weight, options) - estimate)
    if profile.levels is not None and not profile.correlated:
        # The pilot follows the noise a little, which leaves a slight bias where photons are few.
        estimate += _local_mean(samples - estimate, model, options)
    # A camera clips before it smears its noise, so then the limits show no bias.
    if model.limits and not (model.noise_row.counts or constrain or profile.correlated):
        unclip(estimate, samples, profile.before_clipping(*model.limits), model, options)
    estimate[spikes] += heights
    if constrain:
        constrain(estimate)
    deviations = channels * whitening.level / slopes.sum(axis=0) * (1 if field is None else np.sqrt(field))
    del samples, slopes
    estimate = rotated(estimate, model)
    # Smoothing colour too would treble the cost of this step, for a twentieth of a decibel.
    count = 1 if model.rotated and not smooths_colour else channels
    solution = smooth(model, estimate, result[:count], deviations, recipe.steering, options.part(0.23))
    if model.noise_row.counts:
        np.maximum(solution.image, 0, out=solution.image)
    hot = np.zeros(block.data.shape, bool)
    hot[spikes] = np.maximum(heights, -heights / 2) > _HOT * model.value_range  # dark specks are common
    return solution.counting(hot_pixels=np.count_nonzero(hot[within(place.kept)]))


def smooth(
    model: Model, estimate: Array, pilot: Array, deviations: Array, steering: Steering, options: SolveOptions
) -> Solution:
    """Smooth the leading channels by TV, steered by the whitened `pilot` and weighted by the noise's deviation."""
    assert model.lam
    weight, count = model.lam * (model.value_range if model.noise_row.counts else 1), len(pilot)
    model = replace(model, noise="gaussian", lam=weight)
    if count < len(estimate):
        model = replace(model, mix=None, rotated=False)
        whole = WholeImage(options.observer, lambda smoothed: np.concatenate([smoothed, estimate[count:]]))
        options = replace(options, observer=whole)
    grid, weighed = model.grid(pilot.shape[1:]), None if model.mix is None else np.eye(3)
    terms = steer(pilot, 1.0, steering, grid, model.mix, options, gain=deviations / weight, pilot_mix=weighed)
    options.share.part(0.4).reach(1)
    problem = build_problem(model, Block(estimate[:count]), terms)
    solution = driver.solve(problem, replace(options.part(0.6), first_proof=_FIRST_PROOF))
    estimate[:count] = solution.image
    return replace(solution, image=estimate)


def _local_mean(image: Array, model: Model, options: SolveOptions) -> Array:
    half = downsample(Block(image))
    quarter = downsample(half)
    mean = blur_whole(quarter.data, _BIAS_WINDOW, model.grid(quarter.shape), options)
    return upsample(upsample(mean, half.shape), image.shape[1:])


def by_channel(brightness: float, chroma: float, channels: int) -> Array:
    """Give each opponent channel its factor, shaped to broadcast over spectra."""
    return np.array([brightness, chroma, chroma] if channels == 3 else [brightness] * channels)[:, None, None]
