"""The OSV model's step in C applies its polynomial exactly, and reaches the minimiser that the transforms do."""

import numpy as np
import pytest
from scenes import coloured, noisy, rms, shapes
from scipy import fft

import tvcli
from tvcli.kernels import compiled
from tvcli.solvers.admm import polynomial

pytestmark = pytest.mark.skipif(not compiled("_potential"), reason="installed without a C compiler")


@pytest.mark.parametrize("stiffness", [0, 0.03, 0.7, 20, 3000])
def test_the_polynomial_lies_just_below_the_inverse(stiffness):
    eigenvalues = np.linspace(0, 8, 5001)
    values = np.polynomial.chebyshev.chebval(1 - eigenvalues / 4, polynomial.inverse_series(stiffness))
    shares = values * (1 + stiffness * eigenvalues**2)
    assert shares.min() > 0.68 and shares.max() < 1.02


@pytest.mark.parametrize("shape", [(1, 1, 9), (1, 9, 1), (1, 2, 3), (3, 37, 41), (2, 101, 1031)], ids=str)
def test_the_step_is_that_of_the_cosine_transform(shape):
    data, pull, z = np.random.default_rng(0).normal(size=(3, *shape)).astype(np.float32)
    series = [polynomial.inverse_series(each) for each in (9.0, 0.5, 0.0)[: shape[0]]]
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in shape[1:])
    laplacian = np.add.outer(down, across)

    def times(spectrum, image):
        return fft.idctn(spectrum * fft.dctn(1.0 * image, axes=(1, 2)), axes=(1, 2))

    move = -times([np.polynomial.chebyshev.chebval(1 - laplacian / 4, each) for each in series], z + 2 * pull)
    results = np.empty((2, *shape), np.float32)
    polynomial.move_potential(series, (data, pull, z, *results), 2.0, 1.5, threads=3)
    assert np.abs(results[0] - (z + 1.5 * move)).max() < 1e-4
    assert np.abs(results[1] - (data + times(laplacian, z + 2 * move))).max() < 1e-4


@pytest.mark.parametrize("multiscale", [False, True])
@pytest.mark.parametrize("lam", [3, 100, 2000])
@pytest.mark.parametrize("scene", [shapes(37, 41), coloured(37, 41)], ids=["grey", "colour"])
def test_both_steps_reach_one_minimiser(scene, lam, multiscale, monkeypatch):
    image, options, calls, step = (
        noisy(scene, 20),
        {"model": "osv", "lam": lam},
        [],
        polynomial.move_potential,
    )
    exact = tvcli.decompose(image, tol=1e-5, backend="numpy", **options)
    monkeypatch.setattr(polynomial, "move_potential", lambda *arguments: calls.append(step(*arguments)))
    parts = tvcli.decompose(image, multiscale=multiscale, **options)
    assert len(calls) >= parts.iterations
    assert rms(parts.cartoon - exact.cartoon) < 0.002 * np.ptp(image)
    assert parts.energy == pytest.approx(exact.energy, rel=0.01)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_threads_change_no_bit(boundary):
    image = noisy(coloured(230, 250), 20)
    one, three = (tvcli.decompose(image, boundary=boundary, jobs=jobs).cartoon for jobs in (1, 3))
    assert np.array_equal(one, three)
