"""The noise's spectrum, and how much of the finest detail is grain (correlated noise) and not texture.

Noise has the same power in the flattest blocks as in busier ones, and a scene does not. So each frequency band counts
as noise as far as its power is the same in both. Chroma detail, a high ISO and a Gaussian-shaped spectrum are evidence
for grain. Skew, as from stars and spots, is evidence against. Doubtful detail counts as noise up to a moderate level.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.estimation.noise.blocks import (
    BAND,
    BAND_MEANS,
    BASIS,
    FEWEST_BLOCKS,
    HALF,
    SIDE,
    detail,
    flat_weights,
    half_energies,
)

# Picked, to tell grain from texture. `benchmarks.fit` holds these fixed.
_BELL = 0.86  # extrapolates a Gaussian spectrum from bands 2 and 3 to band 0; their frequencies suggest 0.82
_SHARES = (0.02, 0.1, 0.3)  # of the blocks: the flattest, and two wider choices
_SKEW_SHARE, _DIRECTION_SHARE = 0.08, 0.5  # of the blocks, in which skew and anisotropy are measured
_SCENE_FREE = 1.5  # a band's anisotropy counts fully if it has at most this times the flattest blocks' power
_RISE = 2.0  # the greatest ratio of the noise's power in one low band to that in the next higher
_LEVEL_TOP = 4.0  # the doubt about the white floor is divided by this
_SKEW = 0.55  # the skew at which a band's weight falls to 1 / e
_BELL_RISE = 2.0  # band 0 over its Gaussian extrapolation: less suggests grain, more suggests scene
_FEW = 150  # with fewer blocks, comparing flat and busy ones says little
_ALIKE = 0.08  # the log ratio of band 0, busy over flat blocks, below which all blocks are alike
_TILT = (1.4, 2.1)  # a middle band over the highest: from a flat spectrum to a clearly falling one
_COARSE = 7.0  # a JPEG with larger quantisation steps has rounded faint noise away
_UNEVEN = 1.25  # a spectrum whose bands differ by a smaller ratio is white
_SIZEABLE, _NOISIER = 0.08, 4.0  # a share of the blocks, and a ratio of variances that even noise stays under
_SPIKY = 4.0**2  # a block with a sample four deviations out holds a hot pixel or a spot
_MOST_TEXTURE = 12.0  # times the noise
_COLOURLESS = 0.1  # a scene's fine detail has less chroma variance than this, over its luma variance


class Trust(NamedTuple):
    """A band's weight is exp(-doubt^power). The doubt sums its log power ratios, busier blocks over the flattest."""

    near: float  # the weight of the ratio for the second choice of blocks
    far: float  # and for the third
    power: float
    colour: float  # the doubt falls with this power of the colour in the detail
    moderate: float  # of the range: the deviation up to which doubtful detail is taken for noise
    masking: float  # of the range: the texture amplitude that halves that variance
    chroma: float  # the factor on `moderate` for chroma
    compressed: float  # the factor on it for a JPEG, which smooths the flattest blocks
    usual: float  # interpolates the level from the flattest blocks (0) to the widest choice (1)


# Fitted by the group "noise" of `python -m benchmarks.fit`, and then adjusted by trial.
TRUST = Trust(
    near=6.29,
    far=3.08,
    power=2.42,
    colour=0.533,
    moderate=0.0221,
    masking=0.0201,
    chroma=1.14,
    compressed=1.35,
    usual=0.172,
)


class Hints(NamedTuple):
    """What the file says about its noise."""

    step: float = 0.0  # a JPEG's quantisation step at low frequencies
    iso: float | None = None

    @property
    def graininess(self) -> float:
        """Give the prior factor on the noise for this ISO. Picked: (ISO / 400)^(1/4), within three stops."""
        return float(np.clip((self.iso or 400) / 400, 1 / 8, 8)) ** 0.25


class _Evidence(NamedTuple):
    """Scores from 0 to 1 that decide how much detail is noise."""

    trust: Array  # that each band of each channel is noise
    white: Array  # that each channel's white level is noise
    symmetry: float  # 0 for stars and spots
    falling: float  # 1 if the spectrum falls as fast as a scene's
    even_bell: float  # 1 if all blocks are alike, and the spectrum levels off at low frequencies


class Floor(NamedTuple):
    """The power spectrum of the flat blocks, for each channel. Three channels are in the opponent basis."""

    bands: Array  # (choices of blocks, channels, bands)
    directions: Array  # (channels, 64): each frequency's variance over that of its band
    white: Array  # (channels, 1): where the highest bands level off
    noisiest: float  # the variance that the noisiest blocks with a flat spectrum reach, in channel 0
    skew: float
    span: float  # the picture's range
    blocks: float  # the effective count of independent blocks

    def noise(self, hints: Hints) -> Array:
        """Estimate the noise's variance in each channel and band."""
        flattest, evidence = self.bands[0], self._evidence(hints)
        steady = flattest * evidence.trust
        # Noise power is assumed not to rise with frequency.
        steady = np.maximum.accumulate(steady[:, ::-1], axis=1)[:, ::-1]
        usual = flattest ** (1 - TRUST.usual) * self.bands[-1] ** TRUST.usual
        sure = steady[0] * evidence.trust[0] ** 3 * evidence.falling
        for band in (1, 0):  # the two lowest bands of brightness hold some scene in any block
            rise = np.clip(usual[0, band + 1] / usual[0, band + 2], 1.05, _RISE)
            usual[0, band] = np.clip(rise * usual[0, band + 1], sure[band], usual[0, band])
        bands = np.minimum(usual, np.maximum(steady, evidence.symmetry * self._moderate(hints)))
        bands = np.maximum(bands, evidence.white * self.white)
        # If the upper bands are flat, power above the top one is scene, unless it looks like uniform grain.
        top, tilts = bands[:, -1:], bands[:, 2:].max(axis=1, keepdims=True) / bands[:, -1:]
        bands = np.minimum(bands, top * (bands / top) ** np.interp(tilts, _TILT, (evidence.even_bell, 1)))
        even = (np.abs(np.log(bands / top)) < math.log(_UNEVEN)).all(axis=1, keepdims=True)
        return np.where(even, np.minimum(bands[:, 3:].mean(axis=1, keepdims=True), 1.1 * self.white), bands)

    def texture(self, noise: Array, hints: Hints) -> float:
        """Give the flattest blocks' coarse power over that of `noise`, as far as their finer detail counts as noise."""
        surplus = min(self.bands[0, 0, :2].sum() / noise[0, :2].sum(), _MOST_TEXTURE)
        return float(surplus ** self._evidence(hints).trust[0, 2:5].mean())

    def has_noisier_part(self, variance: float) -> bool:
        """Tell whether a sizeable part looks like white noise far above this variance, as in a montage."""
        return self.noisiest > max(_NOISIER * variance, (TRUST.moderate * self.span) ** 2)

    def _evidence(self, hints: Hints) -> _Evidence:
        flattest = self.bands[0]
        rises = np.maximum(np.log(self.bands[1:] / flattest), 0)
        colour = flattest[1:, 1:4].mean() / flattest[0, 1:4].mean() if len(flattest) == 3 else 0.0
        odds = np.clip(colour / _COLOURLESS, 1, 1 / _COLOURLESS) ** TRUST.colour * hints.graininess
        symmetry = math.exp(-(min(self.skew / _SKEW / odds**0.5, 3) ** 4))
        # A scene's power falls at least as fast as the frequency rises, which doubles between these two bands.
        falling = np.clip(np.log2(flattest[0, 2] / flattest[0, 4]), 0, 1) ** 2
        # Grain's spectrum levels off towards low frequencies, like a Gaussian. A scene's goes on rising.
        rise = flattest[0, 0] / flattest[0, 2] / max(flattest[0, 2] / flattest[0, 3], 1) ** _BELL
        bell = float(np.clip(rise / _BELL_RISE, 0.5, 1.5)) ** 3
        # Flat top bands mean white noise, so a Gaussian shape is then no evidence of grain.
        smeared = np.clip(np.log2(flattest[0, 4] / flattest[0, 5]), 0, 1)
        doubt = (TRUST.near * rises[0] + TRUST.far * rises[1]) * falling / odds * min(bell, 1) ** smeared
        # If the blocks are few or all alike, only the spectrum's shape can reveal a scene.
        alike = math.exp(-rises[1, 0, 0] / _ALIKE)
        steep = max(alike, math.exp(-self.blocks / _FEW)) * max(bell - 0.5, 0)
        trust = np.exp(-((doubt + steep) ** TRUST.power)) * symmetry
        # Flat blocks hold little of a scene's chroma, so trust it at least as much as the middle luma bands.
        trust[1:] = np.maximum(trust[1:], trust[0, 2:4].mean())
        # Flat top bands are themselves evidence of noise, so the white level is doubted less.
        white = np.exp(-((doubt[:, -1:] / _LEVEL_TOP) ** TRUST.power))
        return _Evidence(trust, white, symmetry, falling, alike * min(2 - 2 * min(bell, 1), 1))

    def _moderate(self, hints: Hints) -> Array:
        """Give each channel's variance up to which doubtful detail is taken for noise."""
        channels, level = len(self.white), TRUST.moderate * self.span * hints.graininess
        if hints.step:
            level *= TRUST.compressed * min(_COARSE / hints.step, 1) ** 2
        # Much stronger texture masks such noise, and denoising would only harm it.
        texture = self.bands[0, 0, 2:4].mean() / (channels * (TRUST.masking * self.span) ** 2 + 1e-30)
        levels = level * np.array([1, TRUST.chroma, TRUST.chroma])[:channels, None]
        return channels * np.square(levels) / (1 + texture**1.5)

    def spectrum(self, bands: Array) -> Array:
        """Expand band variances to the 64 DCT frequencies. The DC term is extrapolated from the lowest two bands."""
        variances = bands[:, BAND] * self.directions ** np.minimum(bands / self.bands[0], 1)[:, BAND]
        variances[:, 0] = bands[:, 0] * np.sqrt(np.maximum(bands[:, 0] / bands[:, 1], 1))
        return variances


def measure_floor(
    coefficients: Array, variances: Array, surround: Array, overlap: float, span: float
) -> Floor:
    """Measure the spectra of the blocks that are flattest in channel 0. They come divided by sqrt(variances)."""
    squares, energies = np.square(coefficients), half_energies(coefficients[0])
    least = 1e-6 * float(np.median(energies.max(axis=(1, 2)))) + 1e-30

    def measured(share: float, importance: Array | float = 1.0) -> tuple[Array, float]:
        weights = (
            flat_weights(scores, share, FEWEST_BLOCKS * overlap * math.sqrt(share / _SHARES[0])) * importance
        )
        weights /= weights.sum(axis=0)
        spectrum = (weights.T @ squares)[:, HALF, np.arange(SIDE * SIDE)] + least
        return spectrum, float(np.square(weights).sum() * overlap)  # each frequency's squared relative error

    scores = detail(energies, surround, np.median(energies.sum(axis=1), axis=0) + least)
    scores = detail(energies, surround, measured(_SHARES[0])[0][0] @ BAND_MEANS)
    spectra, errors = zip(*map(measured, _SHARES), strict=True)
    bands = np.array(spectra) @ BAND_MEANS
    count = round(max(_SKEW_SHARE * len(scores), FEWEST_BLOCKS * overlap))
    flat = coefficients[0, np.argsort(scores.prod(axis=1, dtype=float))[:count]]
    pixels = ((flat * (BAND > 0)) @ BASIS).astype(float)
    skew = abs(np.mean(pixels * pixels * pixels)) / (np.mean(pixels * pixels) ** 1.5 + 1e-90)
    white = _white_floor(bands[0], math.sqrt(errors[0] / 8))
    white[0] = _between_spots(
        flat @ BASIS, white[0], math.log(bands[0, 0, 2:4].mean() / bands[0, 0, 4:].mean())
    )
    # Anisotropy shows best where the noise is strongest, so weight the blocks by their variance.
    directions = _directions(*measured(_DIRECTION_SHARE, variances[:, None]), bands[0])
    noisiest = _noisiest_white(coefficients[0, :: len(scores) // 1500 + 1])
    return Floor(bands, directions, white[:, None], noisiest, float(skew), span, len(scores) / overlap)


def _noisiest_white(coefficients: Array) -> float:
    """Give the variance that a sizeable share of the blocks exceed while they look like white Gaussian noise."""
    energies, squares = np.square(coefficients) @ BAND_MEANS, np.square((coefficients * (BAND > 2)) @ BASIS)
    top = energies[:, 4:].mean(axis=1)
    like_noise = (energies[:, 3] < _TILT[0] * top) & (squares.max(axis=1) < _SPIKY * squares.mean(axis=1))
    return float(np.quantile(top * like_noise, 1 - _SIZEABLE))


def _directions(spectrum: Array, error: float, flattest: Array) -> Array:
    """Measure anisotropy: each frequency's power over its band's, shrunk to 1 where chance or scene may cause it."""
    bands = spectrum @ BAND_MEANS
    logs = np.log(spectrum / bands[:, BAND])
    spread = np.square(logs[:, BAND > 0]).mean(axis=1, keepdims=True)
    logs *= (
        np.maximum(1 - (2 * error + 0.02) / (spread + 1e-9), 0)
        * np.minimum(_SCENE_FREE * flattest / bands, 1)[:, BAND] ** 2
    )
    return np.exp(logs) / (np.exp(logs) @ BAND_MEANS)[:, BAND]


def _white_floor(bands: Array, error: float) -> Array:
    """Estimate the white level from the three highest bands, by Aitken's extrapolation if they still fall."""
    third, second, last = bands[:, -3:].T
    fall = np.maximum(second - last * (1 + error), 0)
    ratio = np.minimum(fall / np.maximum(third - second, 1e-30), 0.8) * (third > 1.15 * second)
    return np.maximum(
        np.minimum((second + last) / 2, last * (1 + error)) - fall * ratio / (1 - ratio), 0.05 * last
    )


def _between_spots(pixels: Array, white: float, tilt: float) -> float:
    """Cap the white level by a median estimate from mixed differences, which small spots in every block do not bias.

    It applies only if the spectrum falls (`tilt`), since sparse photons also leave most differences at 0.
    """
    squares = pixels.reshape(-1, SIDE, SIDE)
    sizes = np.abs(np.diff(np.diff(squares, axis=1), axis=2))
    between = 1.3 * (float(np.median(sizes)) / (2 * 0.6745)) ** 2 + 1e-30
    return white * min(between / white, 1) ** np.clip(4 * tilt - 0.8, 0, 1)
