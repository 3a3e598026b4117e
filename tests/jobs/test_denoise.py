"""Outliers, channels, detectors, and what may be asked of denoising beyond the least error."""

import numpy as np
import pytest
from scenes import noisy, rms
from scipy import ndimage

import tvcli
from benchmarks import instruments

RNG = np.random.default_rng
GREY = 255 * instruments.leaves(RNG(0))[:128, :128]
COLOUR = 255 * instruments.coloured_leaves(RNG(0))[:96, :96]


def said(result):
    return " ".join(result.notices)


@pytest.mark.parametrize("extreme", [5e4, 1e9, -3e38])
@pytest.mark.parametrize(
    "options", [{}, {"sigma": 12}, {"lam": 10}, {"tv": "tgv"}, {"noise": "impulse"}, {"tile": 32}], ids=str
)
def test_one_extreme_sample_changes_nothing_far_away(extreme, options):
    f = noisy(GREY, 12).astype(np.float32)
    plain = tvcli.denoise(f, **options).image
    f[3, 3] = extreme
    result = tvcli.denoise(f, **options)
    assert result.converged and np.isfinite(result.image).all() and rms((result.image - plain)[24:]) < 1.2


@pytest.mark.parametrize("extreme", [1e9, -3e38])
def test_the_other_jobs_survive_an_extreme_sample(extreme):
    f = noisy(ndimage.gaussian_filter(GREY[:64, :64], 1), 2).astype(np.float32)
    f[3, 3] = extreme
    assert rms((tvcli.deblur(f, "gaussian:1").image - GREY[:64, :64])[16:]) < 3
    parts = tvcli.decompose(f, model="rof")
    assert np.allclose(parts.cartoon + parts.texture + parts.residual, f, atol=1e-3)


def test_a_stated_tolerance_keeps_its_meaning_and_is_called_coarse():
    f = noisy(GREY, 12)
    f[3, 3] = 1e5
    result = tvcli.denoise(f, lam=10, tol=0.002)
    assert "tol" in said(result) and result.iterations < tvcli.denoise(f, lam=10).iterations


def test_tall_impulses_go():
    f = np.where(RNG(1).random(GREY.shape) < 0.03, GREY + RNG(2).uniform(100, 9000, GREY.shape), GREY)
    assert rms(tvcli.denoise(f, noise="impulse").image - GREY) < 2


@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_hot_and_dead_pixels_are_kept_and_named_or_filled(clean):
    f, draw = noisy(clean, 5), RNG(1).random(clean.shape)
    plain = rms(tvcli.denoise(f).image - clean)
    spiked = np.where(draw < 0.001, 3000, np.where(draw > 0.9995, -200, f))
    kept = tvcli.denoise(spiked)
    assert "despike" in said(kept) and kept.image[spiked == 3000].min() > 2900
    assert rms((kept.image - clean)[spiked == f]) < 1.1 * plain
    assert rms(tvcli.denoise(spiked, despike=True).image - clean) < 1.15 * plain
    assert np.abs(tvcli.denoise(spiked, despike=True, lam=3).image - clean).max() < 40


def test_despiking_spares_stars():
    stars = noisy(100 * instruments.star_field(RNG(0)), 3)
    bright = stars > 150
    assert tvcli.denoise(stars, despike=True).image[bright] == pytest.approx(stars[bright], rel=0.1)


@pytest.mark.parametrize("sigmas", [(40, 3, 3), (12, 6, 9), (10, 10, 0)])
def test_unequal_channels_do_as_well_as_each_alone(sigmas):
    f = noisy(COLOUR, np.array(sigmas))
    together = tvcli.denoise(f).image
    for c in range(3):
        assert (
            rms((together - COLOUR)[..., c])
            <= 1.05 * rms(tvcli.denoise(f[..., c]).image - COLOUR[..., c]) + 0.1
        )


def test_grey_stored_as_rgb_is_denoised_as_grey():
    f = noisy(GREY, 12)
    result = tvcli.denoise(np.dstack([f] * 3))
    assert rms(result.image - tvcli.denoise(f).image[..., None]) < 0.1 and "grey" in said(result)


def test_colour_under_transparency_has_no_say():
    f = np.dstack([noisy(COLOUR, 12), np.full((96, 96), 255)]).clip(0, 255).astype(np.uint8)
    f[:60] = np.dstack([noisy(np.full((60, 96, 3), 128), 1), np.zeros((60, 96))])
    assert tvcli.denoise(f).sigma == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize("photons", [0.2, 3, 100])
def test_the_mean_of_photons_stays(photons):
    clean = photons * instruments.filaments(RNG(0))
    f = RNG(1).poisson(clean).astype(np.float32)
    result = tvcli.denoise(f).image
    assert result.mean() == pytest.approx(f.mean(), rel=0.005) and rms(result - clean) < 0.65 * rms(f - clean)


def test_offset_and_read_noise_shift_the_poisson_problem():
    f = 100 + 4 * RNG(0).poisson(GREY / 8) + RNG(1).normal(0, 6, GREY.shape)
    result = tvcli.denoise(f, noise="poisson", lam=0.1, gain=4, offset=100, read_noise=6).image
    assert result == pytest.approx(tvcli.denoise(f - 91, noise="poisson", lam=0.1).image + 91, abs=0.01)


def test_noise_from_another_picture_of_any_depth(tmp_path):
    f = noisy(GREY, 12).clip(0, 255).astype(np.uint8)
    other = (257 * noisy(GREY.T, 4)).astype(np.uint16)
    np.save(tmp_path / "other.npy", other)
    for given in (other, tmp_path / "other.npy"):
        assert tvcli.denoise(f, noise_from=given).sigma == pytest.approx(4, rel=0.1)
    with pytest.raises(ValueError, match="channels"):
        tvcli.denoise(f, noise_from=COLOUR)


def test_keeping_flux():
    points = np.zeros((256, 256))
    points[16::32, 16::32] = 150
    f = RNG(0).poisson(20 + ndimage.gaussian_filter(points, 1.3)).astype(float)
    apertures = ndimage.distance_transform_edt(points == 0) <= 4
    plain, kept = ((tvcli.denoise(f, keep_flux=keep).image - 20)[apertures].sum() for keep in (False, True))
    assert plain < kept and kept == pytest.approx((f - 20)[apertures].sum(), rel=0.1)


def test_kept_grain_has_no_colour():
    f = noisy(COLOUR, 12)
    plain = tvcli.denoise(f).image
    expected = 0.4 * (f - plain).mean(axis=-1, keepdims=True)
    assert tvcli.denoise(f, keep_grain=0.4).image == pytest.approx(plain + expected, abs=1e-3)


def test_neighbouring_frames_help_a_moving_scene():
    clean = np.stack([GREY[2 * t : 2 * t + 80, t : t + 80] for t in range(8)])
    alone, together = (
        tvcli.denoise(noisy(clean, 25), axes="TYX", temporal=flag).image for flag in (False, True)
    )
    assert rms(together - clean) < 0.85 * rms(alone - clean)
    with pytest.raises(ValueError, match="T axis"):
        tvcli.denoise(clean, temporal=True)


@pytest.mark.parametrize(
    "options", [{"noise": "auto", "lam": 3}, {"offset": 3}, {"noise_from": GREY, "lam": 3}]
)
def test_a_noise_option_that_cannot_apply_is_refused(options):
    with pytest.raises(ValueError, match="drop"):
        tvcli.denoise(GREY, **options)


def test_a_weight_of_zero_solves_nothing_around_missing_samples():
    f = np.where(GREY > 180, np.nan, GREY)
    result = tvcli.denoise(f, lam=0)
    assert result.iterations == 0 and np.array_equal(result.image, f, equal_nan=True)
