"""Closed forms, and certificates that hold at every stage of a solve."""

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, noisy, rms, shapes

import tvcli
from tvcli.core.stopping import Drift


@pytest.mark.parametrize("algorithm", ["pdhg", "admm"])
def test_a_step_edge_loses_lam_over_each_sides_width(algorithm):
    f = np.repeat([[0.0] * 5 + [100.0] * 10], 6, axis=0)
    result = tvcli.denoise(f, lam=30, algorithm=algorithm, tol=1e-6)
    assert result.image == pytest.approx(np.where(f > 0, 100 - 30 / 10, 30 / 5), abs=1e-3)
    assert result.energy == pytest.approx(6 * (5 * 36 / 2 + 10 * 9 / 2 + 30 * 91), rel=1e-5)


def test_voxel_spacing_scales_the_weight_along_its_axis():
    f = np.zeros((8, 5, 5))
    f[4:] = 100
    result = tvcli.denoise(f, lam=30, spacing=(3, 1, 1), tol=1e-5)
    assert result.image == pytest.approx(np.where(f > 0, 97.5, 2.5), abs=0.01)


@pytest.mark.parametrize("backend", ["numpy", "auto"])
@pytest.mark.parametrize("boundary", ["neumann", "dirichlet"])
@pytest.mark.parametrize("form", ["lam", "sigma"])
def test_the_bound_holds_however_early_the_stop(form, boundary, backend):
    f = noisy(shapes(14, 16), 20)
    numbers = {"lam": 25} if form == "lam" else {"delta": 0.85 * 25 * np.sqrt(f.size)}
    exact, _ = reference.restore(f, boundary=boundary, **numbers)
    for steps in (1, 2, 3, 5, 9, 17, 30, 60, 150):
        result = tvcli.denoise(f, **{form: 25}, boundary=boundary, backend=backend, max_iter=steps, tol=1e-4)
        assert result.certificate.kind == "bound"
        assert rms(result.image - exact) <= result.certificate.value + 0.003
        assert result.converged == (result.certificate.value <= 1e-4 * np.ptp(f))
    assert result.certificate.value < 0.5


def test_a_tolerance_beyond_float32_is_still_proved():
    f = noisy(shapes(), 20).astype(np.float32)
    for options in ({"lam": 20}, {"sigma": 30}):
        result = tvcli.denoise(f, tol=2e-5, **options)
        assert result.converged and result.image.dtype == np.float32


@pytest.mark.parametrize("job", ["denoise", "deblur"])
def test_the_reported_lambda_gives_the_same_picture_as_the_sigma(job):
    arguments = [noisy(shapes(20, 24), 15)]
    if job == "deblur":
        arguments = [noisy(reference.blurred(shapes(20, 24), SKEWED_PSF, "free"), 15), SKEWED_PSF]
    constrained = getattr(tvcli, job)(*arguments, sigma=15, tol=2e-4)
    penalised = getattr(tvcli, job)(*arguments, lam=constrained.lam, tol=2e-4)
    assert rms(constrained.image - penalised.image) < 0.15


def test_a_flat_picture_within_the_constraint_is_the_answer():
    result = tvcli.denoise(shapes(), sigma=200)
    assert result.iterations == 0
    assert result.image == pytest.approx(np.full(shapes().shape, shapes().mean()))


@pytest.mark.parametrize("error", [lambda k: 50 / k, lambda k: 900 / k**2, lambda k: 50 * 0.97**k])
def test_drift_covers_the_distance_left(error):
    drift = Drift(255)
    while drift.estimate > 0.1:
        count = drift.due
        drift.record(np.full((1, 3, 3), error(count)), count)
    assert 0.002 < error(count) <= 0.11


def test_the_time_limit_ends_a_solve_with_a_warning_flag():
    result = tvcli.denoise(noisy(shapes(60, 60), 20), lam=60, tol=1e-9, time_limit=1e-6)
    assert not result.converged and 0 < result.iterations < 100
