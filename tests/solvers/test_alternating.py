"""Aujol's two projections do not mistake slow progress for arrival."""

import numpy as np
import pytest
import reference
from scenes import rms, shapes

import tvcli


def striped():
    return shapes() + 20 * np.sin(1.9 * np.arange(15) + 0.8 * np.arange(12)[:, None])


def test_a_small_lambda_reaches_the_minimiser_though_every_round_is_short():
    f, weights = striped(), {"lam": 0.5, "mu": 20}
    parts = tvcli.decompose(f, algorithm="alternating", **weights)
    exact, least = reference.decompose(f, "aujol", **weights)
    assert parts.converged and rms(parts.cartoon - exact) <= 0.002 * np.ptp(f)
    assert parts.energy == pytest.approx(least, rel=0.01)


def test_rounds_too_short_to_see_are_not_called_converged():
    assert not tvcli.decompose(striped(), algorithm="alternating", lam=1e-4, mu=30, max_iter=40).converged
