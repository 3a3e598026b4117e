"""Detecting a PSF that is rotated by 180 degrees, as when a correlation's kernel is given for a convolution's.

The rotation changes only the phases of its spectrum. With the right phases edges come out sharp, so a linear
deblurring has less total variation.
"""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import LazyImage, Model
from tvcli.core.psf import wrapped
from tvcli.core.transforms import Basis
from tvcli.estimation.weight.gcv import tapered_windows

# Picked on the training photographs, under drawn shakes.
_SYMMETRIC = 0.05  # a PSF this near its rotation, in L1, is not tested
_WEIGHT = 0.01  # of the squared gradient, in the linear deblurring
_CLEARLY_SPARSER = 0.99  # the ratio of the variations below which the rotation wins


def looks_turned(image: LazyImage, model: Model) -> bool:
    """Tell whether the rotated PSF gives a clearly sparser gradient than the given one."""
    assert model.psf is not None
    if np.abs(model.psf - np.flip(model.psf)).sum() < _SYMMETRIC:
        return False
    given = turned = 0.0
    for data, _ in tapered_windows(image, model):
        basis = Basis("fft", data.shape[1:], data.shape[1:])
        response = basis.forward(wrapped(model.psf, basis.shape).astype(data.dtype))
        laplacian = sum(basis.second_difference(axis) for axis in range(-len(basis.shape), 0))
        tikhonov = np.square(np.abs(response)) + _WEIGHT * laplacian
        spectrum = basis.forward(data[0]) / tikhonov.astype(data.dtype)
        given += _variation(basis.inverse(spectrum * response.conj()))
        turned += _variation(basis.inverse(spectrum * response))
    return turned < _CLEARLY_SPARSER * given


def _variation(x: Array) -> float:
    return float(np.sqrt(sum(np.square(np.roll(x, 1, axis) - x) for axis in range(x.ndim))).sum())
