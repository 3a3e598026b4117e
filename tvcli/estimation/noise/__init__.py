"""Measuring an image's noise, in the flattest blocks of a bounded sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Block, LazyImage, known_samples
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.operators import mix_channels
from tvcli.estimation.noise.blocks import BAND, FEWEST_BLOCKS, SIDE, Blocks, band_energies, cut_blocks
from tvcli.estimation.noise.curve import Bins, Curve, fit_curve, measure_bins, physical_curve
from tvcli.estimation.noise.spectrum import Spectrum, measure_spectrum
from tvcli.estimation.sampling import sample

_WINDOW_SIDE, _SAMPLED_PIXELS = 112, 640_000
_MOST_WINDOWS = 200
_HARDLY_CLIPPED = 0.02
_FEWEST_DIFFERENCES = 12
_SAME_LEVEL = 1.25  # channels whose variances differ by less are given one
_TELLING = 0.03  # of the usual variance: a bin with less may hold only rounding, which is always white
_WHITE = np.ones(6)
_NYQUIST = [SIDE - 1, SIDE * (SIDE - 1), SIDE * SIDE - 1]

# What the noise may depend on besides the channel: everything, frequency, brightness, or nothing.
Allowed = Literal["any", "constant", "curved", "white"]

DETAIL = "its fine detail could be grain or texture, and was taken for texture"
MOSAIC = "it looks like a colour mosaic, whose noise is best removed after demosaicing"


def sample_planes(image: LazyImage) -> list[Block]:
    area = math.prod(min(side, _WINDOW_SIDE) for side in image.shape[-2:])
    sides = (*[1] * (len(image.shape) - 2), _WINDOW_SIDE, _WINDOW_SIDE)
    return sample(image, sides, min(_SAMPLED_PIXELS // area, _MOST_WINDOWS))


def estimate_noise(
    windows: Sequence[Block], limits: tuple[float, float], allowed: Allowed = "any"
) -> NoiseProfile:
    """Measure the noise of one channel, or of red, green and blue."""
    known = np.concatenate([known_samples(window).ravel() for window in windows])
    mean = float(known.mean(dtype=np.float64)) if known.size else 0.0
    return _estimate(windows, limits, allowed, NoiseProfile(0.0, mean=mean))


def _estimate(
    windows: Sequence[Block], limits: tuple[float, float], allowed: Allowed, plain: NoiseProfile
) -> NoiseProfile:
    if min(windows[0].shape[-2:]) < SIDE:
        return replace(plain, sigma=_level_from_differences(windows))
    blocks, near_flat = cut_blocks(windows, limits)
    if math.prod(windows[0].shape) * len(windows) < 40 * SIDE**2 and not near_flat.any():
        return replace(plain, sigma=_level_from_differences(windows))
    count, blocks = len(blocks), blocks[~near_flat]
    if len(blocks) < FEWEST_BLOCKS:
        return replace(plain, sigma=0.0 if near_flat.any() else _level_from_differences(windows))
    if (level := _level_in_mosaic(blocks)) is not None:
        return replace(plain, sigma=level, doubt=MOSAIC)
    # Clipping narrows noise that is the same everywhere, and the denoiser allows for that itself.
    most = max(_HARDLY_CLIPPED, float(np.quantile(blocks.clipped, 0.2)))
    unclipped = blocks[blocks.clipped <= most]
    profile = _profile(unclipped if len(unclipped) >= FEWEST_BLOCKS else blocks, limits, allowed)
    if not profile.correlated and (profile.law != "constant" or most > 0.3):  # but few photons are often none
        with_dark = blocks[(blocks.clipped <= most) | (blocks.means.mean(axis=0) < sum(limits) / 2)]
        if len(with_dark) > 1.02 * len(unclipped):
            profile = _profile(with_dark, limits, allowed)
    return replace(profile, mean=float(blocks.means.mean()), left_out=1 - len(blocks) / count)


def _level_in_mosaic(blocks: Blocks) -> float | None:
    """A mosaic puts a peak at the highest frequencies, and nothing at the even ones."""
    energies = np.median(np.square(blocks.coefficients[0, :: len(blocks) // 500 + 1]), axis=0)
    even = (np.indices((SIDE, SIDE)) % 2 == 0).all(axis=0).ravel() & (BAND >= 3)
    if len(blocks.coefficients) > 1 or np.count_nonzero(energies[_NYQUIST] > 6 * energies[even].max()) < 1:
        return None
    return math.sqrt(np.quantile(np.square(blocks.coefficients[0][:, even]).mean(axis=1), 0.3))


def _profile(blocks: Blocks, limits: tuple[float, float], allowed: Allowed) -> NoiseProfile:
    """One curve serves all channels, each with a factor of its own. Curve and spectrum depend on each other."""
    means, factors = blocks.means, np.ones((len(blocks.coefficients), 1), np.float32)
    curve = Curve(np.array(limits), np.ones(2), "constant")
    spectrum = _spectrum(blocks, np.ones_like(means), allowed)
    if len(means) > 1 and not spectrum.correlations[0]:
        factors = _channel_factors(blocks)
    flat = blocks
    if allowed in ("any", "curved"):
        bins = _bins(blocks, factors, _WHITE)
        white = bins.matching & (bins.variances > _TELLING * np.median(bins.variances))
        if white.any():  # then the noise is white, and whatever is not lies in other bins
            nearest = np.abs(means.mean(axis=0)[:, None] - bins.means).argmin(axis=1)
            flat = blocks[white[nearest]] if np.count_nonzero(white[nearest]) >= FEWEST_BLOCKS else blocks
        elif spectrum.correlations[0]:
            bins = _bins(blocks, factors, spectrum.bands.mean(axis=0) / spectrum.variances.mean())
        if (white.any() or not spectrum.correlations[0]) and (physical := physical_curve(bins, limits)):
            curve = physical
        elif white.any() or not spectrum.doubtful:  # if even the flattest blocks are texture, so is every bin
            curve = fit_curve(bins, limits)
    if curve.law == "constant" and factors.min() == factors.max():
        if spectrum.correlations[0] and flat is not blocks:
            spectrum = _spectrum(flat, np.ones_like(flat.means), allowed)
        return _with_spectrum(NoiseProfile(1.0), spectrum)
    variances = (factors * curve(means)).astype(np.float32) + 1e-30
    evened = _spectrum(flat, (factors * curve(flat.means)).astype(np.float32) + 1e-30, allowed)
    if (
        evened.correlations[0] < spectrum.correlations[0] - 0.3 and flat is blocks
    ):  # the curve follows texture
        return _with_spectrum(NoiseProfile(1.0), spectrum)
    spectrum = evened
    level = (
        float(spectrum.variances.mean()) if curve.law == "constant" or spectrum.correlations.min() else 1.0
    )
    profile = NoiseProfile(
        math.sqrt(level * variances.mean(dtype=np.float64)),
        np.array([curve.levels] * len(means)),
        level * factors * curve.variances + 1e-30,
        law=curve.law,
    )
    return _with_spectrum(profile, spectrum)


def _channel_factors(blocks: Blocks) -> Array:
    """White noise may be stronger in one channel at every brightness. Blocks are compared at equal brightness."""
    energies, means = band_energies(blocks.coefficients)[..., -2:].mean(axis=-1), blocks.means
    edges = np.quantile(means, np.linspace(0, 1, 9)[1:-1])
    places, rows = np.searchsorted(edges, means), []
    for place in range(len(edges) + 1):
        members = [own[(at == place) & (own > 0)] for own, at in zip(energies, places, strict=True)]
        if min(map(len, members)) >= FEWEST_BLOCKS * blocks.overlap:
            rows.append(np.log([np.quantile(own, 0.3) for own in members]))
    factors = np.exp(np.median([row - row.mean() for row in rows], axis=0)) if rows else np.ones(len(means))
    return (factors if factors.max() > _SAME_LEVEL * factors.min() else np.ones(len(means)))[:, None].astype(
        np.float32
    )


def _bins(blocks: Blocks, factors: Array, shape: Array) -> Bins:
    """Of all the channels' blocks together, or as many of them as one channel has if they lie close."""
    step = len(factors) if blocks.overlap > 1 else 1
    energies = (band_energies(blocks.coefficients) / factors[..., None]).reshape(-1, len(shape))[::step]
    means, surround = blocks.means.ravel()[::step], np.tile(blocks.surround, len(factors))[::step]
    noisy = energies.min(axis=1) > 0
    used = noisy if np.count_nonzero(noisy) >= FEWEST_BLOCKS else slice(None)
    coefficients = blocks.coefficients.reshape(-1, SIDE * SIDE)[::step]
    return measure_bins(
        means[used], coefficients[used], energies[used], surround[used], blocks.overlap, shape
    )


def _spectrum(blocks: Blocks, variances: Array, allowed: Allowed) -> Spectrum:
    coefficients = blocks.coefficients / np.sqrt(variances)[..., None]
    if len(coefficients) == 3:
        coefficients = mix_channels(OPPONENT_BASIS, coefficients)
    contrast = float(
        blocks.means.std(axis=1).mean() / math.sqrt(np.median(variances)) * math.sqrt(len(coefficients))
    )
    return measure_spectrum(
        coefficients,
        blocks.surround / variances.mean(axis=0),
        blocks.overlap,
        contrast,
        allowed in ("white", "curved"),
    )


def _with_spectrum(profile: NoiseProfile, spectrum: Spectrum) -> NoiseProfile:
    """The spectrum's mean goes into the level, unless bins have measured that already."""
    mean = float(spectrum.variances.mean(dtype=np.float64))
    shape = spectrum.variances.reshape(-1, SIDE, SIDE) / mean
    return replace(
        profile,
        sigma=math.sqrt(mean) if profile.levels is None else profile.sigma,
        spectrum=shape if shape.max() > _SAME_LEVEL * shape.min() else None,
        correlation=float(spectrum.correlations[[0, -1]].mean()),
        doubt=DETAIL if spectrum.doubtful else None,
    )


def _level_from_differences(windows: Sequence[Block]) -> float:
    """For a tiny, thin or riddled image: the median size of the second differences."""
    sizes = []
    for window in windows:
        data = window.data if window.missing is None else np.where(window.missing, np.nan, window.data)
        sizes += [np.abs(np.diff(data, 2, axis)).ravel() for axis in range(1, data.ndim)]
    known = np.concatenate(sizes)
    known = known[np.isfinite(known)]
    return float(np.median(known)) / (0.6745 * math.sqrt(6)) if len(known) >= _FEWEST_DIFFERENCES else 0.0
