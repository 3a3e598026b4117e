"""Gaussian noise."""

from __future__ import annotations

from tvcli.core.data_terms import L2
from tvcli.core.noise_models import NoiseModel

NOISE_MODEL = NoiseModel(L2)
