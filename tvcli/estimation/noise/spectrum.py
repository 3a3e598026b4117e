"""The noise's spectrum, and how much of the finest detail is grain and not texture.

Noise is the same in the flattest blocks as in the next flattest, and a scene is not. So each band of frequencies
counts as far as it is steady between them. Colour in the detail, a high ISO and a bell-shaped spectrum speak for
grain. Skew, which stars and spots have, speaks against it.
 Where that leaves little, a moderate level is still taken for noise.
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

_BELL = 0.86  # derived: from the mean squared frequencies of bands 0, 2 and 3
# These were picked.
_SHARES = (0.02, 0.1, 0.3)  # of the blocks: the flattest, and two wider choices
_SKEW_SHARE, _DIRECTION_SHARE = 0.08, 0.5
_SCENE_FREE = 1.5  # a band that rises less than this from the flattest blocks shows the noise's direction
_RISE = 2.0  # the most that noise gains from one low band to the next
_LEVEL_TOP = 4.0  # times the usual doubt is needed to dismiss a white floor
_SKEW = 0.55  # at which a band counts by 1 / e
_BELL_RISE = (
    2.0  # the lowest band over a bell through the middle ones: less speaks for grain, more for a scene
)
_FEW = 150  # blocks
_ALIKE = 0.08  # the logarithm of the lowest band's rise at which blocks begin to differ
_TILT = (1.4, 2.1)  # a middle band over the highest: from level to clearly falling
_COARSE = 7.0  # a JPEG with wider steps has rounded faint noise away
_UNEVEN = 1.25  # a spectrum whose bands differ by less is white
_COLOURLESS = 0.1  # of the variance of brightness: a scene's fine detail has less colour than this


class Trust(NamedTuple):
    """A band counts by exp(-doubt). The doubt is the logarithm of its rise to each wider choice, times a weight."""

    near: float
    far: float
    power: float  # to which the doubt is raised
    colour: float  # the doubt falls with this power of the colour in the detail
    moderate: float  # of the range: the deviation up to which doubtful detail is taken for noise
    masking: float  # of the range: the texture that halves its variance
    chroma: float  # times that in colour
    compressed: float  # times that in a JPEG, which flattens the calmest blocks
    usual: float  # how far the level goes from the flattest blocks towards the widest choice


# Fitted by the group "noise" of `python -m benchmarks.fit`, and then adjusted by hand.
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

    step: float = 0.0  # a JPEG's, at low frequencies
    iso: float | None = None

    @property
    def graininess(self) -> float:
        """Picked: the fourth root of the ISO over 400, within three stops."""
        return float(np.clip((self.iso or 400) / 400, 1 / 8, 8)) ** 0.25


class _Evidence(NamedTuple):
    """Each runs from 0 to 1."""

    trust: Array  # that a channel's band is noise
    white: Array  # that its white floor is
    symmetry: float  # 0 for stars and spots
    falling: float  # 1 if the spectrum falls as fast as a scene's
    even_bell: float  # 1 if all blocks are alike, and the spectrum levels off at low frequencies


class Floor(NamedTuple):
    """What the flat blocks hold. Variances are for each channel, and three channels are opponent ones."""

    bands: Array  # (choices of blocks, channels, bands)
    directions: Array  # (channels, 64): each frequency's variance over that of its band
    white: Array  # (channels, 1): where the highest bands level off
    skew: float
    span: float  # the picture's range
    blocks: float  # of independent blocks

    def noise(self, hints: Hints) -> Array:
        """Weigh the evidence, and give the noise's variance in each band."""
        flattest, evidence = self.bands[0], self._evidence(hints)
        steady = flattest * evidence.trust
        # What is sure at one frequency is taken to be there at the lower ones too.
        steady = np.maximum.accumulate(steady[:, ::-1], axis=1)[:, ::-1]
        usual = flattest ** (1 - TRUST.usual) * self.bands[-1] ** TRUST.usual
        sure = steady[0] * evidence.trust[0] ** 3 * evidence.falling
        for band in (1, 0):  # the two lowest bands of brightness hold some scene in any block
            rise = np.clip(usual[0, band + 1] / usual[0, band + 2], 1.05, _RISE)
            usual[0, band] = np.clip(rise * usual[0, band + 1], sure[band], usual[0, band])
        bands = np.minimum(usual, np.maximum(steady, evidence.symmetry * self._moderate(hints)))
        bands = np.maximum(bands, evidence.white * self.white)
        # Where the upper bands are level, whatever stands above the highest is scene, unless it is an even bell.
        top, tilts = bands[:, -1:], bands[:, 2:].max(axis=1, keepdims=True) / bands[:, -1:]
        bands = np.minimum(bands, top * (bands / top) ** np.interp(tilts, _TILT, (evidence.even_bell, 1)))
        even = (np.abs(np.log(bands / top)) < math.log(_UNEVEN)).all(axis=1, keepdims=True)
        return np.where(even, np.minimum(bands[:, 3:].mean(axis=1, keepdims=True), 1.1 * self.white), bands)

    def _evidence(self, hints: Hints) -> _Evidence:
        flattest = self.bands[0]
        rises = np.maximum(np.log(self.bands[1:] / flattest), 0)
        colour = flattest[1:, 1:4].mean() / flattest[0, 1:4].mean() if len(flattest) == 3 else 0.0
        odds = np.clip(colour / _COLOURLESS, 1, 1 / _COLOURLESS) ** TRUST.colour * hints.graininess
        symmetry = math.exp(-(min(self.skew / _SKEW / odds**0.5, 3) ** 4))
        # A scene's power falls at least as fast as the frequency rises, which doubles between these two bands.
        falling = np.clip(np.log2(flattest[0, 2] / flattest[0, 4]), 0, 1) ** 2
        # Grain levels off towards low frequencies, as a bell does, and a scene goes on rising.
        rise = flattest[0, 0] / flattest[0, 2] / max(flattest[0, 2] / flattest[0, 3], 1) ** _BELL
        bell = float(np.clip(rise / _BELL_RISE, 0.5, 1.5)) ** 3
        # Under a level top the noise is white, and no bell above it is grain.
        smeared = np.clip(np.log2(flattest[0, 4] / flattest[0, 5]), 0, 1)
        doubt = (TRUST.near * rises[0] + TRUST.far * rises[1]) * falling / odds * min(bell, 1) ** smeared
        # Where the blocks are few or all alike, their rise says nothing, and only the spectrum can.
        alike = math.exp(-rises[1, 0, 0] / _ALIKE)
        steep = max(alike, math.exp(-self.blocks / _FEW)) * max(bell - 0.5, 0)
        trust = np.exp(-((doubt + steep) ** TRUST.power)) * symmetry
        # Flat blocks hold hardly any of a scene's colour, so that is noise as surely as the fine brightness is.
        trust[1:] = np.maximum(trust[1:], trust[0, 2:4].mean())
        # A level top to the spectrum is itself evidence of noise, and outweighs some doubt.
        white = np.exp(-((doubt[:, -1:] / _LEVEL_TOP) ** TRUST.power))
        return _Evidence(trust, white, symmetry, falling, alike * min(2 - 2 * min(bell, 1), 1))

    def _moderate(self, hints: Hints) -> Array:
        """Give each channel's variance up to which doubtful detail is taken for noise."""
        channels, level = len(self.white), TRUST.moderate * self.span * hints.graininess
        if hints.step:
            level *= TRUST.compressed * min(_COARSE / hints.step, 1) ** 2
        # Texture that is far stronger hides such noise, and would only lose by its removal.
        texture = self.bands[0, 0, 2:4].mean() / (channels * (TRUST.masking * self.span) ** 2 + 1e-30)
        levels = level * np.array([1, TRUST.chroma, TRUST.chroma])[:channels, None]
        return channels * np.square(levels) / (1 + texture**1.5)

    def spectrum(self, bands: Array) -> Array:
        """Spread these bands' variances over the 64 frequencies. That of the mean continues the lowest two."""
        variances = bands[:, BAND] * self.directions ** np.minimum(bands / self.bands[0], 1)[:, BAND]
        variances[:, 0] = bands[:, 0] * np.sqrt(np.maximum(bands[:, 0] / bands[:, 1], 1))
        return variances


def measure_floor(
    coefficients: Array, variances: Array, surround: Array, overlap: float, span: float
) -> Floor:
    """Measure the flat blocks, which the first channel chooses. Each block was divided by the root of its variance."""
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
    # Streaks are strongest where the noise is, which may be far from the flattest blocks.
    directions = _directions(*measured(_DIRECTION_SHARE, variances[:, None]), bands[0])
    return Floor(bands, directions, white[:, None], float(skew), span, len(scores) / overlap)


def _directions(spectrum: Array, error: float, flattest: Array) -> Array:
    """Give each frequency over its band, as far as chance does not explain that and the band holds no scene."""
    bands = spectrum @ BAND_MEANS
    logs = np.log(spectrum / bands[:, BAND])
    spread = np.square(logs[:, BAND > 0]).mean(axis=1, keepdims=True)
    logs *= (
        np.maximum(1 - (2 * error + 0.02) / (spread + 1e-9), 0)
        * np.minimum(_SCENE_FREE * flattest / bands, 1)[:, BAND] ** 2
    )
    return np.exp(logs) / (np.exp(logs) @ BAND_MEANS)[:, BAND]


def _white_floor(bands: Array, error: float) -> Array:
    """Find where the three highest bands level off, by Aitken's extrapolation if they still clearly fall."""
    third, second, last = bands[:, -3:].T
    fall = np.maximum(second - last * (1 + error), 0)
    ratio = np.minimum(fall / np.maximum(third - second, 1e-30), 0.8) * (third > 1.15 * second)
    return np.maximum(
        np.minimum((second + last) / 2, last * (1 + error)) - fall * ratio / (1 - ratio), 0.05 * last
    )


def _between_spots(pixels: Array, white: float, tilt: float) -> float:
    """Lower the white floor to the median of the finest differences, where small spots lie in every block.

    Lone photons leave most differences at 0 too, but their spectrum has no tilt.
    """
    squares = pixels.reshape(-1, SIDE, SIDE)
    sizes = np.abs(np.diff(np.diff(squares, axis=1), axis=2))
    between = 1.3 * (float(np.median(sizes)) / (2 * 0.6745)) ** 2 + 1e-30
    return white * min(between / white, 1) ** np.clip(4 * tilt - 0.8, 0, 1)
