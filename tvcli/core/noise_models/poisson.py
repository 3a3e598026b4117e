"""Photon noise."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.data_terms import Poisson
from tvcli.core.noise_models import NoiseModel


def _freeman_tukey(image: Array, value_range: float, lam: float) -> Array:
    shares = np.maximum(image / value_range, 0)
    return np.sqrt(shares) + np.sqrt(shares + lam**2)


NOISE_MODEL = NoiseModel(Poisson, lambda mean: mean, _freeman_tukey)
