"""The cone algebra, the dissection and the factorisation, each against its definition."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from tvcli.solvers.socp import cones
from tvcli.solvers.socp.cholesky import Factors
from tvcli.solvers.socp.dissection import dissect
from tvcli.solvers.socp.fronts import Pattern
from tvcli.solvers.socp.memory import needed_bytes


def inside(height, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((height, 40))
    x[0] = np.linalg.norm(x[1:], axis=0) + 10 ** rng.uniform(-3, 1, 40)
    return x


@pytest.mark.parametrize("height", [1, 2, 3, 5, 60])
class TestCones:
    def test_the_quotient_undoes_the_product(self, height):
        v, x = inside(height, 0), inside(height, 1) - 1
        assert cones.quotient(cones.product(v, x), v) == pytest.approx(x, abs=1e-8)

    def test_the_scaling_takes_slack_and_dual_to_one_point(self, height):
        slack, dual = inside(height, 0), inside(height, 1)
        scaling = cones.Scaling.between(slack, dual)
        assert scaling.apply(dual) == pytest.approx(scaling.undo(slack), abs=1e-8)
        assert scaling.undo(scaling.apply(dual)) == pytest.approx(dual, abs=1e-8)

    def test_the_longest_step_ends_on_a_surface(self, height):
        x, direction = inside(height, 0), np.random.default_rng(2).standard_normal((height, 40))
        end = x + cones.longest_step(x, direction) * direction
        assert (end[0] - np.linalg.norm(end[1:], axis=0)).min() == pytest.approx(0, abs=1e-7)

    def test_eigenvalues_are_brought_into_range(self, height):
        x = inside(height, 0)
        x /= x[0].max()
        changed = x + cones.into_range(x, 0.1, 1.0)
        for sign in 1, -1:
            before, after = (y[0] + sign * np.linalg.norm(y[1:], axis=0) for y in (x, changed))
            assert after == pytest.approx(np.clip(before, 0.1, 1.0))

    def test_a_step_into_the_cone_is_unlimited(self, height):
        assert cones.longest_step(inside(height, 0), inside(height, 1)) == np.inf


GRIDS = [
    ((1, 1), (1, 1)),
    ((1, 40), (1, 1)),
    ((3, 50), (2, 2)),
    ((4, 4), (2, 2)),
    ((33, 41), (1, 1)),
    ((26, 21), (2, 2)),
    ((23, 30), (2, 5)),
]


def coupled(shape, reach, wraps):
    """Which pixels are within reach of each other."""
    near = []
    for side, width in zip(shape, reach, strict=True):
        distance = np.abs(np.arange(side)[:, None] - np.arange(side))
        near.append((np.minimum(distance, side - distance) if wraps else distance) <= width)
    return np.kron(*near)


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("shape, reach", GRIDS)
class TestDissection:
    def test_each_pixel_is_eliminated_once(self, shape, reach, wraps):
        order = np.concatenate([fronts.band.ravel() for fronts in Pattern(shape, reach, wraps).fronts])
        assert sorted(order) == list(range(np.prod(shape)))

    def test_elimination_fills_nothing_outside_the_fronts(self, shape, reach, wraps):
        linked, left = coupled(shape, reach, wraps), np.ones(np.prod(shape), bool)
        for fronts in Pattern(shape, reach, wraps).fronts:
            for band, around in zip(fronts.band, fronts.around, strict=True):
                left[band] = False
                neighbours = np.flatnonzero(linked[band].any(axis=0) & left)
                assert set(neighbours) <= set(around)
                linked[np.ix_(neighbours, neighbours)] = True

    @pytest.mark.parametrize("kinds", [1, 2])
    def test_the_factors_solve_the_system(self, shape, reach, wraps, kinds):
        pattern, rng = Pattern(shape, reach, wraps, kinds), np.random.default_rng(0)
        matrix = sparse.kron(coupled(shape, reach, wraps), sparse.csr_array(np.ones((kinds, kinds))), "csr")
        matrix.data = rng.uniform(-1, 1, matrix.nnz)
        signs = np.resize([1, -1][:kinds], pattern.size)
        matrix = matrix + matrix.T + sparse.diags_array(2.0 * pattern.width * signs)
        x = rng.standard_normal(pattern.size)
        assert Factors(pattern, pattern.stencils(matrix)).solve(matrix @ x) == pytest.approx(x, abs=1e-10)


def test_an_indefinite_matrix_is_noticed():
    pattern = Pattern((9, 9), (1, 1))
    with pytest.raises(np.linalg.LinAlgError):
        Factors(pattern, pattern.stencils(sparse.csr_array(coupled((9, 9), (1, 1), False), dtype=float)))


@pytest.mark.parametrize("wraps", [False, True])
def test_a_huge_grid_has_few_kinds_of_box(wraps):
    kinds = dissect((30_011, 20_021), (1, 1), wraps)
    assert len(kinds) < 150
    assert sum(count * cut.pixels for _, count, cut in kinds) == 30_011 * 20_021


def test_memory_for_each_pixel_grows_only_with_the_logarithm_of_the_side():
    each = [needed_bytes((side, side), (1, 1)) / side**2 for side in (128, 1024, 8192)]
    assert all(small < large < 1.3 * small for small, large in itertools.pairwise(each))
