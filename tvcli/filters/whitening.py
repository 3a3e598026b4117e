"""Bringing an image's noise to a variance of 1, at every brightness and in every opponent colour."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.operators import mix_channels
from tvcli.filters import Workers
from tvcli.filters.collaborative import FREQUENCY
from tvcli.filters.gaussian import by_strips
from tvcli.filters.stabilising import Stabiliser


class Whitening:
    """Takes an image to where its noise has a variance of 1 at middle frequencies, in opponent colours."""

    def __init__(self, profile: NoiseProfile, channels: int, workers: Workers) -> None:
        spectrum = np.ones((channels, *FREQUENCY.shape)) if profile.spectrum is None else profile.spectrum
        levels = np.sqrt(spectrum[:, (FREQUENCY > 1) & (FREQUENCY < 4)].mean(axis=1))
        levels = np.maximum(levels, levels.max() / 4)
        self.level, self.spectrum = float(levels[0]), spectrum / np.square(levels)[:, None, None]
        self.stabiliser, self._workers = Stabiliser(profile), workers
        self._mix = (OPPONENT_BASIS if channels == 3 else np.eye(channels)) / levels[:, None]
        self._unmix = np.linalg.inv(self._mix)

    def forward(self, samples: Array, pilot: Array | None = None) -> tuple[Array, Array]:
        """Whiten unrotated samples, and return the slopes too. A whitened pilot linearises the transform."""

        def work(part: Array, *near: Array) -> list[Array]:
            values, slopes = self.stabiliser(part, *map(self.unmixed, near))
            return [mix_channels(self._mix, values), np.broadcast_to(slopes, values.shape)]

        noisy, slopes = by_strips(work, [samples] if pilot is None else [samples, pilot], self._workers)
        return noisy, slopes

    def unmixed(self, image: Array) -> Array:
        return mix_channels(self._unmix, image)

    def restore(self, estimate: Array, noisy: Array, samples: Array, slopes: Array) -> Array:
        """Bring an estimate of `noisy` back to the units of the samples."""

        def work(new: Array, old: Array, part: Array, slope: Array) -> list[Array]:
            return [part + self.unmixed(new - old) / slope]

        return by_strips(work, [estimate, noisy, samples, slopes], self._workers)[0]
