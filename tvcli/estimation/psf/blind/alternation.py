"""One coarse-to-fine estimate of a kernel, by alternating it with a cartoon of the sharp image.

The cartoon minimises |k * u - y|^2 + lam count(gradient != 0), as in Xu, Zheng and Jia, "Unnatural L0 sparse
representation for natural image deblurring" (2013).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from tvcli.core.arrays import Array
from tvcli.core.psf import centred_crop, wrapped
from tvcli.core.transforms import fast_shape

# Picked, for images with values from 0 to 0.85.
_ROUNDS = 5  # at each level
_COARSEST = (5, 3)  # the kernel's width, in a lenient estimate and a strict one
_FIRST_LAM, _LAST_LAM = 6e-3, 1e-3  # the L0 weight falls between these, from coarse to fine
# Schedules for `refined`. A motion blur starts high, in place of the coarse levels. A light's trail is nearly right.
FROM_STREAK, FROM_TRAIL = np.geomspace(1.6e-2, _LAST_LAM, 10).tolist(), [2e-3] * _ROUNDS
_ROOM = 7  # pixels by which a kernel may grow on each side while it is refined
_FAINT = (0.02, 0.1)  # of the peak: what counts as a gap, in a lenient estimate and a strict one
_FISTA_STEPS = 20
_RIDGE, _SPARSITY, _SPARSE_WIDTH = 4.6e-4, 0.006, 31  # L2 and L1 weights; L1 eases beyond this width
_GAP, _APART = 5, 0.15  # a part this many pixels away is dropped if under this share of the main one
_ISLAND = 0.01  # of the kernel's mass: smaller connected components are dropped


class Blurred:
    """An image inside a periodic grid, whose padding follows the latest estimate so that the border does not ring."""

    def __init__(self, image: Array, width: int) -> None:
        self.shape, self.inside = (
            fast_shape(tuple(side + width for side in image.shape)),
            tuple(map(slice, image.shape)),
        )
        self.image, padded = image, image
        for axis, size in enumerate(self.shape):
            ends = padded.take([-1], axis), padded.take([0], axis)
            ramp = np.expand_dims(
                np.linspace(0, 1, size - padded.shape[axis] + 2, dtype=np.float32)[1:-1], 1 - axis
            )
            padded = np.concatenate([padded, ends[0] + ramp * (ends[1] - ends[0])], axis)
        self.padded = padded
        angles = np.ix_(fft.fftfreq(self.shape[0]), fft.rfftfreq(self.shape[1]))
        self._laplacian = np.float32(sum(4 * np.sin(np.pi * angle) ** 2 for angle in angles))

    def cartoon(self, kernel: Array, lam: float) -> tuple[Array, Array]:
        """Solve for the L0 cartoon by half-quadratic splitting. Returns it and its blurred copy."""
        response = fft.rfft2(wrapped(kernel, self.shape).astype(np.float32))
        data, power = response.conj() * fft.rfft2(self.padded), np.square(np.abs(response))
        cartoon, beta = self.padded, 2 * lam
        while beta < 10:
            down, across = gradient(cartoon)
            kept = down * down + across * across >= lam / beta
            down *= kept
            across *= kept
            divergence = np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across
            spectrum = (data + beta * fft.rfft2(divergence)) * (1 / (power + beta * self._laplacian))
            cartoon, beta = fft.irfft2(spectrum, self.shape), 3 * beta
        predicted = fft.irfft2(spectrum * response, self.shape)
        self.padded = predicted.copy()
        self.padded[self.inside] = self.image
        return cartoon, predicted


def gradient(image: Array) -> tuple[Array, Array]:
    """Give periodic forward differences, down and across."""
    return np.roll(image, -1, 0) - image, np.roll(image, -1, 1) - image


def _around_origin(spectrum: Array, shape: tuple[int, ...], width: int) -> Array:
    offsets = np.arange(width) - width // 2
    return fft.irfft2(spectrum, shape)[np.ix_(offsets, offsets)]


def estimate_kernel(
    image: Array, usable: Array, width: int, strict: bool, check_cancelled: Callable[[], None]
) -> Array:
    """Estimate a square kernel of this odd width, starting from a point. Only `usable` pixels count.

    If `strict`, thin lines are masked too, since they mislead about a wider blur, and faint taps are pruned sooner.
    """
    levels = max(round(2 * math.log2(width / _COARSEST[strict])), 0) + 1
    lams = np.geomspace(_FIRST_LAM, _LAST_LAM, levels * _ROUNDS).reshape(levels, -1).tolist()
    kernel = np.outer(*[np.exp(-2.0 * np.arange(-2, 3) ** 2)] * 2)
    for count, own in enumerate(lams):
        scale = 2 ** ((count + 1 - levels) / 2)
        kernel = _enlarged(kernel, 2 * math.ceil((width * scale - 1) / 2) + 1, math.sqrt(2) if count else 1)
        trusted = _reduced(usable.astype(np.float32), scale) > 0.9
        kernel = _alternated(_reduced(image, scale), trusted, kernel, own, strict, check_cancelled)
    return kernel


def refined(
    image: Array,
    usable: Array,
    start: Array,
    lams: list[float],
    widest: int,
    check_cancelled: Callable[[], None],
) -> Array:
    """Improve a rough kernel, at full size only."""
    width = min(max(start.shape) + 2 * _ROOM | 1, widest)
    kernel = centred_crop(np.pad(start, width), (width, width)).astype(np.float32) + 1e-9
    return _alternated(image, usable, kernel / kernel.sum(), lams, True, check_cancelled)


def _alternated(
    image: Array, usable: Array, kernel: Array, lams: list[float], strict: bool, check: Callable[[], None]
) -> Array:
    """Update the cartoon and then the kernel, once for each weight."""
    blurred = Blurred(image, len(kernel))
    trusted = np.zeros(blurred.shape, np.float32)
    trusted[blurred.inside] = usable
    for lam in lams:
        check()
        cartoon, _ = blurred.cartoon(kernel, lam)
        kernel = _tidied(_fitted(kernel, cartoon, blurred, trusted, strict), _FAINT[strict])
    return kernel


def _reduced(image: Array, scale: float) -> Array:
    if scale == 1:
        return image
    smooth = ndimage.gaussian_filter(image, 0.4 * math.sqrt(scale**-2 - 1))
    shape = tuple(max(round(scale * side), 2) for side in image.shape)
    return ndimage.affine_transform(
        smooth, [1 / scale] * 2, (1 / scale - 1) / 2, shape, order=1, mode="nearest"
    )


def _enlarged(kernel: Array, width: int, factor: float) -> Array:
    offset = len(kernel) // 2 - width // 2 / factor
    larger = ndimage.affine_transform(
        kernel, [1 / factor] * 2, offset, (width, width), order=1, mode="grid-constant"
    )
    return (larger / larger.sum()).astype(np.float32)


def _fitted(kernel: Array, cartoon: Array, blurred: Blurred, trusted: Array, strict: bool) -> Array:
    """Fit the non-negative kernel that blurs the cartoon's gradient into the image's, by FISTA."""
    edges, width = gradient(cartoon), len(kernel)
    if strict:
        net = np.hypot(*(ndimage.uniform_filter(part, 5, mode="wrap") for part in edges))
        trusted = trusted * (net > 0.3 * (ndimage.uniform_filter(np.hypot(*edges), 5, mode="wrap") + 0.01))
    sharp = [fft.rfft2(part * trusted) for part in edges]
    seen = [fft.rfft2(part) for part in gradient(blurred.padded)]
    # Masked edges still blur into the trusted ones.
    every = [fft.rfft2(part) for part in edges] if strict else sharp
    correlation = _around_origin((np.conj(sharp) * every).real.sum(axis=0), blurred.shape, 2 * width - 1)
    target = _around_origin((np.conj(sharp) * seen).sum(axis=0), blurred.shape, width)
    energy = float(correlation[width - 1, width - 1])
    if energy <= 0:
        return kernel
    # Reweighted L1 keeps the kernel compact. It is weaker for wide kernels, whose taps are fainter.
    near = ndimage.gaussian_filter(kernel, 1)
    spared = min(_SPARSE_WIDTH / width, 1) ** (1 if strict else 2)
    target -= _SPARSITY * spared * energy * 0.05 / (0.05 + near / near.max())
    correlation[width - 1, width - 1] += _RIDGE * blurred.image.size
    shape = fast_shape(correlation.shape)
    normal = fft.rfft2(wrapped(correlation, shape).astype(np.float32)).real
    step, previous, extrapolated = 1 / float(np.abs(normal).max()), kernel, kernel
    for count in range(_FISTA_STEPS):
        slope = fft.irfft2(normal * fft.rfft2(extrapolated, shape), shape)[:width, :width] - target
        latest = np.maximum(extrapolated - step * slope, 0)
        extrapolated, previous = latest + count / (count + 3) * (latest - previous), latest
    return previous if previous.any() else kernel


def _tidied(kernel: Array, faint: float) -> Array:
    """Remove specks, centre the kernel by whole pixels, and normalise it."""
    labels, _ = ndimage.label(kernel > 0, np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), kernel.ravel())
    kernel = kernel * (masses >= min(_ISLAND * masses.sum(), masses.max()))[labels]
    # A camera's path is connected, so distant taps come from the scene.
    labels, _ = ndimage.label(ndimage.maximum_filter(kernel > faint * kernel.max(), _GAP))
    masses = np.bincount(labels.ravel(), kernel.ravel())
    kernel = kernel * ~np.isin(labels, 1 + np.flatnonzero(masses[1:] < _APART * masses.max()))
    strong = np.argwhere(kernel > 0.1 * kernel.max())
    centre = (np.array(ndimage.center_of_mass(kernel)) + (strong.min(axis=0) + strong.max(axis=0)) / 2) / 2
    kernel = ndimage.shift(kernel, np.rint(len(kernel) // 2 - centre), order=0)
    return kernel / kernel.sum()
