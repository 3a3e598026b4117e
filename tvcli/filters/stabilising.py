"""Bringing an image to where its noise has a variance of 1, and back."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.noise_profile import NoiseProfile

_STEPS = 24  # of the table, between two levels


class Stabiliser:
    """For one channel: the integral of 1 / deviation, which gives the noise a variance of 1 at every level.

    For photons this is Anscombe's transform, and for speckle the logarithm.
    """

    def __init__(self, levels: Array, variances: Array) -> None:
        places = np.arange(_STEPS * (len(levels) - 1) + 1) / _STEPS
        knots = np.arange(len(levels))
        self._values = np.interp(places, knots, levels)
        self._deviations = np.sqrt(np.interp(places, knots, variances))
        # This is exact where the variance is a straight line.
        steps = 2 * np.diff(self._values) / (self._deviations[1:] + self._deviations[:-1])
        self._stabilised = np.concatenate([[0.0], np.cumsum(steps)])

    def forward(self, values: Array) -> Array:
        return np.interp(values, self._values, self._stabilised).astype(np.float32)

    def tangent(self, stabilised: Array) -> tuple[Array, Array, Array]:
        """At the nearest point of the transform: its result, its argument, and the deviation there."""
        point = np.clip(stabilised, 0, self._stabilised[-1])
        values, deviations = (np.interp(point, self._stabilised, x) for x in (self._values, self._deviations))
        return point, values, deviations.astype(np.float32)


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
