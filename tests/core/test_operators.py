"""Adjoints, norms, spectra and matrices of the linear maps."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

from tvcli.core import operators
from tvcli.core.forward.convolution import Blur, convolve
from tvcli.core.grid import Grid
from tvcli.core.transforms import Basis
from tvcli.options import catalog

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)
shapes = st.lists(st.integers(1, 6), min_size=2, max_size=3).map(tuple)
seeds = st.integers(0, 999)
MAKERS = {
    "gradient": operators.gradient,
    "drops": operators.upwind_differences,
    "llt": lambda grid, mix=None: operators.second_differences(grid, mix, mixed=False),
    "llt-mixed": lambda grid, mix=None: operators.second_differences(grid, mix, mixed=True),
}


@st.composite
def grids(draw):
    shape = draw(shapes)
    spacing = draw(st.sampled_from([None, (2.5, 1.0, 0.7)[: len(shape)]]))
    return Grid(shape, draw(st.sampled_from(catalog.GRID_BOUNDARIES)), spacing)


@st.composite
def blurs(draw):
    frame, rng = draw(shapes), np.random.default_rng(draw(seeds))
    psf = rng.random([rng.integers(1, side + 1) for side in frame])
    return Blur(psf / psf.sum(), frame, draw(st.sampled_from(catalog.BOUNDARIES)))


def assert_adjoint_and_bounded(operator, x, rng):
    image = operator.apply(x)
    y = rng.standard_normal(image.shape)
    assert np.vdot(image, y) == pytest.approx(np.vdot(x, operator.adjoint(y)), abs=1e-9)
    for _ in range(30):  # towards the largest singular vector
        x = operator.adjoint(operator.apply(x))
        x /= np.linalg.norm(x) or 1
    assert np.sum(operator.apply(x) ** 2) <= np.max(operator.squared_norm) * (1 + 1e-9)


@seeded
@given(grids(), st.sampled_from(sorted(MAKERS)), st.booleans(), seeds)
def test_differences_have_their_adjoint_and_norm(grid, name, mixed, seed):
    rng = np.random.default_rng(seed)
    operator = MAKERS[name](grid, rng.standard_normal((3, 3)) if mixed else None)
    assert_adjoint_and_bounded(operator, rng.standard_normal((3, *grid.shape)), rng)


@seeded
@given(grids(), seeds)
def test_the_strain_has_its_adjoint_and_norm(grid, seed):
    rng = np.random.default_rng(seed)
    field = rng.standard_normal((len(grid.shape), 2, *grid.sites))
    assert_adjoint_and_bounded(operators.SymmetricGradient(grid), field, rng)


@seeded
@given(blurs(), seeds)
def test_a_blur_has_its_adjoint_and_norm_and_is_scipys_convolution(blur, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((1, *blur.shape))
    assert_adjoint_and_bounded(blur, x, rng)
    expected = reference.blurred(x[0], blur.psf, blur.boundary)
    assert convolve(x, blur.psf, blur.boundary)[0] == pytest.approx(expected, abs=1e-10)
    assert blur.matrix() @ x.ravel() == pytest.approx(expected.ravel(), abs=1e-10)


@seeded
@given(grids(), st.sampled_from(sorted(MAKERS)), seeds)
def test_matrices_match_the_differences(grid, name, seed):
    operator, x = MAKERS[name](grid), np.random.default_rng(seed).standard_normal((1, *grid.shape))
    by_matrix = [matrix @ x.ravel() for matrix in operator.matrices()]
    assert np.ravel(by_matrix) == pytest.approx(operator.apply(x).ravel(), abs=1e-10)


def excess_of_gram(operator, basis):
    """The eigenvalues of the diagonal bound minus A'A."""
    units = np.eye(np.prod(basis.shape)).reshape(-1, 1, *basis.shape)
    gram = operator.gram(basis)
    rows = [basis.inverse(gram * basis.forward(x)) - operator.adjoint(operator.apply(x)) for x in units]
    return np.linalg.eigvalsh(np.reshape(rows, (len(units), -1)))


@pytest.mark.parametrize("boundary", catalog.GRID_BOUNDARIES)
@pytest.mark.parametrize("name", MAKERS)
def test_the_spectrum_of_differences_bounds_them_and_is_exact_for_first_ones(name, boundary):
    grid = Grid((5, 6), boundary, (1.5, 1.0))
    excess = excess_of_gram(MAKERS[name](grid), Basis(grid.transform, grid.shape, grid.shape))
    assert excess.min() > -1e-9
    assert excess.max() < 1e-9 or name.startswith("llt")


@pytest.mark.parametrize("boundary", catalog.BOUNDARIES)
@pytest.mark.parametrize("psf", [np.outer([1, 2, 1], [1, 4, 1]), np.array([[1, 5], [0, 2], [3, 1]])])
def test_the_spectrum_of_a_blur_bounds_it(psf, boundary):
    blur = Blur(psf / psf.sum(), (5, 6), boundary)
    kind = "fft" if boundary == "free" else Grid(blur.shape, boundary).transform
    assert excess_of_gram(blur, Basis(kind, blur.shape, blur.shape)).min() > -1e-9
