"""Estimating a blurred picture's noise and regularisation weight from its power spectrum.

If the sharp picture's gradient were white with variance v, a frequency would hold v * ratio + noise, where the
ratio is the blur's power response over that of the gradient. So frequencies are binned by that ratio.
"""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array, Mask, dot
from tvcli.core.model import LazyImage, Model
from tvcli.core.psf import wrapped
from tvcli.core.transforms import Basis
from tvcli.estimation.sampling import around_holes, hann, sample
from tvcli.filters.pyramid import fill_smoothly
from tvcli.records import record

# Picked, to cover the useful range finely enough at little cost.
_WINDOWS = {2: ((256, 256), 4), 3: ((48, 96, 96), 2)}  # by the number of axes: least sides, and count
_TAPER = 0.75  # the power of a Hann window
_BINS_PER_LOG = 8
_RATIOS = np.exp(np.arange(-24, 12, 1 / _BINS_PER_LOG))  # the bins' centres
_WEIGHTS = np.exp(np.arange(-16, 6, 1 / 16))  # the candidates for GCV
# Picked so that no true PSF is doubted on the training photographs, nor on bricks, text and stars.
_DIM = 0.02  # the stopband is where the blur passes less than this share of the power
_ALLOWANCE = 3.0  # a scene's power may be this many times its least at any coarser scale
_SECTORS = 6  # of direction
_COARSEST = 2.0**-14  # the squared angular frequency of the innermost ring
_FEWEST_FREQUENCIES, _FEWEST_IN_RING = 150, 12  # for a band, and for a sector of a ring, to be used


@record
class Spectrum:
    """Flat arrays with an entry for each frequency. Powers are over the squared range."""

    power: Array
    passed: Array  # the blur's power response
    ratio: Array
    ring: Array  # counted in half octaves
    sector: Array
    value_range: float

    def _binned(self, values: Array | None, where: Mask | slice = slice(None)) -> Array:
        places = np.rint(np.log(self.ratio[where] / _RATIOS[0]) * _BINS_PER_LOG).clip(0, len(_RATIOS) - 1)
        return np.bincount(places.astype(int), None if values is None else values[where], len(_RATIOS))

    def _scene_bound(self) -> Array:
        """Bound the sharp scene's power at each frequency, assuming that it does not grow with frequency."""
        cells, size = self.ring * _SECTORS + self.sector, (self.ring.max() + 1) * _SECTORS
        counts, power, passed = (
            np.bincount(cells, x, size).reshape(-1, _SECTORS) for x in (None, self.power, self.passed)
        )
        gain = passed + 1e-30
        scene = np.maximum(power / gain, power.sum(1, keepdims=True) / gain.sum(1, keepdims=True))
        scene[counts < _FEWEST_IN_RING] = 1e30
        return _ALLOWANCE * np.minimum.accumulate(scene).ravel()[cells]

    def unexplained(self) -> float:
        """Estimate the noise deviation from stopband power beyond what a blurred scene could hold.

        This finds camera noise that is absent from the highest frequencies. A PSF that is too wide has the same effect.
        """
        left = np.maximum(self.power - self._scene_bound() * self.passed, -self.power)
        band, dim = np.ones(2 * _BINS_PER_LOG), self.passed < _DIM
        counts, excess = (np.convolve(self._binned(x, dim), band) for x in (None, left))
        counts, excess = counts[counts >= _FEWEST_FREQUENCIES], excess[counts >= _FEWEST_FREQUENCIES]
        # A mean of n powers is off by about 2 / sqrt(n), since the taper ties neighbours together.
        return self.value_range * math.sqrt(np.max(excess / (counts + 3 * np.sqrt(counts)), initial=0.0))

    def quadratic_weight(self, sigma: float) -> float:
        """Choose mu for deblurring with mu |D u|^2 in place of TV, by generalised cross-validation (GCV)."""
        left = 1 / (1 + _RATIOS / _WEIGHTS[:, None])  # the share of a frequency that stays in the residual
        residual, freedom = np.square(left) @ self._binned(self.power), left @ self._binned(None)
        # GCV chooses too little if the finest noise was smoothed away, so the risk at sigma sets a floor.
        risk = residual - 2 * (sigma / self.value_range) ** 2 * freedom
        return float(_WEIGHTS[max(np.argmin(residual / freedom**2), np.argmin(risk))])


def tapered_windows(image: LazyImage, model: Model) -> list[tuple[Array, Array]]:
    """Give sampled windows, each with its taper: scaled to the range, zero-mean, and faded at borders and holes."""
    assert model.psf is not None
    least, count = _WINDOWS[len(image.shape)]
    sides = tuple(min(max(a, 3 * b), 2 * a) for a, b in zip(least, model.psf.shape, strict=True))
    windows = []
    for block in sample(image, sides, count):
        data = fill_smoothly(block).data / model.value_range
        taper = np.asarray(hann(block.shape, _TAPER) * around_holes(block), data.dtype)
        axes = tuple(range(1, data.ndim))
        windows.append(((data - (data * taper).sum(axes, keepdims=True) / taper.sum()) * taper, taper))
    return windows


def measure_spectrum(image: LazyImage, model: Model) -> Spectrum:
    """Average the windows' periodograms, and compute the blur's response at the same frequencies."""
    assert model.psf is not None
    windows = tapered_windows(image, model)
    shape = windows[0][1].shape
    basis, grid = Basis("fft", shape, shape), model.grid(shape)

    def power_of(x: Array) -> Array:
        return np.square(np.abs(basis.forward(x)), dtype=np.float64)

    power = np.sum([power_of(data).mean(axis=0) for data, _ in windows], axis=0)
    power /= sum(dot(taper, taper) for _, taper in windows)
    # The taper smears the spectrum, and so fills in the blur's zeros.
    smear = basis.inverse(np.sum([power_of(taper) for _, taper in windows], axis=0))
    smeared = basis.inverse(power_of(wrapped(model.psf, shape))) * smear
    passed = np.abs(basis.forward(smeared))
    passed /= passed.max()
    laplacian = sum(grid.slope(axis) ** 2 * basis.second_difference(axis) for axis in grid.axes)
    ratio = (passed + 1e-30) / (laplacian + 1e-30)
    ring = np.log2(np.maximum(laplacian, _COARSEST) / _COARSEST).astype(int)
    angle = np.arctan2(np.angle(np.exp(1j * basis.angles(-2))), basis.angles(-1))
    sector = np.broadcast_to(np.rint(angle / np.pi * _SECTORS).astype(int) % _SECTORS, ring.shape)
    return Spectrum(
        power.ravel(), passed.ravel(), ratio.ravel(), ring.ravel(), sector.ravel(), model.value_range
    )
