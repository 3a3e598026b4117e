"""Collaborative filtering against its definition, and C against NumPy."""

import numpy as np
import pytest
from scenes import rms

from tvcli.kernels import compiled
from tvcli.kernels.collaborative import Grouping, Shrinkage, filter_groups

RULES = Shrinkage(0.7, 0.5, 2.0, -0.4), Shrinkage(0.3, 2.0, 0.8, 0.1)
CASES = [
    ((1, 1, 72, 120), Grouping(16, (1, 23, 24), 0.1, 0.3)),
    ((3, 1, 44, 36), Grouping(8, (1, 15, 16), 0.1, 0.3)),
    ((3, 4, 12, 12), Grouping(16, (7, 7, 8), 0.0, 0.0)),
]
needs_c = pytest.mark.skipif(not compiled("_collaborative"), reason="no C kernel")
BACKENDS = [False, pytest.param(True, marks=needs_c)]


def random(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("native", BACKENDS)
@pytest.mark.parametrize("shape, grouping", CASES)
def test_without_shrinkage_the_image_comes_back(shape, grouping, native):
    image, open_gate = random(shape), [Shrinkage(1e12, 1, 1, 0)] * 2
    result = filter_groups(
        image, None, image[0], np.ones((shape[0], 8, 8)), grouping, open_gate, native=native
    )
    assert result == pytest.approx(image, abs=1e-4)


@pytest.mark.parametrize("native", BACKENDS)
def test_a_repeated_pattern_is_averaged_over_its_copies(native):
    """With the truth as pilot, only the group's mean patch passes, and it is a mean of 16."""
    clean = np.tile(20 * random((1, 1, 4, 4)), (16, 16))
    grouping, rules = Grouping(16, (1, 23, 24), 0.0, 0.0), [Shrinkage(1e3, 0, 1, 0)] * 2
    f = clean + random(clean.shape, 1)
    result = filter_groups(f, clean, clean[0], np.ones((1, 8, 8)), grouping, rules, native=native)
    assert rms(result - clean) < 1 / 4


@needs_c
@pytest.mark.parametrize("piloted", [False, True])
@pytest.mark.parametrize("shape, grouping", CASES)
def test_c_takes_numpy_s_steps_on_any_threads(shape, grouping, piloted):
    pilot = np.cumsum(random(shape), axis=-1)
    guide = pilot[0].round()  # whole numbers have exact distances, so that rounding cannot change a match
    arguments = (
        pilot + random(shape, 1),
        pilot if piloted else None,
        guide,
        0.5 + random((shape[0], 8, 8)) ** 2,
    )
    ways = (False, 1), (True, 1), (True, 3)
    numpy, one, three = (filter_groups(*arguments, grouping, RULES, (1, 1), *way) for way in ways)
    assert np.array_equal(one, three) and rms(one - numpy) < 1e-3 < 0.3 < rms(one - arguments[0])
