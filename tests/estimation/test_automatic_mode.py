"""What a user gets with no numbers."""

import io
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scenes import coloured, noisy, rms, shapes
from scipy import ndimage, signal

import tvcli
from tvcli.options import catalog


def through_a_lens(drawing):
    """Edges that jump within one pixel are plain TV's home ground, and no photograph has them."""
    return ndimage.gaussian_filter(drawing, 0.8, axes=(0, 1))


CLEAN = through_a_lens(shapes(72, 80)) + 12 * np.sin(np.add.outer(0.3 * np.arange(72), 0.5 * np.arange(80)))
NOISY = noisy(CLEAN, 15).round().clip(0, 255).astype(np.uint8)
PSF = np.outer(*[np.hanning(9)[1:-1]] * 2) / 16
BLURRED, SHARP = signal.convolve(CLEAN, PSF, "valid"), CLEAN[3:-3, 3:-3]
SCRATCH = np.abs(np.subtract.outer(np.arange(72), 0.7 * np.arange(80)) - 8) < 2


def least_error(restore, truth, weights):
    return min(rms(restore(lam).image - truth) for lam in weights)


def with_impulses(clean, share):
    draw = np.random.default_rng(0).random(clean.shape)
    return np.where(draw < share / 2, 0, np.where(draw > 1 - share / 2, 255, clean))


JOBS = {
    "denoise": lambda f, **options: tvcli.denoise(f, **options),
    "deblur": lambda f, **options: tvcli.deblur(
        ndimage.uniform_filter(f[:40, :40], 3, float), "box:3", **{"tv": "steered"} | options
    ),
    "inpaint": lambda f, **options: tvcli.inpaint(f, SCRATCH, **options),
    "impulse": lambda f, **options: tvcli.denoise(f, noise="impulse", **options),
}


@pytest.mark.parametrize(
    "clean", [CLEAN, through_a_lens(coloured(48, 56)), np.stack([CLEAN[z : z + 32, :32] for z in range(10)])]
)
def test_denoising_beats_plain_tv_at_its_best(clean):
    f = noisy(clean, 15)
    result = tvcli.denoise(f)
    assert (result.tv, result.certificate.kind, result.converged) == ("steered", "bound", True)
    plain = least_error(lambda lam: tvcli.denoise(f, lam=lam), clean, np.geomspace(5, 20, 6))
    assert rms(result.image - clean) < 0.9 * plain


@pytest.mark.parametrize("tv", [tv for tv in catalog.REGULARISERS if tv != "steered"])
def test_each_regulariser_gets_nearly_its_best_weight(tv):
    result = tvcli.denoise(NOISY, tv=tv, noise_level=15)
    best = least_error(
        lambda lam: tvcli.denoise(NOISY, tv=tv, lam=lam), CLEAN, result.lam * np.array([0.7, 1.4])
    )
    assert result.tv == tv and rms(result.image - CLEAN) < 1.02 * best


@pytest.mark.parametrize("sigma", [1, 6])
def test_deblurring_beats_plain_tv_at_its_best(sigma):
    f = noisy(BLURRED, sigma)
    result = tvcli.deblur(f, PSF)
    plain = least_error(
        lambda lam: tvcli.deblur(f, PSF, lam=lam), SHARP, result.lam * np.geomspace(1 / 3, 3, 5)
    )
    assert rms(result.image - SHARP) < plain


def test_deblurring_a_jpeg_does_not_sharpen_its_artefacts():
    file = io.BytesIO()
    Image.fromarray(noisy(BLURRED, 1).round().astype(np.uint8)).save(file, "JPEG", quality=75)
    f = np.asarray(Image.open(file))
    assert rms(tvcli.deblur(f, PSF).image - SHARP) < 0.9 * rms(f - SHARP)


def test_smeared_noise_is_removed():
    clean = through_a_lens(coloured(192, 192))
    grain = ndimage.gaussian_filter(noisy(np.zeros(clean.shape), 1), 0.9, axes=(0, 1))
    assert rms(tvcli.denoise(clean + 6 * grain / grain.std()).image - clean) < 3.5


def test_inpainting_keeps_known_pixels_and_beats_plain_tv():
    result = tvcli.inpaint(CLEAN * ~SCRATCH, SCRATCH).image
    assert np.array_equal(result[~SCRATCH], CLEAN[~SCRATCH])
    assert rms(result - CLEAN) < 0.8 * rms(
        tvcli.inpaint(CLEAN * ~SCRATCH, SCRATCH, tv="isotropic").image - CLEAN
    )


def test_a_ramp_is_carried_through_a_deep_hole():
    ramp, hole = np.add.outer(np.arange(128.0), 0.5 * np.arange(128)), np.zeros((128, 128), bool)
    hole[24:104, 24:104] = True
    result = tvcli.inpaint(ramp * ~hole, hole)
    assert result.converged and np.abs(result.image - ramp).max() < 3


@pytest.mark.parametrize("clean", [CLEAN, coloured(40, 40)])
@pytest.mark.parametrize("share", [0.03, 0.2, 0.5])
def test_salt_and_pepper_goes_better_than_by_a_median(clean, share):
    f = with_impulses(clean, share)
    median = ndimage.median_filter(f, 3, axes=(0, 1))
    assert rms(tvcli.denoise(f, noise="impulse").image - clean) < 0.8 * rms(median - clean)


@pytest.mark.parametrize("gain", [100, 10, 0.5])
def test_photon_noise_goes_better_than_by_the_best_gaussian_blur(gain):
    f = gain * np.random.default_rng(0).poisson(CLEAN / gain)
    result = tvcli.denoise(f, noise="poisson", gain=gain).image
    blurs = [ndimage.gaussian_filter(f.astype(float), s) for s in np.geomspace(0.3, 4, 9)]
    assert result.min() >= 0 and rms(result - CLEAN) < min(rms(blur - CLEAN) for blur in blurs)


def test_photon_deblurring_beats_richardson_lucy_at_its_best():
    f = 2.0 * np.random.default_rng(0).poisson(BLURRED / 2)
    u, errors = np.full(f.shape, f.mean()), []
    for _ in range(40):
        u = u * ndimage.correlate(f / ndimage.convolve(u, PSF), PSF)
        errors.append(rms(u - SHARP))
    result = tvcli.deblur(f, PSF, noise="poisson", gain=2).image
    assert result.min() >= 0 and rms(result - SHARP) < min(errors)


def test_clipped_noise_does_not_lift_the_blacks():
    clean = np.where(shapes(64, 64) > 200, 250.0, 5.0)
    f = noisy(clean, 25).clip(0, 255)
    dark = ndimage.binary_erosion(clean < 100, iterations=3)
    assert f[dark].mean() > 12
    assert tvcli.denoise(f, noise_level=25).image[dark].mean() < 9


@pytest.mark.parametrize("job", JOBS)
def test_the_chosen_options_repeat_the_run(job):
    result = JOBS[job](NOISY)
    assert result.chosen.keys() & {"lam", "sigma"}
    assert np.array_equal(JOBS[job](NOISY, **result.chosen).image, result.image)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(
    "scale, offset, dtype",
    [(257, 0, np.uint16), (16, 0, np.uint16), (1e-9, 0, np.float32), (0.01, -1e7, float)],
)
def test_units_do_not_change_the_look(job, scale, offset, dtype):
    # An offset moves zero, and so by right changes what is kept non-negative.
    options = {"nonnegative": False} if job == "deblur" and offset else {}
    result = JOBS[job]((NOISY * float(scale) + offset).astype(dtype), **options).image
    assert rms((result - offset) / scale - JOBS[job](NOISY, **options).image) < 0.15


def test_strength_scales_the_weight_and_smooths_more():
    results = [tvcli.denoise(NOISY, strength=strength) for strength in (0.7, 1, 2)]
    assert results[2].lam == pytest.approx(2**0.5 * results[1].lam, rel=1e-3)  # it scales the variance
    assert np.all(np.diff([rms(result.image - NOISY) for result in results]) > 0.5)


def test_steering_meets_a_sigma():
    result = tvcli.denoise(NOISY, tv="steered", sigma=15)
    assert result.converged and rms(result.image - NOISY) == pytest.approx(0.85 * 15, abs=0.1)
    assert rms(tvcli.denoise(NOISY, tv="steered", lam=result.lam).image - result.image) < 0.3
    sharp = tvcli.deblur(noisy(BLURRED, 3), PSF, tv="steered", sigma=3, boundary="neumann").image
    assert rms(ndimage.convolve(sharp, PSF) - noisy(BLURRED, 3)) == pytest.approx(3, rel=0.02)


def test_periodic_steering_commutes_with_a_shift():
    """By a period of the lattice of reference patches, which is 16 pixels at half size.

    Rounding swaps a few nearly equal matches, so single pixels may differ more.
    """

    def run(f):
        return tvcli.denoise(f, tv="steered", lam=15, boundary="periodic").image

    assert rms(run(np.roll(NOISY[:64], (32, 16), (0, 1))) - np.roll(run(NOISY[:64]), (32, 16), (0, 1))) < 0.01


def test_steering_is_local():
    f = noisy(shapes(110, 330), 15)
    f[50, 160:162] = -50, 300  # both pictures get the same range
    whole, part = (tvcli.denoise(x, tv="steered", lam=15).image for x in (f, f[:, 96:224]))
    difference = whole[:, 132:188] - part[:, 36:92]
    assert rms(difference) < 0.1  # 36 pixels from a cut
    assert (
        np.abs(difference[:, 6:-6]).max() < 0.5
    )  # the half-size pass swaps a few matches up to 42 pixels away


def test_missing_samples_neither_spread_nor_leak():
    f = NOISY.astype(np.float32)
    f[SCRATCH] = np.nan
    result = tvcli.denoise(f).image
    assert np.array_equal(np.isnan(result), SCRATCH)
    assert rms((result - CLEAN)[~SCRATCH]) < 1.2 * rms(tvcli.denoise(NOISY).image - CLEAN)


@pytest.mark.parametrize("noise", ["auto", "gaussian", "rician"])
def test_a_flat_picture_with_a_stated_noise_stays_flat(noise):
    result = tvcli.denoise(np.full((40, 40), 50.0), noise=noise, noise_level=3).image
    assert np.ptp(result) < 0.01 and result.mean() == pytest.approx(50, abs=0.5)


def test_a_flat_picture_stays_flat_under_another_pictures_photon_noise():
    sample = np.random.default_rng(0).poisson(np.tile(np.linspace(5, 200, 200), (200, 1))).astype(float)
    assert tvcli.denoise(np.full((40, 40), 50.0), noise_from=sample).image == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize("noise", catalog.NOISES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (5, 5), (2, 2, 3), (2, 1, 5), (70, 70)])
def test_tiny_and_flat_pictures(shape, noise):
    for level in (0, 77):
        assert tvcli.denoise(np.full(shape, level, np.uint8), noise=noise).image == pytest.approx(
            level, abs=0.01
        )
    rough = np.random.default_rng(0).integers(0, 256, shape).astype(np.uint8)
    result = tvcli.denoise(rough, noise=noise).image
    assert result.shape == shape and result.min() > -30 and result.max() < 285


def test_denoising_does_not_load_scipy():
    script = (
        "import sys, numpy, tvcli; tvcli.denoise(numpy.random.rand(80, 80)); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_missing_areas_do_not_lower_the_weight_for_a_texture_scale():
    rows, columns = np.indices((256, 128))
    picture = 100 + 30 * np.sin(1.3 * columns) + 60.0 * (columns > 64)
    whole, strip = (tvcli.decompose(f, scale=3).lam for f in (picture, np.where(rows < 12, picture, np.nan)))
    assert strip == pytest.approx(whole, rel=0.1)
