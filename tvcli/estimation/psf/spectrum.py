"""Fitting a picture's power spectrum with scene x (|H|^2 + misfit) + noise, where H is a PSF's response.

The scene's logarithm is quadratic in the logarithm of the frequency, plus a Fourier series in the direction. The
misfit fills in the PSF's zeros: it is the share of the scene's power that the PSF gets wrong.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model
from tvcli.core.psf import wrapped
from tvcli.estimation.sampling import around_holes, hann
from tvcli.filters.clipping import unrotated
from tvcli.filters.pyramid import fill_smoothly

# Picked, by trials on the training photographs.
_NARROW, WIDE = 128, 256  # a window's side
_LOWEST = 2.5  # the lowest frequency that is fitted, in cycles per window
_HIGHEST, _PIVOT = 0.47, 0.1  # the highest, and the origin of log frequency, in cycles per pixel
_HARMONICS = 12  # with fewer, a PSF gains by growing tails along the scene's own lines
_FAINTEST = 1e-4  # of the range: the noise that a clean picture is given
# The unknowns: the scene's level, slope, curvature and harmonics, and the logarithms of the misfit and the noise.
# These are their prior means and penalty weights.
_USUAL = np.array([0, -2.7, -0.2, *[0] * 2 * _HARMONICS, -7, 0], np.float32)
_STIFFNESS = np.array([0, 0.02, 0.3, *[0] * 2 * _HARMONICS, 1e-5, 0], np.float32)
_STEPS, _DAMPING, _SETTLED = 20, 1e-4, 2e-3  # for Levenberg-Marquardt; the last is a relative gain


class Fit(NamedTuple):
    cost: float  # the mean squared error of the logarithm, with a penalty for an unusual scene
    misfit: float
    errors: Array


class PowerSpectrum:
    """The mean power of the brightness in overlapping Hann windows (Welch's method)."""

    def __init__(self, blocks: list[Block], model: Model, width: int, floor: float = 0.0) -> None:
        """Measure it in windows that suit a PSF of this `width`. White noise of deviation `floor` is added."""
        room = min(blocks[0].shape) if len(blocks) > 1 else 2 * min(blocks[0].shape) // 3
        self.side = side = min(_NARROW if 3 * width <= _NARROW else WIDE, room)
        bell = np.outer(*[hann((side,)).astype(np.float32)] * 2)
        power, energy = np.zeros((side, side // 2 + 1), np.float32), 1e-9
        for block in blocks:
            grey = unrotated(fill_smoothly(block).data, model).mean(axis=0, dtype="f4") / model.value_range
            trust = np.broadcast_to(np.float32(around_holes(block)), grey.shape)
            starts = (np.linspace(0, n - side, math.ceil(2 * n / side) - 1).astype(int) for n in grey.shape)
            for row, column in itertools.product(*starts):
                window = np.s_[row : row + side, column : column + side]
                taper = bell * trust[window]
                mean = (grey[window] * taper).sum() / (taper.sum() + 1e-9)
                power += np.square(np.abs(fft.rfft2((grey[window] - mean) * taper)))
                energy += float(np.square(taper).sum())
        down, across = np.ix_(fft.fftfreq(side), fft.rfftfreq(side))
        radius, alternate = np.hypot(down, across), np.indices(power.shape).sum(axis=0) % 2 == 0
        # The window ties neighbouring frequencies together, so every other one will do.
        self._band = band = alternate & (radius >= _LOWEST / side) & (radius <= _HIGHEST)
        t = np.log(radius[band] / _PIVOT, dtype="f4")
        turns = np.outer(2 * np.arange(1, _HARMONICS + 1), np.arctan2(down, across)[band]).astype("f4")
        self._terms = np.vstack([t**0, t, t * t, np.cos(turns), np.sin(turns)])
        self._weights = np.exp(-t) / np.exp(-t).sum()
        self._logs = np.log(power[band] / energy + max(floor / model.value_range, _FAINTEST) ** 2)
        self._lags = fft.irfft2(np.square(np.abs(fft.rfft2(bell))), bell.shape) / np.square(bell).sum()
        self.sharp = self.fit(np.ones((1, 1)))

    def response(self, psf: Array) -> Array:
        return fft.rfft2(wrapped(psf, self._lags.shape).astype(np.float32))

    def fit(self, psf: Array) -> Fit:
        """Fit the scene, the misfit and the noise for this PSF, by Levenberg and Marquardt's method."""
        # The window smears |H|^2 as it does the picture's spectrum.
        lags = fft.irfft2(np.square(np.abs(self.response(psf))), self._lags.shape) * self._lags
        passed, unknowns, damping = np.abs(fft.rfft2(lags)[self._band]), _USUAL.copy(), _DAMPING
        level = self._logs - np.log(passed + 0.01) - _USUAL[:-2] @ self._terms
        unknowns[[0, -2, -1]] = np.average(level, weights=self._weights**3), -5, np.quantile(self._logs, 0.2)
        best, start = Fit(math.inf, 0.0, level), unknowns
        for _ in range(_STEPS):
            scene, (misfit, noise) = np.exp(unknowns[:-2] @ self._terms), np.exp(unknowns[-2:])
            total = scene * (passed + misfit) + noise
            errors, share = self._logs - np.log(total), noise / total
            cost = float(self._weights @ np.square(errors) + _STIFFNESS @ np.square(unknowns - _USUAL))
            if cost < best.cost:
                gain, best, start = best.cost - cost, Fit(cost, float(misfit), errors), unknowns
                if gain < _SETTLED * cost:
                    break
                slopes = np.vstack([self._terms * (1 - share), scene * misfit / total, share])
                weighted = slopes * self._weights
                normal, pull = weighted @ slopes.T, weighted @ errors - _STIFFNESS * (unknowns - _USUAL)
            else:
                damping *= 10
            step = np.linalg.solve(normal + np.diag(_STIFFNESS + damping), pull)
            unknowns = start + step / max(np.abs(step).max() / 2, 1)
        return best

    def explained(self, fit: Fit) -> float:
        """Give the relative fall in cost from assuming no blur to this fit. It is negative if the fit is worse."""
        return 1 - fit.cost / self.sharp.cost

    def cepstrum(self) -> Array:
        """Give the cepstrum of the residual of the fit with no blur. Motion shows as a minimum at its displacement."""
        errors = np.zeros(self._band.shape)
        errors[self._band] = self.sharp.errors * np.sqrt(self._weights)
        return fft.irfft2(errors, self._lags.shape)
