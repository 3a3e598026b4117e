"""Dahl, Hansen, Jensen and Jensen: the gap, the bound on the count, and the reduced spectrum."""

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, SYMMETRIC_PSF, noisy, rms, scattered, shapes

import tvcli
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Block, Model, build_problem
from tvcli.errors import InputError
from tvcli.solvers.nesterov.fidelity import SpectralFidelity, _trust_region_radius, length

WIDE_PSF = np.outer(*[[1, 6, 15, 20, 15, 6, 1]] * 2) / 64**2


def blurry(psf, boundary="neumann", columns=15):
    return noisy(reference.blurred(shapes(12, columns), psf, boundary), 3)


@pytest.mark.parametrize(
    "sigma, tau, published", [(25, 0.5, 278), (25, 0.85, 472), (25, 1.2, 666), (15, 0.85, 283)]
)
def test_the_published_bounds(sigma, tau, published):
    f = noisy(shapes(24, 30), 25).clip(0, 255)
    result = tvcli.denoise(f, sigma=sigma, tau=tau, algorithm="nesterov", eps_rel=1e-3)
    assert result.converged
    assert result.iterations < result.details["iteration_bound"] == published


@pytest.mark.parametrize("form", ["lam", "sigma"])
@pytest.mark.parametrize("job", ["denoise", "inpaint", "neumann", "periodic"])
def test_the_gap_bounds_the_excess_energy(job, form):
    f, extra = noisy(shapes(), 3), {"mask": scattered(shapes().shape)} if job == "inpaint" else {}
    if job in ("neumann", "periodic"):
        extra = {"psf": SYMMETRIC_PSF if job == "neumann" else SKEWED_PSF, "boundary": job}
        f, job = blurry(extra["psf"], job), "deblur"
    known = f[~extra.get("mask", np.zeros(f.shape, bool))]
    ours, theirs = ({"lam": 2}, {"lam": 2})
    if form == "sigma":
        ours, theirs = {"sigma": 3, "tau": 1}, {"delta": 3 * np.sqrt(known.size)}
    result = getattr(tvcli, job)(f, **extra, **ours, algorithm="nesterov", eps_rel=5e-4)
    exact, least = reference.restore(f, **extra, **theirs)
    excess = (result.energy - least) / ours.get("lam", 1) / (f.size * known.max())
    assert 0 < excess <= result.details["relative_gap"] < 5e-4
    assert result.converged and result.iterations <= result.details["iteration_bound"]
    if job == "denoise":
        assert result.certificate.kind == "bound" and rms(result.image - exact) <= result.certificate.value


@pytest.mark.parametrize("boundary, columns", [("neumann", 15), ("periodic", 15), ("periodic", 16)])
def test_the_secular_equation_gives_the_nearest_point_of_the_ellipsoid(boundary, columns):
    psf = SYMMETRIC_PSF if boundary == "neumann" else SKEWED_PSF
    f = blurry(psf, boundary, columns)
    problem = build_problem(
        Model(value_range=200.0, boundary=boundary, residual=3.0, forward=Convolution(psf)), Block(f[None])
    )
    spectrum, outside = SpectralFidelity(problem, 1e-9, None, 1), noisy(f, 30, seed=1)[None]
    assert length(spectrum.coefficients(outside)) == pytest.approx(np.linalg.norm(outside))
    nearest = spectrum.image(spectrum.prox(spectrum.coefficients(outside), 1.0))
    residual = problem.blur.apply(nearest) - f
    normal, way = problem.blur.adjoint(residual), outside - nearest
    assert rms(residual) == pytest.approx(3, rel=1e-6)
    assert way / rms(way) == pytest.approx(normal / rms(normal), abs=1e-6)


def test_dropped_eigenvalues_still_count_towards_the_residual():
    f = blurry(WIDE_PSF)
    result = tvcli.deblur(f, WIDE_PSF, sigma=3, algorithm="nesterov", eps_rel=1e-3, rho=3e-3)
    assert rms(reference.blurred(result.image, WIDE_PSF, "neumann") - f) == pytest.approx(3, rel=0.02)


def test_a_rho_that_drops_more_than_sigma_allows_is_refused():
    with pytest.raises(InputError, match="smaller rho"):
        tvcli.deblur(blurry(WIDE_PSF), WIDE_PSF, sigma=3, algorithm="nesterov", rho=0.5)


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_gamma_holds_the_hole_near_mid_grey_in_the_pictures_own_units(unit):
    f, mask = unit * shapes(), scattered(shapes().shape)
    result = tvcli.inpaint(f, mask, algorithm="nesterov", eps_rel=1e-3, gamma=50 * unit)
    assert 45 < np.linalg.norm(result.image[mask] / unit - 130) <= 50


def test_a_blur_that_no_transform_diagonalises_is_refused():
    with pytest.raises(InputError, match='boundary="periodic", or algorithm="admm"'):
        tvcli.deblur(shapes(), SKEWED_PSF, lam=1, algorithm="nesterov")
    with pytest.raises(InputError, match=r'masked.*algorithm="admm"'):
        tvcli.deblur(shapes(), SYMMETRIC_PSF, mask=scattered(shapes().shape), lam=1, algorithm="nesterov")


@pytest.mark.parametrize("delta", [0.01, 3.0, 300.0])
def test_the_trust_region_radius_is_that_of_the_furthest_point_on_the_circle(delta):
    gains, data = np.array([1.0, 0.3]), np.array([5.0, 40.0])
    angles = np.linspace(0, 2 * np.pi, 400_000)[:, None]
    circle = delta * np.hstack([np.cos(angles), np.sin(angles)])
    z = circle[np.linalg.norm(gains * circle - data, axis=1).argmax()]
    expected = np.linalg.norm((data + z) / gains)
    assert _trust_region_radius(gains, data, delta) == pytest.approx(expected, rel=1e-3)
