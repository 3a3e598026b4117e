"""The noise of each of many bands, and the few spectra that stand above it: a factor analysis of a sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import LazyImage, known_samples
from tvcli.estimation.sampling import spread

# These were picked.
_WINDOWS = {2: ((24, 24), 64), 3: ((4, 16, 16), 36)}  # their sides and count
_EDGE = 1.05  # times the greatest variance that noise alone gives a component, as its level is only estimated
_ROUNDS = 12
_FAINTEST = 1e-5  # of a band's deviation, the least noise that is assumed
_MOST = 0.7  # of the bands: with more components there is little to gain


class Basis(NamedTuple):
    means: Array
    deviations: Array  # of each band's noise
    axes: Array  # (components, bands), orthonormal once the bands are divided by their deviations
    variances: Array  # of the components, falling. Noise alone has 1.
    count: int  # of the components that stand above the noise
    is_few: bool  # they are far fewer than the bands

    def component(self, data: Array, index: int) -> Array:
        """Project (bands, *spatial) on one axis, as (1, *spatial)."""
        weights = self.axes[index] / self.deviations
        return np.einsum("b,b...->...", weights.astype(data.dtype), data)[None] - float(weights @ self.means)


def fit_basis(image: LazyImage, bands: int, level: float | None = None) -> Basis:
    """Fit it to windows of the image, for a stated noise level or a measured one. Bands that are constant there get no part in it."""
    products, sums, pixels, origin = np.zeros((bands, bands)), np.zeros(bands), 0, None
    for window in spread(image.shape, *_WINDOWS[len(image.shape)]):
        samples = known_samples(image[window])
        for start in range(0, samples.shape[1], 1024):
            part = samples[:, start : start + 1024].astype(np.float64)
            origin = part[:, :1] if origin is None else origin  # so that an offset costs no digits
            part = part - origin
            products, sums, pixels = products + part @ part.T, sums + part.sum(axis=1), pixels + part.shape[1]
    means = sums / max(pixels, 1)
    covariance = products / max(pixels, 1) - np.outer(means, means)
    live = np.flatnonzero(np.diag(covariance) > 0)
    if origin is None or len(live) < 2 or pixels < 2 * bands:
        return Basis(means, np.ones(bands), np.eye(bands), np.ones(bands), bands, False)
    sizes = np.sqrt(np.diag(covariance)[live])
    correlation = covariance[np.ix_(live, live)] / np.outer(sizes, sizes) + _FAINTEST**2 * np.eye(len(live))
    # What the other bands cannot predict is a first guess, and a little more than the noise.
    noise = 1 / np.diag(np.linalg.inv(correlation)) * pixels / (pixels - len(live))
    noise = noise if level is None else (level / sizes) ** 2 + _FAINTEST**2
    edge = _EDGE * (1 + math.sqrt(len(live) / pixels)) ** 2
    for left in reversed(range(_ROUNDS if level is None else 1)):
        variances, axes = (
            x[..., ::-1] for x in np.linalg.eigh(correlation / np.sqrt(np.outer(noise, noise)))
        )
        count = int(np.clip(np.count_nonzero(variances > edge), 1, len(live) - 1))
        rest = axes[:, count:] ** 2
        if left:
            noise = np.maximum(noise * (rest @ variances[count:]) / (rest.sum(axis=1) + 1e-12), _FAINTEST**2)
    deviations, all_axes = np.ones(bands), np.zeros((len(live), bands))
    deviations[live], all_axes[:, live] = sizes * np.sqrt(noise), axes.T
    return Basis(means + origin[:, 0], deviations, all_axes, variances, count, count <= _MOST * len(live))
