"""The energy of a fluorescence stack: photon noise, an unknown border, and rounded TV of two orders.

In photons, with y the data, b the background, u >= 0 the light above it and m = h * u + b:

    sum over the frame of (m - y log m) + lam sum of [sqrt(|Du|^2 + t^2) + sqrt(|D^2 u|^2 + t^2) - 2 t]

The rounding t = 0.1 u + 0.5 sqrt(b) grows with u, so bright peaks are not flattened. A stack adds lam |r| / 2,
also rounded, where r measures the jump in brightness across the frame's border: see `BorderJump`. It is convex.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import fft

from tvcli.core.arrays import Array, Mask, Shape, along, dot, total
from tvcli.core.psf import wrapped
from tvcli.core.transforms import fast_shape
from tvcli.records import record

# Picked against the truth, on drawn specimens other than those of the published figures.
_ROUNDING_PER_LIGHT, _ROUNDING_PER_NOISE = 0.1, 0.5
_JUMP_WEIGHT = 0.5  # times lam. More takes flux from specimens that do end at the border.
_BORDER_DEPTH = 1 / 6  # of the padding: the layer inside the frame whose brightness is taken to continue
_JUMP_ROUNDING = 0.02  # of the frame's light
_HELD_LIGHT = 0.8  # each axis is padded by the width that holds this share of the PSF
_LEAST_PADDING = (6, 12, 12)  # voxels in Z, Y and X
_RIM = 2  # voxels beyond the frame that the regulariser covers. Further out, only their mean is held.
_CHUNK = 1 << 14  # voxels whose differences fit in the cache


def padding(psf: Array, frame: Shape) -> Shape:
    """Give the number of unknown voxels to add to each axis, for light from outside the frame."""
    widths = []
    for axis, least in enumerate(_LEAST_PADDING[-psf.ndim :]):
        light = np.cumsum(np.abs(psf).sum(axis=tuple({*range(psf.ndim)} - {axis})))
        first, last = np.searchsorted(light, light[-1] * (0.5 + np.array([-0.5, 0.5]) * _HELD_LIGHT))
        centre = len(light) // 2
        widths.append(max(min(2 * int(max(centre - first, last - centre)), frame[axis]), least))
    return tuple(widths)


def padded_shape(frame: Shape, widths: Shape) -> Shape:
    return fast_shape(tuple(side + width for side, width in zip(frame, widths, strict=True)))


class PaddedBlur:
    """FFT convolution on a padded periodic grid, cropped to the frame. It skips transforms of what is cropped."""

    def __init__(self, psf: Array, frame: Shape, threads: int = 1) -> None:
        self.frame, self.shape, self._threads = frame, padded_shape(frame, padding(psf, frame)), threads
        self.inside = tuple(slice(_RIM, _RIM + side) for side in frame)
        kernel = wrapped(psf, self.shape, tuple(side // 2 + _RIM for side in psf.shape))
        self._response = fft.rfftn(kernel.astype(np.float32))
        self._conjugate = self._response.conj()

    def apply(self, x: Array) -> Array:
        return self._filter(x, self._response, self.frame)

    def adjoint(self, y: Array) -> Array:
        return self._filter(y, self._conjugate, self.shape)

    def _filter(self, x: Array, response: Array, shape: Shape) -> Array:
        x = fft.rfft(x, self.shape[-1], workers=self._threads)
        for axis in reversed(range(x.ndim - 1)):
            x = fft.fft(x, self.shape[axis], axis, overwrite_x=True, workers=self._threads)
        x *= response
        for axis in range(x.ndim - 1):
            x = fft.ifft(x, axis=axis, overwrite_x=True, workers=self._threads)
            x = x[along(axis - x.ndim, slice(shape[axis]))]
        return fft.irfft(x, self.shape[-1], workers=self._threads)[..., : shape[-1]]


@record
class BorderJump:
    """The light that enters the frame from outside, less what would if the border's brightness continued there.

    A widefield PSF cannot tell an even glow inside the stack from one beyond it. Positivity and the regulariser
    both favour the inside, so without a cost on this jump the haze of a thick specimen inflates the flux.
    """

    weights: Array  # on the padded grid. They sum to 0.
    rounding: float

    @classmethod
    def of(cls, blur: PaddedBlur, seen: Array, light: float) -> BorderJump:
        """Build it from the share of each padded voxel's light that the frame sees, and the frame's total light."""
        folded = seen
        for axis, (side, size) in enumerate(zip(blur.frame, blur.shape, strict=True)):
            # The grid is periodic, so each half of the padding continues the nearer end of the frame.
            before, inside, after, around = np.split(
                np.moveaxis(folded, axis, 0), [_RIM, _RIM + side, _RIM + (size + side) // 2]
            )
            depth, inside = min(math.ceil(_BORDER_DEPTH * (size - side)), side), inside.copy()
            inside[:depth] += (before.sum(axis=0) + around.sum(axis=0)) / depth
            inside[-depth:] += after.sum(axis=0) / depth
            folded = np.moveaxis(inside, 0, axis)
        weights = seen.copy()
        weights[blur.inside] -= folded
        return cls(weights, _JUMP_ROUNDING * light)

    def __call__(self, u: Array) -> tuple[float, float]:
        """Return the jump's rounded size, and the factor on `weights` that gives its gradient."""
        jump = dot(self.weights, u)
        size = math.hypot(jump, self.rounding)
        return size - self.rounding, jump / size


@record
class Energy:
    blur: PaddedBlur
    counts: Array  # y, above 0
    background: float
    lam: float
    slopes: tuple[float, ...]  # what turns a difference into a derivative, on each axis
    missing: Mask | None = None
    burnt: Mask | None = None  # saturated voxels, whose counts are only lower bounds
    border: BorderJump | None = None

    def excess(self, u: Array) -> Array:
        """Give m - y, or 0 where the data allow any such m."""
        excess = self.blur.apply(u) - (self.counts - self.background)
        np.maximum(excess, self.background / 2 - self.counts, out=excess)  # a PSF may have negative taps
        if self.missing is not None:
            excess[self.missing] = 0
        if self.burnt is not None:
            np.minimum(excess, 0, out=excess, where=self.burnt)
        return excess

    def __call__(self, u: Array) -> tuple[float, Array]:
        """Evaluate the energy and its gradient."""
        excess = self.excess(u)
        excess /= self.counts
        ratio = excess.clip(min=np.finfo(u.dtype).eps - 1)
        misfit = dot(self.counts, excess - np.log1p(ratio))
        ratio += 1
        excess /= ratio
        gradient = self.blur.adjoint(excess)
        near = tuple(slice(side + 2 * _RIM) for side in self.blur.frame)
        rounding = _ROUNDING_PER_NOISE * math.sqrt(self.background)
        variation, pull = rounded_variation(np.ascontiguousarray(u[near]), self.slopes, rounding)
        pull *= self.lam
        gradient[near] += pull
        if self.border is not None:
            jump, slope = self.border(u)
            variation += _JUMP_WEIGHT * jump
            gradient += self.lam * _JUMP_WEIGHT * slope * self.border.weights
        return misfit + self.lam * variation, gradient


def rounded_variation(u: Array, slopes: tuple[float, ...], rounding: float) -> tuple[float, Array]:
    """Evaluate the regulariser and its gradient, over all sites but the outermost."""
    flat, strides = u.reshape(-1), [math.prod(u.shape[axis + 1 :]) for axis in range(u.ndim)]
    pairs = list(itertools.combinations_with_replacement(range(u.ndim), 2))
    weights = np.array(
        [*np.square(slopes), *((slopes[a] * slopes[b]) ** 2 * (1 + (a != b)) for a, b in pairs)], u.dtype
    )
    # In the flattened volume, each neighbour lies a fixed stride away.
    inner = np.pad(np.ones([side - 2 for side in u.shape], u.dtype), 1).reshape(-1)
    gradient, value, end = np.zeros_like(flat), 0.0, flat.size - sum(strides)
    for start in range(sum(strides), end, _CHUNK):
        stop = min(start + _CHUNK, end)

        def at(x: Array, step: int = 0, start: int = start, stop: int = stop) -> Array:
            return x[start + step : stop + step]

        field = np.empty((len(weights), stop - start), u.dtype)
        first, second = field[: u.ndim], field[u.ndim :]
        for row, stride in zip(first, strides, strict=True):
            np.subtract(at(flat, stride), at(flat), out=row)
        # A second difference is a first one less its neighbour, which runs between these two steps.
        steps = [(-strides[a], 0) if a == b else (strides[b], strides[b] + strides[a]) for a, b in pairs]
        for row, (a, _), (early, late) in zip(second, pairs, steps, strict=True):
            np.subtract(at(flat, early), at(flat, late), out=row)
            row += first[a]
        t = _ROUNDING_PER_LIGHT * at(flat) + rounding
        squared, centre = t * t, -2 * at(inner)
        for part, weight in ((first, weights[: u.ndim]), (second, weights[u.ndim :])):
            length = np.sqrt(weight @ np.square(part) + squared)
            value += total((length - t) * at(inner))
            share = np.divide(at(inner), length, out=length)
            centre += t * share
            part *= share
            part *= weight[:, None]
        at(gradient)[:] += _ROUNDING_PER_LIGHT * centre
        for row, (a, _), (early, late) in zip(second, pairs, steps, strict=True):
            first[a] += row
            at(gradient, early)[:] += row
            at(gradient, late)[:] -= row
        for row, stride in zip(first, strides, strict=True):
            at(gradient, stride)[:] += row
            at(gradient)[:] -= row
    return value, gradient.reshape(u.shape)
