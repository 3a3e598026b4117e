"""Fitting a picture's power spectrum with scene x (|H|^2 + misfit) + noise, where H is a PSF's response.

The scene's logarithm is quadratic in the logarithm of the frequency, and varies smoothly with the direction. The
misfit fills in the PSF's zeros, so that detail which a wrong PSF would have erased is not taken for noise.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from tvcli.core.arrays import Array
from tvcli.core.model import Block, LazyImage, Model
from tvcli.core.psf import wrapped
from tvcli.estimation.sampling import around_holes, sample
from tvcli.filters.clipping import unrotated
from tvcli.filters.pyramid import fill_smoothly

# These were picked, on the training photographs.
_SIDE, _WIDE_SIDE, _BLOCK = 128, 256, 256  # of a window, of one for a wide PSF, and of a block of windows
_LOWEST, _HIGHEST = 2.5, 0.47  # cycles a window, and cycles a pixel
_PIVOT = 0.1  # cycles a pixel
_FAINTEST = 1e-4  # of the range: the noise that a clean picture is given
# The unknowns are the scene's level, slope and curvature, four terms of direction, log misfit and log noise.
_USUAL = np.array([0, -2.7, -0.2, 0, 0, 0, 0, -7, 0])
_STIFFNESS = np.array([0, 0.02, 0.3, 0, 0, 0, 0, 1e-5, 0])
_STEPS, _DAMPING, _SETTLED = 20, 1e-4, 1e-3


class Fit(NamedTuple):
    cost: float  # the mean squared error of the logarithm, with a penalty for an unusual scene
    unknowns: Array

    @property
    def misfit(self) -> float:
        """The share of the scene's power that the PSF gets wrong."""
        return math.exp(self.unknowns[-2])

    @property
    def noise(self) -> float:
        """The deviation of white noise in one channel."""
        return math.exp(self.unknowns[-1] / 2)


def _terms(side: tuple[int, ...]) -> tuple[Array, Array]:
    """Give each frequency of a half spectrum, and the terms of the scene's logarithm there."""
    down, across = np.ix_(fft.fftfreq(side[0]), fft.rfftfreq(side[1]))
    radius, angle = np.hypot(down, across), np.arctan2(down, across)
    t = np.log(np.maximum(radius, 1 / max(side)) / _PIVOT)
    return radius, np.array([t**0, t, t * t, *(f(n * angle) for n in (2, 4) for f in (np.cos, np.sin))])


class PowerSpectrum:
    """The mean power of the brightness in overlapping Hann windows (Welch's method)."""

    def __init__(self, blocks: list[Block], model: Model, width: int) -> None:
        """The windows suit a PSF of up to this width, if the blocks allow."""
        wanted = _SIDE if 3 * width <= _SIDE else _WIDE_SIDE
        self.side = side = min(wanted, *(n if n >= 2 * _SIDE and len(blocks) > 1 else 2 * n // 3 for n in blocks[0].shape))
        hann = np.outer(*[np.hanning(side + 2)[1:-1].astype(np.float32)] * 2)
        power, energy = np.zeros((side, side // 2 + 1)), 1e-9
        for block in blocks:
            colours = unrotated(fill_smoothly(block).data, model)
            grey = colours.sum(axis=0, dtype=np.float32) / np.float32(math.sqrt(len(colours)))
            trust = np.broadcast_to(np.float32(around_holes(block)), grey.shape)
            starts = (np.linspace(0, n - side, math.ceil(2 * n / side) - 1).astype(int) for n in grey.shape)
            for row, column in itertools.product(*starts):
                window = np.s_[row : row + side, column : column + side]
                taper = hann * trust[window]
                mean = (grey[window] * taper).sum() / max(taper.sum(), 1e-9)
                power += np.square(np.abs(fft.rfft2((grey[window] - mean) * taper)))
                energy += float(np.square(taper).sum())
        radius, terms = _terms(hann.shape)
        self.band = (radius >= _LOWEST / side) & (radius <= _HIGHEST)
        self._terms, self._weights = terms[:, self.band], 1 / radius[self.band] / (1 / radius[self.band]).sum()
        self._logs = np.log(power[self.band] / energy + (_FAINTEST * model.value_range) ** 2)
        self._lags = fft.irfft2(np.square(np.abs(fft.rfft2(hann))), hann.shape) / np.square(hann).sum()

    @classmethod
    def of(cls, image: LazyImage, model: Model, width: int, count: int) -> PowerSpectrum:
        """Measure it in at most `count` blocks that are spread over the picture."""
        return cls(sample(image, (_BLOCK, _BLOCK), count), model, width)

    def _passed(self, psf: Array) -> Array:
        """Give |H|^2, smeared by the window as the picture's spectrum is."""
        shape = self._lags.shape
        response = fft.rfft2(wrapped(psf / psf.sum(), shape).astype(np.float32))
        return np.abs(fft.rfft2(fft.irfft2(np.square(np.abs(response)), shape) * self._lags)[self.band])

    def _evaluated(self, unknowns: Array, passed: Array) -> tuple[float, Array, Array]:
        """Give the cost, the errors of the logarithm, and its derivatives by the unknowns."""
        scene, (misfit, noise) = np.exp(unknowns[:-2] @ self._terms), np.exp(unknowns[-2:])
        total = scene * (passed + misfit) + noise
        errors, share = self._logs - np.log(total), noise / total
        cost = self._weights @ np.square(errors) + _STIFFNESS @ np.square(unknowns - _USUAL)
        return cost, errors, np.vstack([self._terms * (1 - share), scene * misfit / total, share])

    def fit(self, psf: Array) -> Fit:
        """Fit the scene, the misfit and the noise for this PSF, by Levenberg and Marquardt's method."""
        passed, unknowns, damping = self._passed(psf), _USUAL.copy(), _DAMPING
        unknowns[-2:] = -5, np.quantile(self._logs, 0.2)
        level = self._logs - np.log(passed + 0.01) - _USUAL[:-2] @ self._terms
        unknowns[0] = np.average(level, weights=self._weights**3)
        cost, errors, slopes = self._evaluated(unknowns, passed)
        for _ in range(_STEPS):
            weighted = slopes * self._weights
            normal = weighted @ slopes.T + np.diag(_STIFFNESS + damping)
            step = np.linalg.solve(normal, weighted @ errors - _STIFFNESS * (unknowns - _USUAL))
            moved = unknowns + step / max(np.abs(step).max() / 2, 1)
            trial = self._evaluated(moved, passed)
            if trial[0] >= cost:
                damping *= 10
                continue
            settled = trial[0] > (1 - _SETTLED) * cost
            unknowns, (cost, errors, slopes) = moved, trial
            if settled:
                break
        return Fit(cost, unknowns)

    def cepstrum(self) -> Array:
        """Transform what a sharp scene leaves unexplained. A streak shows as a dip at the offset between its ends."""
        passed, errors = np.ones(len(self._logs)), np.zeros(self.band.shape)
        errors[self.band] = self._evaluated(self.fit(np.ones((1, 1))).unknowns, passed)[1] * self._weights**0.5
        return fft.irfft2(errors, self._lags.shape)
