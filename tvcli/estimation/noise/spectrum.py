"""The noise's spectrum: white, or correlated as far as it can be told from fine detail."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.estimation.noise.blocks import BAND, FREQUENCY, band_energies, flat_bands, moments

# Each pair runs from no trust to full trust.
_TILT = (1.5, 2.6)  # the middle frequencies' variance over the highest's
# How much further the lowest band rises than a bell through the middle ones: noise levels off, and a scene does not.
_RISE_IF_FAINT, _RISE_IF_STRONG = (4.2, 3.0), (2.4, 1.8)
_FAINT = (0.5, 0.12)  # the deviation over the image's
_MOST_SMOOTHED = 3.0
_RISING = (1.3, 1.8)
_BROAD = (0.6, 0.8)
_BUSY, _SAME = (2.0, 3.0), (1.6, 1.3)  # busier blocks over the flattest, in the lowest band and the highest
_SKEW = (0.8, 0.45)  # stars and spots are all brighter than their ground
_HEAVY_TAILS, _LIGHT_TAILS = (6.2, 5.0), (2.2, 2.6)  # the kurtosis: edges raise it, and print lowers it


class Spectrum(NamedTuple):
    variances: Array  # (channels, 64)
    correlations: Array  # for each channel, from 0 for white to 1
    doubtful: bool  # the flattest blocks hold much more than was counted

    @property
    def bands(self) -> Array:
        return band_energies(np.sqrt(self.variances))


def ramp(x: float, none: float, full: float) -> float:
    """0 at `none`, 1 at `full`, and straight between."""
    return min(max((x - none) / (full - none), 0.0), 1.0)


def measure_spectrum(
    coefficients: Array, surround: Array, overlap: float, contrast: float, white: bool
) -> Spectrum:
    """The first channel is brightness. `contrast` is the deviation of the blocks' means."""
    energies = band_energies(coefficients)
    bands, chosen = flat_bands(energies, surround, overlap)
    bands = bands + 1e-6 * bands.max() + 1e-30
    floor = _white_floor(bands, math.sqrt(overlap / np.count_nonzero(chosen[:, -1])))
    tilt = float(bands[0, 2] / bands[0, 4:].mean())
    trust = 0.0 if white else _looks_like_noise(coefficients[0, chosen[:, 2]], bands[0], contrast)
    # No scene holds as much just below the highest band as at middle frequencies. Tomography's noise does.
    even = (
        0.0 if white else max(_is_everywhere(energies[0], bands[0]), ramp(bands[0, 4] / bands[0, 2], *_BROAD))
    )
    # A camera leaves colour noise in blotches even where its brightness noise is white.
    middle = np.array([bands[0, 2], *bands[1:, 1]])
    bell = np.minimum(bands, _bell(bands))
    correlations = np.maximum(
        trust * np.interp(middle / bands[:, 4:].mean(axis=1), _TILT, (0, 1)),
        even * np.interp(bell[:, 2:].max(axis=1) / bands[:, -1], _TILT, (0, 1)),
    )
    if (
        not correlations[0] and bands[0, -2] > 1.3 * bands[0, -1]
    ):  # detail reaches the highest band, but hardly its far corner
        corner = coefficients[:, chosen[:, -1]][..., FREQUENCY > 8.4]
        floor = np.minimum(floor, np.square(corner).mean(axis=(1, 2)) + 1e-30)
    floor *= (bands[:, -2:].mean(axis=1) / floor) ** max(
        trust, even
    )  # what looks like noise needs no extrapolating
    # No scene leaves less at middle frequencies than at the highest. Sharpening does.
    rising = np.interp(bands[:, 4:].mean(axis=1) / bands[:, 1:3].min(axis=1), _RISING, (0, 1)) * (not white)
    shares = np.maximum(correlations, rising)[:, None]
    measured = _by_frequency(coefficients, chosen, bands) * (bell / bands)[:, BAND.clip(0)] ** (1 - trust)
    variances = floor[:, None] ** (1 - shares) * measured**shares
    if len(bands) == 3:
        variances *= _smoothed_away(energies[0, :, -1] / bands[0, -1]) ** correlations.min()
    return Spectrum(
        variances, correlations, not white and tilt > _TILT[1] and trust < 0.5 and correlations[0] < 0.5
    )


def _is_everywhere(energies: Array, flattest: Array) -> float:
    """From 0 to 1. A scene's finest detail goes with its coarser detail, but noise is the same in busy blocks."""
    order = np.argsort(energies[:, 0])
    busier = np.median(energies[order[len(order) // 2 : len(order) * 7 // 8 + 1]], axis=0) / flattest
    return ramp(busier[0], *_BUSY) * ramp(busier[-2:].max(), *_SAME)


def _bell(bands: Array) -> Array:
    """The Gaussian spectrum through the two highest bands, with some slack."""
    squares = band_energies(FREQUENCY)
    decay = np.log(np.maximum(bands[:, -2:-1] / bands[:, -1:], 1)) / (squares[-1] - squares[-2])
    return (
        1.1 * bands[:, -2:].max(axis=1, keepdims=True) * np.exp(decay * np.maximum(squares[-2] - squares, 0))
    )


def _smoothed_away(finest: Array) -> float:
    """How much more noise a camera leaves in a usual block than in the flattest, which it smooths most.

    Its lens passes little of the finest band, so that band tells. Where it tells of far more, it holds detail.
    """
    usual = float(np.median(finest))
    return float(np.interp(usual, (1, _MOST_SMOOTHED, 3 * _MOST_SMOOTHED), (1, _MOST_SMOOTHED, 1)))


def _white_floor(bands: Array, error: float) -> Array:
    """Where the three highest bands level off, by Aitken's extrapolation if they still clearly fall."""
    third, second, last = bands[:, -3:].T
    fall = np.maximum(second - last * (1 + error), 0)
    ratio = np.minimum(fall / np.maximum(third - second, 1e-30), 0.6) * (third > 1.2 * second)
    return np.maximum(
        np.minimum((second + last) / 2, last * (1 + error)) - fall * ratio / (1 - ratio), 0.05 * last
    )


def _looks_like_noise(flat: Array, bands: Array, contrast: float) -> float:
    """From 0 to 1, for the flattest blocks' coefficients. The limits were picked by hand."""
    skew, kurtosis = moments(flat)
    rise = bands[0] / bands[2] / max(bands[2] / bands[3], 1) ** 0.86
    faint = ramp(math.sqrt(bands[2]) / (contrast + 1e-30), *_FAINT)
    limits = faint * np.array(_RISE_IF_FAINT) + (1 - faint) * np.array(_RISE_IF_STRONG)
    gaussian = ramp(skew, *_SKEW) * ramp(kurtosis, *_HEAVY_TAILS) * ramp(kurtosis, *_LIGHT_TAILS)
    return float(ramp(rise, *limits) * gaussian)


def _by_frequency(coefficients: Array, chosen: Array, bands: Array) -> Array:
    """The lowest bands always hold some scene, so they rise no faster than a bell through the higher ones would."""
    used = chosen[:, BAND].astype(np.float32)
    variances = np.einsum("cnf,nf->cf", np.square(coefficients), used) / used.sum(axis=0)
    capped, slack = bands.copy(), np.array([1.0] + [2.0] * (len(bands) - 1))
    for band in (1, 0):
        rise = np.maximum((capped[:, band + 1] / capped[:, band + 2]) ** 0.6, 1.3)
        capped[:, band] = np.minimum(bands[:, band], slack * rise * capped[:, band + 1])
    variances = np.maximum(variances / bands[:, BAND], 0.02) * capped[:, BAND]
    variances[:, 0] = capped[:, 0] * np.sqrt(np.maximum(capped[:, 0] / capped[:, 1], 1))
    return variances
