"""What a blurred picture's power spectrum tells about its noise, and about how hard to sharpen it.

If the sharp picture's slopes were white with variance v, a frequency would hold v * ratio + noise, where the
ratio is the blur's power response over that of the gradient. So frequencies are binned by that ratio.
"""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import LazyImage, Model
from tvcli.core.transforms import Basis
from tvcli.estimation.sampling import sample
from tvcli.records import record
from tvcli.strategies.pyramid import fill_smoothly

_WINDOWS = {2: ((256, 256), 4), 3: ((48, 96, 96), 2)}  # by the number of axes: least sides, and count
_TAPER = 0.75  # the power of a Hann window
_BINS_PER_LOG = 8
_RATIOS = np.exp(np.arange(-24, 12, 1 / _BINS_PER_LOG))
_WEIGHTS = np.exp(np.arange(-16, 6, 1 / 16))
_CLEAR, _DIM = 0.2, 0.02  # shares of the power that a blur lets through
_SLOPE_ALLOWANCE = 2.0  # fine slopes may be this much stronger, in power, than coarse ones
_FEWEST_FREQUENCIES = 150


@record
class Spectrum:
    """Flat arrays with an entry for each frequency. Powers are over the squared range."""

    power: Array
    passed: Array  # by the blur
    ratio: Array
    value_range: float

    def _binned(self, values: Array | None, where: Mask | slice = slice(None)) -> Array:
        places = np.rint(np.log(self.ratio[where] / _RATIOS[0]) * _BINS_PER_LOG).clip(0, len(_RATIOS) - 1)
        return np.bincount(places.astype(int), None if values is None else values[where], len(_RATIOS))

    def unexplained(self) -> float:
        """The noise deviation that some band needs, beyond what a scene could hold after this blur.

        Compression leaves noise that is absent from the finest detail, and a PSF that is too wide looks like it.
        """
        clear, dim = self.passed > _CLEAR, self.passed < _DIM
        scene = _SLOPE_ALLOWANCE * np.mean(self.power[clear] / self.ratio[clear]) * self.ratio
        band = np.ones(2 * _BINS_PER_LOG)
        counts, excess = (np.convolve(self._binned(x, dim), band) for x in (None, self.power - scene))
        counts, excess = counts[counts >= _FEWEST_FREQUENCIES], excess[counts >= _FEWEST_FREQUENCIES]
        # A mean of n powers is off by about 2 / sqrt(n), since the taper ties neighbours together.
        return self.value_range * math.sqrt(np.max(excess / (counts + 3 * np.sqrt(counts)), initial=0.0))

    def quadratic_weight(self, sigma: float) -> float:
        """The best mu for deblurring with mu |D u|^2 in place of TV, by generalised cross-validation (GCV)."""
        left = 1 / (1 + _RATIOS / _WEIGHTS[:, None])  # the share of a frequency that stays in the residual
        residual, freedom = np.square(left) @ self._binned(self.power), left @ self._binned(None)
        # GCV trusts a picture whose finest noise was smoothed away. The risk at the known sigma does not.
        risk = residual - 2 * (sigma / self.value_range) ** 2 * freedom
        return float(_WEIGHTS[max(np.argmin(residual / freedom**2), np.argmin(risk))])


def measure_spectrum(scene: LazyImage, model: Model) -> Spectrum:
    assert model.psf is not None
    least, count = _WINDOWS[len(scene.shape)]
    blocks = sample(scene, tuple(max(a, 3 * b) for a, b in zip(least, model.psf.shape, strict=True)), count)
    shape = blocks[0].shape
    basis, grid = Basis("fft", shape, shape), model.grid(shape)
    taper = math.prod(np.ix_(*(np.hanning(side + 2)[1:-1] ** _TAPER for side in shape)))
    taper /= np.linalg.norm(taper)

    def power_of(x: Array) -> Array:
        return np.square(np.abs(basis.forward(x)))

    power = np.zeros(())
    for block in blocks:
        data = fill_smoothly(block).data / model.value_range
        centred = data - data.mean(tuple(grid.axes), keepdims=True)
        power = power + power_of(centred * taper.astype(data.dtype)).mean(axis=0) / len(blocks)
    # The taper smears the spectrum, and so fills in the blur's zeros.
    smeared = basis.inverse(power_of(model.psf)) * basis.inverse(power_of(taper))
    passed = np.abs(basis.forward(smeared))
    laplacian = sum(grid.slope(axis) ** 2 * basis.second_difference(axis) for axis in grid.axes)
    ratio = (passed + 1e-30) / (laplacian + 1e-30)
    return Spectrum(power.ravel(), passed.ravel() / passed.max(), ratio.ravel(), model.value_range)
