"""Periodic patterns: peaks in the spectrum that show all over the frame, and the sidebands of a halftone screen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import LazyImage
from tvcli.core.transforms import fast_shape
from tvcli.driver import SolveOptions
from tvcli.estimation.sampling import hann
from tvcli.filters.pyramid import fill_smoothly
from tvcli.methods.artefacts import Fit, Remover, ramp
from tvcli.methods.artefacts.separation import PENALTY, separate
from tvcli.methods.base import Place

# Picked, for speed and safe limits. A bin is one cycle per window.
_WINDOW, _SMALLEST = 512, 24  # pixels a side: of a window, and of the smallest frame that is measured
_FEWEST_CYCLES = 6  # in a window: lower frequencies are left to the scene
_MARGIN = 1 / 3  # of a window: the padding in which the pattern may wrap round freely
_SURE = 60.0  # a peak's power over its surroundings that few clean scenes reach
_STEEPEST = 6.0  # the first guess clips differences at this many times the pattern's rms difference
_NAMED = 3  # periods that the report lists
# Picked, by trials on photographs with drawn patterns. A pair gives the two ends of a soft threshold.
_HEIGHT = (14.0, 28.0)  # a peak's power over its surroundings
_EVERYWHERE = (0.2, 0.4)  # the share of its power that most smaller windows show
_NOTCH, _NOTCH_GAIN = 7, 0.5  # the notch's width in bins, and the factor on the power there
_SKIRT = 0.003  # the share of that power which is spread wider, so that a strong wave may drift
_SIDEBANDS = (1.5, 2.5)  # a peak is modulated by this ratio of the power near it to that further out
_SCREEN_PEAKS = (2.0, 3.5)  # a halftone screen has this many modulated peaks
_SCREEN_HELD = (0.3, 0.5)  # and this share of the high-frequency power in its peaks
_SCREEN_SHARE = (0.15, 0.3)  # and this share of its peaks modulated, over the share of power outside them
_SCREEN_GAIN = 24.0  # the factor on the power between its peaks
_SCREEN_CUT = 1.15  # which applies above this times its frequency


class Prior(NamedTuple):
    """The pattern's measured spectrum, which is the solver's Gaussian prior."""

    spectrum: Array  # the variance at each frequency of a window
    step: float  # the picture's typical pixel difference
    periods: list[float]  # strongest first
    height: float  # of the highest peak over its surroundings


def _spectra(image: LazyImage, shape: Shape, most: int) -> Iterator[tuple[Array, float]]:
    """Yield the power spectra of up to `most` by `most` Hann windows, skipping those that are mostly missing.

    Each comes with its leakage: the share of a peak's power that holes spread to nearby bins, which mimics sidebands.
    """
    starts = (
        np.linspace(0, whole - side, min(most, math.ceil(4 * (whole - side) / side) + 1)).astype(int)
        for whole, side in zip(image.shape, shape, strict=True)
    )
    taper = hann(shape)
    for top, left in itertools.product(*starts):
        block = image[top : top + shape[0], left : left + shape[1]]
        seen = taper if block.missing is None else taper * ~block.missing
        if seen.sum() > 0.1 * taper.sum():
            plane = fill_smoothly(block).data[0]
            low, high = np.quantile(plane[::3, ::3], (0.02, 0.98))
            plane = plane.clip(2 * low - high, 2 * high - low)  # or a few stars would outshine any peak
            plane = (plane - np.average(plane, weights=seen)) * taper / math.sqrt(np.sum(seen**2))
            leaks = np.abs(fft.rfft2(seen)[:8, :8] / seen.sum()) ** 2
            yield np.abs(fft.fft2(plane.astype(np.float32))) ** 2, float(leaks[::-1].diagonal().mean())


def measure_prior(image: LazyImage, least_step: float) -> Prior | None:
    """Find the spectrum's peaks, and give the pattern the power that they hold above their surroundings."""
    shape = tuple(min(side, _WINDOW) for side in image.shape)
    halves = tuple(side // 2 for side in shape)
    if min(shape) < _SMALLEST or not (spectra := list(_spectra(image, shape, 3))):
        return None
    power, leak = (np.mean(each, axis=0) for each in zip(*spectra, strict=True))
    down, across = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij")
    frequency = np.hypot(down, across).clip(1e-9)
    white = power * frequency**2  # whitened, so a scene's is about flat
    floor = ndimage.median_filter(white[::3, ::3], 7, mode="wrap").repeat(3, 0).repeat(3, 1) / math.log(2)
    floor = floor[: shape[0], : shape[1]] + (least_step / (2 * math.pi)) ** 2
    tops = (white == ndimage.maximum_filter(white, 5, mode="wrap")) & (white > _HEIGHT[0] * floor)
    at = np.nonzero(tops & (np.hypot(down * shape[0], across * shape[1]) >= _FEWEST_CYCLES))

    def beside(values: Array, offsets: Array) -> Array:
        """Read on both sides of each peak. An offset is rows + 1j * columns."""
        places = np.rint((at[0] + 1j * at[1])[:, None] + np.multiply.outer((1, -1), np.atleast_2d(offsets)))
        return values[places.real.astype(int) % shape[0], places.imag.astype(int) % shape[1]]

    def around(values: Array, radii: Sequence[int]) -> Array:
        """Give the level that both sides of each peak share, as sidebands are symmetric."""
        ring = np.outer(radii, np.exp(1j * np.linspace(0, np.pi, 12, endpoint=False))).ravel()
        return np.median(beside(values, ring).min(axis=0), axis=-1)

    def spread(values: Array) -> Array:
        plane = np.zeros(shape)
        plane[at] = values
        return ndimage.maximum_filter(plane, _NOTCH, mode="wrap")

    # A straight edge draws a ridge that points at the origin, so a peak must rise above that line too.
    outward = np.exp(1j * np.arctan2(across[at] * shape[1], down[at] * shape[0]))
    ridge = np.sqrt(beside(white, np.outer(outward, range(4, 11))).mean(axis=-1).prod(axis=0))
    ground = np.maximum(floor[at], ridge)
    # A striped shirt has peaks too, but not in most of the smaller windows.
    usual = np.quantile([each for each, _ in _spectra(image, halves, 4)], 0.4, axis=0)
    usual = ndimage.maximum_filter(usual, 3, mode="wrap")
    usual = usual[np.rint(down[at] * halves[0]).astype(int), np.rint(across[at] * halves[1]).astype(int)]
    heights = white[at] / ground
    belief = ramp(heights, *_HEIGHT) * ramp(4 * usual / power[at], *_EVERYWHERE)
    if not belief.any():
        return None

    # The dots of a screen change with the tone, which fills the spectrum from its frequency upwards.
    smooth = ndimage.uniform_filter(white, 3, mode="wrap")
    near, far = around(smooth, (5, 6, 7)) - 2 * leak * white[at], around(smooth, (16, 20, 24))
    modulated = np.sum(belief * ramp(near / (far + 1e-3 * ground), *_SIDEBANDS))
    strong = belief * power[at] * frequency[at]
    lowest = frequency[at][strong > strong.max() / 4].min()
    held = np.sum(power * spread(belief)) / np.sum(power[frequency > lowest / 2])
    screen = ramp(modulated / 2, *_SCREEN_PEAKS) * ramp(held, *_SCREEN_HELD)
    screen *= ramp(modulated / belief.sum() / max(1 - held, 1e-3), *_SCREEN_SHARE)
    between = floor / frequency**2 / (1 + (_SCREEN_CUT * lowest / frequency) ** 8)

    excess = (white - 3 * spread(ground)).clip(0) / np.maximum(frequency, spread(frequency[at])) ** 2
    spectrum = _NOTCH_GAIN * spread(belief) * excess
    spectrum += _SKIRT * ndimage.gaussian_filter(spectrum, 3, mode="wrap")
    spectrum += _SCREEN_GAIN * screen**2 * between
    step = math.pi * math.sqrt(np.median(white[frequency < lowest / 2])) + least_step
    order = np.argsort(-strong)[: np.count_nonzero(strong > strong.max() / 20)]
    periods = dict.fromkeys(float(f"{period:.2g}") for period in 1 / frequency[at][order])
    return Prior(spectrum.astype(np.float32), step, list(periods), np.max(belief * heights))


def solve_pattern(prior: Prior, strength: float, plane: Array, place: Place, options: SolveOptions) -> Array:
    """Solve for the pattern on a padded periodic grid, in which the padding is unknown."""
    shape = fast_shape(tuple(side + int(_MARGIN * min(side, _WINDOW)) for side in plane.shape))
    down, across = np.meshgrid(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]), indexing="ij", sparse=True)
    bins = np.broadcast_arrays(down * len(prior.spectrum), across * prior.spectrum.shape[1])
    variance = ndimage.map_coordinates(prior.spectrum, bins, order=1, mode="grid-wrap")
    laplacian = 4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2
    steepest = _STEEPEST * math.sqrt(np.mean(variance * laplacian)) / prior.step
    variance *= PENALTY * (strength / prior.step) ** 2
    gain = (variance / (1 + variance * laplacian)).astype(np.float32)

    def steps_of(values: Array) -> Array:
        return np.array([np.roll(values, -1, axis) - values for axis in (0, 1)])

    def nearest(steps: Array) -> tuple[Array, Array]:
        pulls = np.roll(steps[0], 1, 0) + np.roll(steps[1], 1, 1) - steps[0] - steps[1]
        pattern = fft.irfft2(gain * fft.rfft2(pulls), shape)
        return pattern, steps_of(pattern)

    picture = slice(len(plane)), slice(plane.shape[1])
    padded = np.full(shape, np.nan, np.float32)
    padded[picture] = plane / prior.step
    steps = steps_of(padded)
    guess = steps.clip(-steepest, steepest)  # or a bright star would ring for many iterations
    return prior.step * separate(steps, guess, nearest, (3, 3), options)[picture]


class Pattern(Remover):
    frame_share = 0.2
    halo = 160  # picked: the notch filter's response is long
    pixel_bytes = 120
    measuring = 160, _WINDOW**2

    def measure(self, image: LazyImage, options: SolveOptions) -> Fit | None:
        prior = measure_prior(image, 1e-4 * self.model.value_range)
        options.share.reach(1)
        if prior is None:
            return None
        part = partial(solve_pattern, prior, self.plan.strength)
        return Fit({"period": prior.periods[:_NAMED]}, part, prior.height > _SURE)

    def finding(self, facts: Mapping[str, list[float]], size: float) -> tuple[str, dict[str, Any]]:
        periods = facts["period"][:_NAMED]
        named = ("periods of " if len(periods) > 1 else "a period of ") + ", ".join(f"{x:g}" for x in periods)
        return f"took out a pattern of {size:.3g} rms, with {named} pixels", {"periods": periods}


METHOD = Pattern
