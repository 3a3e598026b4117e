"""What stands above the noise in many bands of residuals: spectra and lines that few pixels have."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array
from tvcli.filters import Workers

_LEAST = 5.0  # picked: deviations, which noise alone reaches once in a million samples
_SIDES = 1, 3, 9  # of the squares whose means are tested; each is three times the last
_PLANE = -2, -1


def _box(x: Array, side: int) -> Array:
    return x if side == 1 else ndimage.uniform_filter(x, side, mode="constant", axes=_PLANE)


class Residuals(NamedTuple):
    """How noise with a variance of 1 looks. The defaults are those of white Gaussian noise."""

    reach: float = _LEAST  # deviations; lone photons reach further
    coarse: float = 1 / 9  # its variance in means of 3 by 3 samples
    fine: float = 8 / 9  # and about those means

    @staticmethod
    def of(sample: Array) -> Residuals:
        means, energy = _box(sample, 3), float(np.mean(sample**2)) + 1e-30
        tails = float(np.quantile(np.abs(sample), 0.997)) / 3
        coarse, fine = (float(np.mean(x**2)) / energy for x in (means, sample - means))
        return Residuals(_LEAST * max(tails, 1), max(coarse, 1 / 9), max(fine, 0.1))

    def keep_noise(self, bands: Array, workers: Workers) -> None:
        """Zero, in place, whatever is too strong for noise: in one band, or in all together."""
        # Photons make the noise differ from place to place. Its finest part shows by how much.
        usual = sum((band - _box(band, 3)) ** 2 for band in bands) / (len(bands) * self.fine)
        usual = np.maximum(ndimage.median_filter(usual, 5, axes=_PLANE), 1)

        def gain(energies: list[Array], least: float) -> Array:
            gains = np.zeros_like(usual)
            for power, (side, energy) in enumerate(zip(_SIDES, energies, strict=True)):
                excess = energy / (usual * (least**2 * self.coarse**power)) - 1
                if excess.max() > 0:
                    np.maximum(
                        gains, ndimage.maximum_filter(2 * excess, min(side, 5), axes=_PLANE), out=gains
                    )
            return np.minimum(gains, 1)

        for band in bands:  # first, so that one strong line does not leave the noise in all the other bands
            workers.check_cancelled()
            band *= 1 - gain([_box(band, side) ** 2 for side in _SIDES], self.reach)
        totals = [np.divide(sum(_box(band, side) ** 2 for band in bands), len(bands)) for side in _SIDES]
        bands *= 1 - gain(totals, 1 + self.reach / math.sqrt(len(bands)))
