"""Factor analysis of a many-band image: each band's noise, and the principal components that stand above it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import Block, LazyImage
from tvcli.estimation.sampling import spread

# Picked, to keep the fit stable and to use it only where it pays.
_WINDOWS = {2: ((28, 28), 48), 3: ((2, 24, 24), 36)}  # their sides and count
_EDGE = 1.05  # a margin on the Marchenko-Pastur edge, since the noise is only estimated
_ROUNDS = 12  # of refitting the noise and the components in turn
_FAINTEST = 1e-10  # the least noise variance, over the band's variance
_SPATIAL = 1.5  # a band's noise has at most this times the variance that its second differences show
_MOST = 0.7  # components over bands: with more there is little to gain
_GAPS = 0.01  # the greatest share of pixels that may lack some bands
_OWN = 0.9  # a band whose leverage on the components is higher has one to itself


class Basis(NamedTuple):
    """The principal components of the noise-whitened bands."""

    means: Array
    deviations: Array  # of each band's noise
    axes: Array  # (components, bands), orthonormal once the bands are divided by their deviations
    variances: Array  # of the components, falling. Noise alone has 1.
    kept: int  # how many components stand above the noise
    is_few: bool  # whether PCA pays: few components, each shared by many bands, and few gaps

    def whitened(self, data: Array) -> Array:
        """Subtract each band's mean from (bands, *spatial), and divide by its noise."""
        return ((data.T - self.means.astype(data.dtype)) / self.deviations.astype(data.dtype)).T

    def component(self, data: Array, index: int) -> Array:
        """Project (bands, *spatial) on one axis, as (1, *spatial)."""
        weights = self.axes[index] / self.deviations
        return np.einsum("b,b...->...", weights.astype(data.dtype), data)[None] - float(weights @ self.means)

    def rest(self, data: Array, components: list[Array]) -> Array:
        """Give the whitened residual after subtracting these leading components."""
        rest, known = np.ascontiguousarray(self.whitened(data)), np.concatenate(components)
        for plane, weights in zip(rest, self.axes[: len(known)].T.astype(data.dtype), strict=True):
            plane -= np.einsum("k,k...->...", weights, known)
        return rest


def partly_missing(block: Block) -> Mask:
    """Mark the pixels that lack some bands but not all. One that lacks all has the same value in each."""
    return (
        np.zeros(block.shape, bool)
        if block.missing is None
        else block.missing & (np.ptp(block.data, axis=0) > 0)
    )


def _moments(image: LazyImage, bands: int) -> tuple[Array, Array, Array, int]:
    """Give the means, the covariances and their counts, and the count of pixels that lack some bands.

    The covariances are of the samples, and of their second differences over one pixel and over two.
    """
    partial = 0
    products, counts, sums, origin = np.zeros((3, bands, bands)), np.zeros(3), np.zeros(bands), None
    for window in spread(image.shape, *_WINDOWS[len(image.shape)]):
        block = image[window]
        partial += int(partly_missing(block).sum())
        data = block.data if block.missing is None else np.where(block.missing, np.nan, block.data)
        for step in range(3):
            x = data
            for _ in range(2 * bool(step)):
                x = ((x[..., 2 * step :] + x[..., : -2 * step] - 2 * x[..., step:-step]) / 6**0.5).swapaxes(
                    -1, -2
                )
            x = x[:, np.isfinite(x[0])].astype(np.float64)
            if x.size and not step:
                origin = x[:, :1].copy() if origin is None else origin  # so that an offset costs no digits
                x -= origin
                sums += x.sum(axis=1)
            products[step] += x @ x.T
            counts[step] += x.shape[1]
    means, products = sums / max(counts[0], 1), products / np.maximum(counts, 1)[:, None, None]
    products[0] -= np.outer(means, means)
    return means if origin is None else means + origin[:, 0], products, counts, partial


def fit_basis(image: LazyImage, bands: int, level: float | None = None) -> Basis:
    """Fit the components, for a stated noise level or a measured one. Constant bands are left out."""
    means, covariances, counts, partial = _moments(image, bands)
    live = np.flatnonzero(np.diag(covariances[0]) > 0)
    if len(live) < 2 or counts.min() < 3 * bands:
        return Basis(means, np.ones(bands), np.zeros((1, bands)), np.ones(1), 1, False)
    sizes = np.sqrt(np.diag(covariances[0])[live])
    matrices = covariances[:, live][..., live] / np.outer(sizes, sizes) + _FAINTEST * np.eye(len(live))
    # What the other bands cannot predict is noise, unless it is smooth: then it is that band's own scene.
    noise, fine, middle = (
        1 / np.diag(np.linalg.inv(m)) * n / (n - len(live)) for m, n in zip(matrices, counts, strict=True)
    )
    most = _SPATIAL * np.minimum(middle, fine * np.quantile(noise / fine, 0.25))
    noise = np.minimum(noise, most) if level is None else (level / sizes) ** 2 + _FAINTEST
    edge = _EDGE * (1 + math.sqrt(len(live) / counts[0])) ** 2
    for left in reversed(range(_ROUNDS if level is None else 1)):
        variances, axes = (
            x[..., ::-1] for x in np.linalg.eigh(matrices[0] / np.sqrt(np.outer(noise, noise)))
        )
        kept = max(int(np.count_nonzero(variances > edge)), 1)
        rest = axes[:, kept:] ** 2
        if left:  # rescale the noise by the residual variance; a band with no residual keeps its level
            noise = (noise * (rest @ variances[kept:] + 0.05) / (rest.sum(axis=1) + 0.05)).clip(
                _FAINTEST, most
            )
    deviations, all_axes = np.ones(bands), np.zeros((len(live), bands))
    deviations[live], all_axes[:, live] = sizes * np.sqrt(noise), axes.T
    shared = np.count_nonzero(rest.sum(axis=1) < 1 - _OWN) <= max(kept / 2, 2)
    few = shared and kept <= _MOST * len(live) and partial <= _GAPS * counts[0]
    return Basis(means, deviations, all_axes, variances, kept, bool(few))
