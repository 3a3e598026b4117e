"""The variance-stabilising transform, which gives noise a variance of 1 at every brightness.

It is the integral of 1 / deviation: Anscombe's transform for photons, and the logarithm for speckle.
"""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.noise_profile import NoiseProfile

_STEPS = 4096  # picked: entries of a look-up table


class _Tangents:
    """The tangents of one channel's transform, at even steps of its argument or of its result."""

    def __init__(self, levels: Array, variances: Array, least: float, of_result: bool) -> None:
        values = np.interp(np.linspace(0, len(levels) - 1, _STEPS), np.arange(len(levels)), levels)
        # As in Anscombe's transform, a lone photon in darkness stands only a few deviations high.
        gain = np.median(np.diff(variances) / np.diff(levels))
        deviations = np.sqrt(np.maximum(np.interp(values, levels, variances), max(gain, 0) ** 2 * least))
        # This is exact where the variance is a straight line.
        results = np.append(0, np.cumsum(2 * np.diff(values) / (deviations[1:] + deviations[:-1])))
        results -= np.interp(np.median(levels), values, results)  # small numbers keep more digits
        keys = results if of_result else values
        edges = np.linspace(keys[0], keys[-1], _STEPS + 1)
        values, results = np.interp(edges, keys, values), np.interp(edges, keys, results)
        slopes = np.diff(results) / np.diff(values)
        self._first, self._density = np.float32(keys[0]), np.float32(_STEPS / (keys[-1] - keys[0]))
        # Slope and intercept are one complex number, so that one look-up gives both.
        self._lines = (slopes + 1j * (results[:-1] - slopes * values[:-1])).astype(np.complex64)

    def apply(self, samples: Array, keys: Array, values: Array, slopes: Array) -> None:
        """Take the samples through the tangents at the keys. Writes the results, and the tangents' slopes."""
        steps = keys - self._first
        steps *= self._density
        lines = self._lines.take(steps.astype(np.intp), mode="clip")
        slopes[...] = lines.real
        np.multiply(samples, slopes, out=values, casting="same_kind")
        values += lines.imag


class Stabiliser:
    """Transforms images whose channels are as they were recorded, not opponent ones.

    A curved transform shifts the mean of the noise. So once there is a pilot, each sample is taken through the
    transform's tangent at the pilot's value. That is linear in the sample, and has no bias whatever the noise's law.
    """

    def __init__(self, profile: NoiseProfile) -> None:
        self._sigma, self._tables = profile.sigma, []
        if profile.levels is not None and profile.variances is not None:
            least = 0.25 * (profile.law == "photon")  # of a photon's variance
            curves = list(zip(profile.levels, profile.variances, strict=True))
            self._tables = [
                [_Tangents(*curve, least, of_result) for curve in curves] for of_result in (False, True)
            ]

    @property
    def is_curved(self) -> bool:
        return bool(self._tables)

    def __call__(self, samples: Array, pilot: Array | None = None) -> tuple[Array, Array]:
        """Give the stabilised samples and the transform's slopes, which are 1 / deviation. The pilot is stabilised."""
        if not self._tables:
            slope = np.full([1] * samples.ndim, 1 / self._sigma, np.float32)
            return np.multiply(samples, slope, dtype=np.float32), slope
        values, slopes = np.empty((2, *samples.shape), np.float32)
        tables = self._tables[pilot is not None]
        for channel, keys in enumerate(samples if pilot is None else pilot):
            tables[channel % len(tables)].apply(samples[channel], keys, values[channel], slopes[channel])
        return values, slopes
