"""Estimating a stack's background, the camera's gain and the weight, from the noise and a sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array
from tvcli.core.model import LazyImage, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.estimation.noise.photons import photon_line
from tvcli.estimation.sampling import sample
from tvcli.filters.pyramid import fill_smoothly

# Picked against the truth, on drawn specimens other than those of the published figures.
_WEIGHT, _SNR_POWER = 0.85, 0.2  # lam = _WEIGHT |psf| / (the peak's noise * its SNR^_SNR_POWER)
_HAZE = 4.0  # the background lies below the darkest data by this many times the span of their darkest tenth
_READ_VARIANCE, _LEAST_VARIANCE = 3.0, 0.3  # the background's variance in photons: typical, and least
_LEAST_RISE = 0.1  # the variance's least relative rise from dark to peak, so Gaussian noise has a gain too
_FAINTEST_NOISE = 1e-3  # of the range
_WINDOWS = {2: ((160, 160), 6), 3: ((32, 96, 96), 4)}  # by the number of axes: sides, and count


class Camera(NamedTuple):
    """A sample's variance is gain * (its mean - zero). No part of the specimen is darker than `dark`."""

    gain: float
    zero: float
    dark: float


def fit_camera(
    model: Model, image: LazyImage, line: tuple[float, float, float], offset: float | None
) -> tuple[Camera, float]:
    """Estimate the camera and the weight. `line` is a mean, the noise's variance there, and its slope with the mean."""
    assert model.psf is not None and model.limits and model.floor is not None
    darkest, tenth, peak = _levels(image)
    mean, variance, gain = line
    faintest = _FAINTEST_NOISE * max(peak - darkest, model.value_range)
    variance, height = max(variance, faintest**2), max(peak - darkest, faintest)
    gain = max(gain, _LEAST_RISE * variance / max(height, math.sqrt(variance)))
    zero = mean - variance / gain
    if offset is None:
        # Dark levels that vary are haze and not background, so extrapolate below them.
        dark = max(darkest - _HAZE * (tenth - darkest), min(darkest, zero + _READ_VARIANCE * gain))
        # The sample may have missed the darkest part.
        dark = min(dark, model.limits[0] + 5 * math.sqrt(gain * max(dark - zero, gain)))
    dark = max(dark if offset is None else offset, model.floor)
    zero = min(zero, dark - _LEAST_VARIANCE * gain)
    deviation = math.sqrt((max(peak, dark) - zero) / gain)
    snr = height / (gain * deviation)
    lam = _WEIGHT * float(np.linalg.norm(model.psf)) / (deviation * snr**_SNR_POWER)
    return Camera(gain, zero, dark), lam


def _levels(image: LazyImage) -> tuple[float, float, float]:
    """Find the least, the tenth percentile and the peak of the local means."""

    def means(size: tuple[int, ...]) -> Array:
        parts = [ndimage.uniform_filter(data, size[-data.ndim :])[known] for data, known in windows]
        return np.concatenate(parts) if any(map(len, parts)) else np.zeros(1)

    windows = [
        (
            fill_smoothly(block).data[0],
            np.ones(block.shape, bool) if block.missing is None else ~block.missing,
        )
        for block in sample(image, *_WINDOWS[len(image.shape)])
    ]
    darkest, tenth = np.quantile(means((3, 5, 5)), [0.001, 0.1])
    return float(darkest), float(tenth), float(np.quantile(means((1, 3, 3)), 0.9999))


def noise_line(profile: NoiseProfile) -> tuple[float, float, float]:
    """Fit a line to a profile: a mean, the noise's variance there, and its slope with the mean."""
    gain, zero = photon_line(profile, -1.0, None, None, None)
    if profile.law == "constant" or not gain:
        return profile.mean, profile.sigma**2, 0.0
    return profile.mean, gain * (profile.mean - zero), gain
