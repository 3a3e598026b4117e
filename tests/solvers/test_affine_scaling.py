"""Li and Santosa: the two stages, the line search, and the dynamic sigma."""

import itertools

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, SYMMETRIC_PSF, noisy, rms, shapes

import tvcli
from tvcli.core.forward.convolution import Blur, Convolution
from tvcli.core.model import Block, Model
from tvcli.errors import InputError
from tvcli.estimation.weight.dynamic_sigma import dynamic_sigma
from tvcli.solvers import affine_scaling
from tvcli.solvers.shared.cgls import cgls

WIDE_PSF = np.outer(*[[1, 6, 15, 20, 15, 6, 1]] * 2) / 64**2


def blurry(psf, sigma=3, shape=(12, 15)):
    return noisy(reference.blurred(shapes(*shape), psf, "neumann"), sigma)


def test_the_first_stage_lowers_the_residual_until_the_blur_is_undone():
    f = reference.blurred(shapes(6, 7), SYMMETRIC_PSF, "neumann")
    steps = list(itertools.islice(cgls(Blur(SYMMETRIC_PSF, f.shape, "neumann"), f[None]), 70))
    residuals = [size for _, size in steps]
    assert residuals[:20] == sorted(residuals[:20], reverse=True)
    assert steps[-1][0][0] == pytest.approx(shapes(6, 7), abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_line_search_ends_on_the_lowest_piece_but_not_on_a_kink(seed):
    r, d = np.random.default_rng(seed).standard_normal((2, 12))
    slope, curvature = -np.sign(r) @ d - 6, 2.0 * (seed % 2) + 0.1
    lengths = np.linspace(0, 40, 40_001)
    values = np.abs(r + lengths[:, None] * d).sum(axis=1) + slope * lengths + curvature * lengths**2 / 2
    best, found = lengths[values.argmin()], affine_scaling._line_search(r, d, slope, curvature, 0.1)
    assert 0.89 * best <= found <= best + 1e-3
    assert np.array_equal(np.sign(r + found * d), np.sign(r + (best - 2e-3) * d))
    assert np.abs(r + found * d).min() > 1e-9


@pytest.mark.parametrize("psf, factored", [(SYMMETRIC_PSF, True), (WIDE_PSF, True), (SKEWED_PSF, False)])
def test_each_way_to_solve_the_step_reaches_the_minimiser(psf, factored, monkeypatch):
    if not factored:
        monkeypatch.setattr(affine_scaling.newton, "_MOST_FACTORED", 0)
    if psf is not SYMMETRIC_PSF:
        monkeypatch.delattr(Blur, "matrix")
    f = blurry(psf)
    result = tvcli.deblur(f, psf, sigma=3, algorithm="affine-scaling")
    _, least = reference.restore(f, delta=3 * np.sqrt(f.size), psf=psf, tv="anisotropic")
    assert result.converged and result.details["first_stage_steps"] > 0
    assert result.energy == pytest.approx(least, rel=1e-3)
    assert rms(reference.blurred(result.image, psf, "neumann") - f) == pytest.approx(3, rel=1e-3)


def test_heavy_smoothing_of_whole_numbers_is_proved_to_a_tight_tolerance():
    """Exact ties and wide flat regions are where the paper's signs leave the multipliers unsettled."""
    f = noisy(shapes(24, 30), 2).round()
    result = tvcli.denoise(f, lam=100, algorithm="affine-scaling", tol=2e-4, max_iter=60)
    assert result.converged and result.certificate.kind == "bound"
    assert rms(result.image - reference.restore(f, lam=100, tv="anisotropic")[0]) <= result.certificate.value


def test_a_sigma_that_the_first_stage_cannot_reach_is_refused(monkeypatch):
    monkeypatch.setattr(affine_scaling, "_MOST_FIRST_STEPS", 3)
    with pytest.raises(InputError, match="sigma is too small: affine-scaling"):
        tvcli.deblur(blurry(SYMMETRIC_PSF), SYMMETRIC_PSF, sigma=0.1, algorithm="affine-scaling")


@pytest.mark.parametrize("sigma", [1, 4])
def test_the_unattended_sigma_is_near_the_true_one_and_repeats(sigma):
    f, options = blurry(WIDE_PSF, sigma, (32, 36)), {"algorithm": "affine-scaling", "max_iter": 2}
    result = tvcli.deblur(f, WIDE_PSF, sigma="dynamic", **options)
    assert result.sigma == pytest.approx(sigma, rel=0.2)
    assert np.array_equal(tvcli.deblur(f, WIDE_PSF, **result.chosen, **options).image, result.image)


def test_a_watcher_overrules_the_unattended_rule():
    f, residuals = blurry(WIDE_PSF), []

    def sharp_enough(step, residual, picture):
        assert rms(reference.blurred(picture[0], WIDE_PSF, "neumann") - f) == pytest.approx(residual)
        residuals.append(residual)
        return step == 25

    sigma = dynamic_sigma(
        Model(value_range=200.0, forward=Convolution(WIDE_PSF)), Block(f[None]), sharp_enough
    )
    assert len(residuals) == 25 and sigma == pytest.approx(1.1 * residuals[-1])
