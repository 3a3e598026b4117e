"""How far a blurred picture's detail stands above its noise, by generalised cross-validation (GCV).

With mu |D u|^2 in place of TV, deblurring is a filter, and GCV needs only the picture's power spectrum.
"""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.model import Model, Scene
from tvcli.core.spectral import Basis
from tvcli.strategies.pyramid import fill_smoothly
from tvcli.strategies.sampling import sample

_WINDOWS = {2: ((256, 256), 4), 3: ((48, 96, 96), 2)}  # by the number of axes: least sides, and count
_TAPER = 0.75  # the power of a Hann window
_LEAST_LOG, _GREATEST_LOG, _BINS_PER_LOG = -24, 12, 16


def quadratic_weight(model: Model, scene: Scene, sigma: float) -> float:
    """The best mu: about the noise's variance over that of the sharp picture's slopes."""
    assert model.psf is not None
    least, count = _WINDOWS[len(scene.shape)]
    blocks = sample(scene, tuple(max(a, 3 * b) for a, b in zip(least, model.psf.shape, strict=True)), count)
    shape = blocks[0].shape
    basis, grid = Basis("fft", shape, shape), model.grid(shape)
    taper = math.prod(np.ix_(*(np.hanning(side + 2)[1:-1].astype(np.float32) ** _TAPER for side in shape)))
    power = 0.0
    for block in blocks:
        data = fill_smoothly(block).data
        centred = (data - data.mean(tuple(grid.axes), keepdims=True)) / sigma
        power += np.square(np.abs(basis.forward(centred * taper))).mean(axis=0)
    power /= len(blocks) * np.square(taper).sum()

    # The filter leaves the share mu / (mu + passed / rough) of a frequency in the residual, so bin by that ratio.
    passed = np.square(np.abs(basis.forward(model.psf)))
    rough = sum(grid.slope(axis) ** 2 * basis.second_difference(axis) for axis in grid.axes)
    logs = np.log((passed + 1e-30) / (rough + 1e-30)).clip(_LEAST_LOG, _GREATEST_LOG)
    bins = np.rint((logs - _LEAST_LOG) * _BINS_PER_LOG).astype(int).ravel()
    counts, powers = np.bincount(bins), np.bincount(bins, np.ravel(power))
    ratios = np.exp(_LEAST_LOG + np.arange(len(counts)) / _BINS_PER_LOG)
    weights = np.exp(np.arange(_LEAST_LOG + 8, _GREATEST_LOG - 6, 1 / _BINS_PER_LOG))
    left = 1 / (1 + ratios / weights[:, None])
    residual, freedom = np.square(left) @ powers, left @ counts
    # GCV trusts a picture whose finest noise was smoothed away. The risk at the known sigma does not.
    return float(weights[max(np.argmin(residual / freedom**2), np.argmin(residual - 2 * freedom))])
