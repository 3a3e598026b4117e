"""The default deblurring of planes: its data step is exact, its cost is fixed, and it forgives a low noise level."""

import io

import numpy as np
import pytest
from PIL import Image
from scenes import coloured, hook, leaves, noisy, rms
from scipy import ndimage, signal

import tvcli
from tvcli.methods.plug_and_play import parameters
from tvcli.methods.plug_and_play.data_step import DataStep

TRUTH = ndimage.gaussian_filter(leaves(96), 0.6)
BLURRED = noisy(ndimage.gaussian_filter(TRUTH, 1.5), 2)


def test_it_claims_no_proof():
    result = tvcli.deblur(BLURRED, "gaussian:1.5")
    assert (result.method, result.certificate.kind) == ("plug-and-play", "step")


def test_the_data_step_solves_its_normal_equations():
    rng = np.random.default_rng(0)
    psf = rng.random((3, 4))
    step = DataStep(psf / psf.sum(), (6, 7), 1)
    seen = np.zeros(step.shape, bool)
    seen[step.inside] = rng.random((6, 7)) < 0.8
    units = np.eye(seen.size, dtype=np.float32).reshape(-1, *step.shape)
    blur = step.blurred(units).reshape(seen.size, -1).T[seen.ravel()].astype(float)
    residual = rng.standard_normal(step.shape).astype(np.float32)
    exact = np.linalg.solve(blur.T @ blur / 0.5 + np.eye(seen.size) / 4, blur.T @ residual[seen] / 0.5)
    found = step.move(residual, seen, np.float32(4), np.float32(0.5), 25)
    assert rms(found.ravel() - exact) < 1e-3 * rms(exact)


@pytest.mark.parametrize("ceiling", [255, 150], ids=["plain", "burnt out"])
@pytest.mark.parametrize("scene, schedule", [(TRUTH, parameters.GREY), (coloured(64, 64), parameters.COLOUR)])
def test_the_number_of_rounds_does_not_depend_on_the_picture(scene, schedule, ceiling):
    psf = hook()
    f = noisy(signal.fftconvolve(scene, psf.reshape(psf.shape + (1,) * (scene.ndim - 2)), "same"), 1)
    result = tvcli.deblur(f.clip(max=ceiling), psf)
    assert (result.method, result.iterations, result.converged) == ("plug-and-play", schedule.rounds, True)


def test_noise_that_is_a_quarter_stronger_than_stated_is_not_blown_up():
    assert rms(tvcli.deblur(BLURRED, "gaussian:1.5", noise_level=1.6).image - TRUTH) < 0.7 * rms(
        BLURRED - TRUTH
    )


def test_c_and_numpy_agree():
    native, plain = (
        tvcli.deblur(BLURRED[:48, :48], "gaussian:1.5", backend=b).image for b in (None, "numpy")
    )
    assert rms(native - plain) < 0.3  # rounding swaps a few nearly equal matches


def test_a_missed_time_limit_is_not_convergence():
    result = tvcli.deblur(BLURRED, "gaussian:1.5", time_limit=1e-6)
    assert result.iterations == 1 and not result.converged


def test_the_reported_weight_serves_steered_tv():
    result = tvcli.deblur(BLURRED, "gaussian:1.5")
    stated = tvcli.deblur(BLURRED, "gaussian:1.5", tv="steered", lam=result.lam)
    assert rms(stated.image - result.image) < 0.5 * rms(BLURRED - TRUTH)


@pytest.mark.parametrize("quality", [50, 75, 95])
def test_a_jpeg_gains_at_any_quality(quality):
    file = io.BytesIO()
    Image.fromarray(ndimage.gaussian_filter(TRUTH, 1.5).astype(np.uint8)).save(file, "JPEG", quality=quality)
    f = np.asarray(Image.open(file))
    assert rms(tvcli.deblur(f, "gaussian:1.5").image - TRUTH) < 0.8 * rms(f - TRUTH)


@pytest.mark.parametrize("job", ["denoise", "deblur"])
def test_progress_rises_in_small_steps(job):
    shares, f = [0.0], np.tile(BLURRED, (3, 3))
    f[:8] = np.nan
    getattr(tvcli, job)(f, *["gaussian:1.5"] * (job == "deblur"), jobs=1, callback=shares.append)
    assert shares[-1] == 1 and 0 <= np.diff(shares).min() <= np.diff(shares).max() < 0.2


@pytest.mark.parametrize("psf", ["gaussian:1.5", "disk:5"])
def test_a_sharp_picture_keeps_its_detail_under_a_wrong_psf(psf):
    fine = noisy(np.zeros((128, 128)), 12) * (leaves(128, 1) > 120)
    result = tvcli.deblur(noisy(leaves(128) + fine, 2, 1), psf)
    kept = np.sum((result.image - leaves(128)) * fine) / np.sum(fine**2)
    assert "gently" in " ".join(result.notices) and 0.8 < kept < 1.5
