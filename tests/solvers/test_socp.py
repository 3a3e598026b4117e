"""The interior-point method as a whole. tests/solvers/test_catalogue.py has the other combinations."""

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, noisy, rms, scattered, shapes

import tvcli
from tvcli import driver
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Block, Model, build_problem
from tvcli.errors import InputError
from tvcli.solvers import SolverOptions
from tvcli.solvers.socp import socp

TIGHT = {"algorithm": "socp", "tol": 1e-5}
STRIPED = shapes() + 15 * np.cos(2.1 * np.arange(15) + 0.7 * np.arange(12)[:, None])


def posed(f, **model):
    return build_problem(Model(value_range=255.0, **model), Block(f[None]))


@pytest.mark.parametrize("side", [16, 48, 96, 128])
@pytest.mark.parametrize("number", [{"lam": 13}, {"sigma": 20}], ids=str)
def test_the_iteration_count_hardly_depends_on_the_size(side, number):
    result = tvcli.denoise(noisy(shapes(side, side), 20), **number, **TIGHT)
    assert result.converged and result.certificate.kind == "bound"
    assert 8 <= result.iterations <= 20


@pytest.mark.parametrize(
    "job, extra",
    [
        (tvcli.denoise, {}),
        (tvcli.inpaint, {"mask": scattered(shapes().shape)}),
        (tvcli.deblur, {"psf": SKEWED_PSF}),
    ],
)
def test_the_reported_lambda_gives_the_same_picture(job, extra):
    f = noisy(shapes(), 10)
    constrained = job(f, **extra, sigma=10, **TIGHT)
    assert rms(job(f, **extra, lam=constrained.lam, **TIGHT).image - constrained.image) < 0.01
    assert rms(job(f, **extra, lam=1.05 * constrained.lam, **TIGHT).image - constrained.image) > 0.05


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "dirichlet"])
@pytest.mark.parametrize("tv", ["isotropic", "upwind"])
def test_known_pixels_stay_and_the_rest_have_the_least_variation(tv, boundary):
    f, mask = noisy(shapes(), 10), scattered(shapes().shape)
    result = tvcli.inpaint(f, mask, tv=tv, boundary=boundary, **TIGHT)
    exact, _ = reference.restore(f, delta=0, mask=mask, tv=tv, boundary=boundary)
    assert result.converged and np.array_equal(result.image[~mask], f[~mask])
    assert rms((result.image - exact)[mask]) < 0.02


@pytest.mark.parametrize("tol", [2e-3, 1e-4])
@pytest.mark.parametrize("tv", ["isotropic", "upwind"])
@pytest.mark.parametrize(
    "model, weights",
    [
        ("meyer", {"lam": 0.02}),
        ("meyer", {"mu": 15}),
        ("vese-osher", {"lam": 5, "mu": 3}),
        ("osv", {"lam": 30}),
    ],
    ids=str,
)
def test_the_gap_covers_the_distance_from_the_cartoon(model, weights, tv, tol):
    parts = tvcli.decompose(STRIPED, model=model, **weights, tv=tv, algorithm="socp", tol=tol)
    exact, least = reference.decompose(STRIPED, model, **weights, tv=tv)
    assert parts.converged and parts.certificate.kind == "gap"
    assert rms(parts.cartoon - exact) <= parts.certificate.value + 0.005
    assert parts.energy == pytest.approx(least, rel=5 * tol)


def test_impulse_noise_behind_a_blur():
    f = np.where(scattered(shapes().shape), 255, reference.blurred(shapes(), SKEWED_PSF, "neumann"))
    options = {"lam": 0.1, "noise": "impulse", "boundary": "neumann"}
    _, least = reference.restore(f, psf=SKEWED_PSF, **options)
    assert tvcli.deblur(f, SKEWED_PSF, **options, **TIGHT).energy == pytest.approx(least, rel=1e-6)


def test_a_decomposition_of_two_pixels():
    """Each can move by mu, and does."""
    parts = tvcli.decompose([[0.0, 100.0]], model="meyer", mu=20, algorithm="socp", tol=1e-4)
    assert parts.converged and parts.cartoon == pytest.approx(np.array([[20, 80]]), abs=0.01)


def test_it_ends_by_itself_on_its_best_iterate():
    problem = posed(noisy(shapes(), 3), residual=3, forward=Convolution(SKEWED_PSF))
    estimates = [iterate.certificate.value for iterate in socp(problem, SolverOptions(0.0))]
    assert len(estimates) < 35
    assert estimates[-1] == min(estimates) < 1e-3


def test_an_estimate_that_rises_at_first_does_not_end_the_solve():
    f = 200 * np.random.default_rng(0).random(65)[2:].reshape(3, 21)  # here it rises for four iterations
    assert tvcli.deblur(f, SKEWED_PSF, lam=2, tv="anisotropic", boundary="dirichlet", **TIGHT).converged


def test_a_tolerance_beyond_rounding_is_reported_as_not_met():
    f = noisy(shapes(), 12)
    result = tvcli.denoise(f, sigma=12, tau=1, algorithm="socp", tol=1e-12)
    exact, _ = reference.restore(f, delta=12 * np.sqrt(f.size))
    assert not result.converged
    assert rms(result.image - exact) < 1e-3


def test_a_sigma_that_cannot_be_met_is_refused():
    """A periodic blur of even width erases the finest stripes, so no picture explains the noise in them."""
    problem = posed(
        noisy(shapes(12, 16), 10), residual=1, forward=Convolution(np.full((2, 2), 0.25)), boundary="periodic"
    )
    with pytest.raises(InputError, match="--sigma is too small"):
        driver.solve(problem, driver.SolveOptions("socp"))


def test_a_picture_that_cannot_fit_is_refused_before_anything_is_allocated():
    problem = posed(np.broadcast_to(np.float64(0), (200_000, 200_000)), lam=10)
    with pytest.raises(InputError, match=r"^socp needs about .* GB .*--tile or --algorithm auto$"):
        next(socp(problem, SolverOptions(1.0)))
