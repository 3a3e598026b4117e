"""A flaw in the picture or in the PSF is allowed for, and said."""

import io

import numpy as np
import pytest
from PIL import Image
from scenes import hook, leaves, noisy, rms
from scipy import ndimage

import tvcli

TRUTH = leaves(96)
BLURRED = noisy(ndimage.gaussian_filter(TRUTH, 1.5), 2)


def bell(std, side):
    line = np.exp(-0.5 * ((np.arange(side) - side // 2) / std) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def said(result):
    return " ".join(result.notices)


@pytest.fixture(scope="module")
def plain():
    return tvcli.deblur(BLURRED, "gaussian:1.5")


def test_a_sound_picture_gets_no_notice(plain):
    assert not plain.notices and rms(plain.image - TRUTH) < 0.7 * rms(BLURRED - TRUTH)
    assert np.allclose(plain.psf, bell(1.5, 13))


@pytest.mark.parametrize("height, side", [(400, 1), (60000, 1), (3000, 2)])
def test_hot_pixels_change_nothing(plain, height, side):
    f = BLURRED.copy()
    f[40 : 40 + side, 50 : 50 + side] = height
    result = tvcli.deblur(f, "gaussian:1.5")
    assert rms(result.image - plain.image) < 1.5


@pytest.mark.parametrize("value", [0, 255])
def test_padding_is_kept_and_does_not_ring(plain, value):
    f = BLURRED.copy()
    f[:12] = value
    result = tvcli.deblur(f, "gaussian:1.5")
    assert "padding" in said(result) and np.allclose(result.image[:12], value, atol=1e-3)
    assert rms((result.image - TRUTH)[13:]) < 1.15 * rms((plain.image - TRUTH)[13:])


def test_a_burnt_out_lamp_does_not_ring():
    truth = 0.5 * TRUTH
    truth[44:50, 44:50] = 2000
    f = np.rint(noisy(ndimage.gaussian_filter(truth, 1.5), 2).clip(0, 255)).astype(np.uint8)
    result, around = tvcli.deblur(f, "gaussian:1.5"), truth < 255
    stated = tvcli.deblur(f, "gaussian:1.5", tv="steered", lam=result.lam)
    assert "burnt-out" in said(result) and result.image.max() > 500
    assert rms((result.image - truth).clip(max=0)[around]) < rms((stated.image - truth).clip(max=0)[around])


@pytest.mark.parametrize("flux", [3e4, 1e6])
def test_a_star_has_no_dark_ring_and_the_sky_stays_calm(flux):
    truth = np.full((56, 56), 500.0)
    truth[15, 38] += flux
    u = tvcli.deblur(noisy(ndimage.gaussian_filter(truth, 1.5), 10), "gaussian:1.5").image
    assert u.min() > 400 and u[30:].std() < 15 and u.max() > 0.3 * flux


def test_a_soft_jpeg_is_sharpened_and_its_blocks_are_not():
    truth, file = leaves(160), io.BytesIO()
    Image.fromarray(ndimage.gaussian_filter(truth, 0.8).astype(np.uint8)).save(file, "JPEG", quality=60)
    f = np.asarray(Image.open(file))
    assert rms(tvcli.deblur(f, "gaussian:0.8").image - truth) < 0.85 * rms(f - truth)


@pytest.mark.parametrize(
    "psf, words", [(np.fft.ifftshift(bell(1.5, 24)), "corner"), (5e4 * bell(1.5, 25) + 100, "offset")]
)
def test_a_slip_in_the_psf_is_mended_unless_a_number_or_the_flag_forbids(plain, psf, words):
    mended = tvcli.deblur(BLURRED, psf)
    assert words in said(mended) and rms(mended.image - plain.image) < 1
    for options in ({"psf_as_is": True}, {"lam": 1}):
        assert np.allclose(tvcli.deblur(BLURRED, psf, max_iter=2, **options).psf, psf / psf.sum())


def test_a_psf_in_doubt_is_remarked_on():
    shaken = noisy(ndimage.convolve(TRUTH, hook()), 2)
    assert "180" in said(tvcli.deblur(shaken, np.flip(hook()), max_iter=2))
    assert "180" not in said(tvcli.deblur(shaken, hook(), max_iter=2))
    assert "too wide" in said(tvcli.deblur(noisy(TRUTH, 1), "gaussian:3", max_iter=2))
    assert "off its centre" in said(tvcli.deblur(BLURRED, np.roll(bell(1.5, 31), 7, 1), max_iter=2))


def test_the_non_negative_minimiser_is_that_of_bounded_least_squares():
    """At a tiny weight, and with a PSF that loses nothing."""
    from scipy.optimize import nnls

    psf, f = bell(0.5, 3), np.random.default_rng(0).normal(1, 2, (8, 9))
    columns = [ndimage.convolve(unit.reshape(f.shape), psf, mode="wrap").ravel() for unit in np.eye(f.size)]
    u = tvcli.deblur(f, psf, lam=1e-5, boundary="periodic", nonnegative=True, tol=1e-5, max_iter=20000).image
    assert u.min() >= 0 and rms(u.ravel() - nnls(np.transpose(columns), f.ravel())[0]) < 0.01


def test_non_negativity_is_not_forced_on_signed_data_nor_dropped_by_an_algorithm():
    assert tvcli.deblur(BLURRED - 128, "gaussian:1.5", max_iter=5).image.min() < -50
    with pytest.raises(ValueError, match="nonnegative"):
        tvcli.deblur(BLURRED, "gaussian:1.5", sigma=2, algorithm="nesterov", nonnegative=True)


def test_each_channel_takes_its_own_psf():
    f, psfs = np.stack([BLURRED[:40, :40]] * 2), ["gaussian:1", "disk:2"]
    both = tvcli.deblur(f, psfs, axes="CYX", lam=0.5)
    assert both.psf.shape == (2, 9, 9)
    for channel, result, psf in zip(f, both.image, psfs, strict=True):
        assert rms(result - tvcli.deblur(channel, psf, lam=0.5).image) < 1e-3
    with pytest.raises(ValueError, match="3 PSFs for 2 channels"):
        tvcli.deblur(f, [*psfs, "box:3"], axes="CYX")


def test_a_patch_that_creeps_is_not_hidden_by_the_rest():
    from tvcli.core.stopping import Drift

    rng, drift = np.random.default_rng(0), Drift(255)
    fast, slow = 30 * rng.standard_normal((1, 96, 96)), np.zeros((1, 96, 96))
    slow[:, :16, :16] = 10
    while (count := drift.due) < 60:
        drift.record(error := fast * 0.88**count + slow * count**-0.4, count)
    assert drift.estimate > 0.7 * rms(error)
