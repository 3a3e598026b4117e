"""Bringing an image to where its noise has a variance of 1, and back."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.noise_profile import NoiseProfile, Stabiliser


class Stabilised:
    """An image's channels, as they were recorded, with noise of unit variance in `values`.

    A curved transform shifts the mean of the noise. So once there is a pilot, each sample is taken through the
    transform's tangent at the pilot's value. That is linear in the sample, and has no bias whatever the noise's law.
    """

    def __init__(self, samples: Array, profile: NoiseProfile) -> None:
        self._samples, self._curves = samples, []
        self.deviations: Array | float = profile.sigma  # of each sample, in the image's units
        if profile.levels is None or profile.variances is None:
            self.values = np.multiply(samples, 1 / profile.sigma, dtype=np.float32)
        else:
            self._curves = list(map(Stabiliser, profile.levels, profile.variances)) * (
                len(samples) // len(profile.levels)
            )
            self.values = np.stack(
                [curve.forward(plane) for curve, plane in zip(self._curves, samples, strict=True)]
            )

    @property
    def is_curved(self) -> bool:
        return bool(self._curves)

    def linearise(self, pilot: Array) -> None:
        self.deviations = np.empty_like(self.values)
        for channel, curve in enumerate(self._curves):
            point, value, self.deviations[channel] = curve.tangent(pilot[channel])
            self.values[channel] = point + (self._samples[channel] - value) / self.deviations[channel]

    def restore(self, estimate: Array) -> Array:
        """An estimate of `values`, in the image's units."""
        change = estimate - self.values
        change *= self.deviations
        return np.add(change, self._samples, out=change if change.dtype == self._samples.dtype else None)
