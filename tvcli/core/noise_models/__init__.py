"""The noise models. Each row of `catalog.NOISE_MODELS` has a file here."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import NamedTuple

from tvcli.core.arrays import Array, Mask
from tvcli.core.data_terms import DataTerm


class NoiseModel(NamedTuple):
    """The defaults suit noise that does not depend on the signal."""

    data_term: Callable[[Array, Mask | None, float], DataTerm]  # of the data, what is missing, and lam
    # The variance at a mean, up to a factor. Near that mean the data term is a square over this.
    variance: Callable[[float], float] = lambda mean: 1.0
    # Given an image, its range and lam: the image with noise of deviation lam everywhere.
    stabilise: Callable[[Array, float, float], Array] = lambda image, value_range, lam: image


def noise_model(name: str) -> NoiseModel:
    return importlib.import_module(f"{__name__}.{name}").NOISE_MODEL
