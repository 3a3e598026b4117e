"""The noise models. Each row of `catalog.NOISE_MODELS` has a file here."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from tvcli.core.arrays import Array, Mask
from tvcli.core.data_terms import DataTerm


class NoiseModel(NamedTuple):
    """The defaults suit noise that does not depend on the signal."""

    data_term: Callable[[Array, Mask | None, float], DataTerm]  # of the data, what is missing, and lam
    # The variance at a mean, up to a factor. Near that mean the data term is a square over this.
    # `filters.stabilising` integrates it to the stabilising transform.
    variance: Callable[[Any], Any] = lambda mean: 1.0


def noise_model(name: str) -> NoiseModel:
    return importlib.import_module(f"{__name__}.{name}").NOISE_MODEL
