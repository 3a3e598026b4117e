"""Chambolle, Levine and Lucier: the dual iterations, their bound, and the coarse start."""

import numpy as np
import pytest
import reference
from scenes import noisy, rms, shapes

import tvcli
from tvcli import driver
from tvcli.core.model import Block, Model, build_problem
from tvcli.methods.tv import multiscale
from tvcli.report import Certificate


def disk(side):
    x = (np.arange(side) + 0.5) / side - 0.5
    return np.hypot(x[:, None], x) <= 0.25


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "dirichlet"])
@pytest.mark.parametrize("tv", ["isotropic", "upwind"])
def test_an_injected_field_has_half_the_coarse_divergence(tv, boundary):
    """(4.1). The field is short enough for the projection to leave it alone."""
    model, block = Model(value_range=1.0, tv=tv, boundary=boundary, lam=1.0), Block(np.zeros((1, 12, 16)))
    fine, coarse = build_problem(model, block), build_problem(*multiscale.coarsen(model, block))
    fine_slopes, coarse_slopes = fine.single_norm[1], coarse.single_norm[1]
    random = np.random.default_rng(0)
    in_use = coarse_slopes.apply(random.random(coarse.data.shape)) != 0
    field = 0.3 * random.random(in_use.shape) * in_use
    start = multiscale.refine(driver.Solution(coarse.data, Certificate("step", 0), duals=[field]), fine)
    expected = np.kron(coarse_slopes.adjoint(field), np.ones((2, 2))) / 2
    assert fine_slopes.adjoint(start.duals[0]) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("tv", ["isotropic", "upwind"])
def test_a_coarse_start_saves_work_under_heavy_smoothing(tv):
    f = 255.0 * np.pad(np.ones((16, 16)), 8)
    options = {"lam": 250, "tv": tv, "boundary": "dirichlet", "algorithm": "projection", "tol": 0.004}
    plain, warm = (tvcli.denoise(f, multiscale=wish, **options) for wish in (False, True))
    assert warm.iterations < warm.details["equivalent_iterations"] < 0.7 * plain.iterations
    assert rms(warm.image - plain.image) <= warm.certificate.value + plain.certificate.value


@pytest.mark.parametrize("shape", [(17, 23), (9, 34)])
def test_a_coarse_start_serves_odd_sizes(shape):
    f = noisy(shapes(*shape), 15)
    result = tvcli.denoise(f, lam=40, tv="upwind", algorithm="fista", multiscale=True)
    assert "equivalent_iterations" in result.details
    assert rms(result.image - reference.restore(f, lam=40, tv="upwind")[0]) <= result.certificate.value


def test_momentum_beats_projection_which_beats_the_semi_implicit_step():
    f = noisy(shapes(24, 30), 15)
    fista, projection, chambolle = (
        tvcli.denoise(f, lam=40, algorithm=name).iterations for name in ("fista", "projection", "chambolle")
    )
    assert 2 * fista < projection < chambolle


@pytest.mark.parametrize("tv, published", [("isotropic", 10.637), ("upwind", 9.925)])
def test_the_published_error_on_the_disk(tv, published):
    weight = 4.513516668
    result = tvcli.denoise(
        255.0 * disk(128), lam=128 * weight, tv=tv, boundary="dirichlet", algorithm="fista", tol=0.008
    )
    error = np.kron(result.image, np.ones((16, 16))) - (255 - 8 * weight) * disk(2048)
    assert rms(error) == pytest.approx(published, abs=0.005)


def test_a_weight_too_heavy_for_single_precision_still_converges():
    f = (255 * disk(24)).astype(np.float32)
    result = tvcli.denoise(f, lam=1000, boundary="dirichlet", algorithm="fista", multiscale=False)
    assert result.converged and result.image.dtype == np.float32


def test_a_volume_agrees_with_the_default_solver():
    f = noisy(np.stack([shapes(8, 9)] * 5), 15)
    dual, default = (tvcli.denoise(f, sigma=15, axes="ZYX", algorithm=name) for name in ("fista", "pdhg"))
    assert rms(dual.image - default.image) <= dual.certificate.value + default.certificate.value


@pytest.mark.parametrize("seed", range(6))
def test_a_small_sigma_is_proved_though_rounding_blurs_the_constraint(seed):
    f = 255 * np.random.default_rng(seed).random((2, 3))
    assert tvcli.denoise(f, sigma=3, algorithm="fista", max_iter=200).converged
