"""Photon noise."""

from __future__ import annotations

from tvcli.core.data_terms import Poisson
from tvcli.core.noise_models import NoiseModel

# Read noise takes a few samples below zero, where the term has no value.
NOISE_MODEL = NoiseModel(
    lambda data, missing, lam: Poisson(data.clip(min=0), missing, lam), lambda mean: mean
)
