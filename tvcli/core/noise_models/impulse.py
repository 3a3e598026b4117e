"""Impulses, such as salt and pepper."""

from __future__ import annotations

from tvcli.core.data_terms import L1
from tvcli.core.noise_models import NoiseModel

NOISE_MODEL = NoiseModel(L1)
