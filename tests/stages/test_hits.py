"""Hot pixels, clusters and tracks go, in grey, in colour and in a mosaic, and what a lens drew stays."""

import numpy as np
import pytest
from scenes import hook, leaves, noisy, rms
from scipy import ndimage

import tvcli
from benchmarks import detectors, instruments
from tvcli.filters.outliers import Rule, find_outliers, rule_sparing

RNG = np.random.default_rng
TILES = pytest.mark.parametrize("tile", [None, 33])


def despiked(f, **options):
    return tvcli.denoise(f, despike=True, lam=0, **options).image


@TILES
@pytest.mark.parametrize("fault", [detectors.pixels, detectors.clusters, detectors.tracks])
def test_hits_go_and_sharp_stars_stay(fault, tile):
    left, lost = detectors.hit_scores(lambda f: despiked(f, tile=tile), 0.8, fault, 1)
    assert left < 10 and lost < 3


@pytest.mark.parametrize("offset", [(0, 0), (0, 0.5), (0.5, 0.5), (0.3, 0.2)], ids=str)
@pytest.mark.parametrize("slope", [0, 30])
def test_a_star_is_spared_wherever_it_lies_in_its_pixel(offset, slope):
    y, x = np.indices((96, 96))
    star = np.exp(-((y % 12 - 6 - offset[0]) ** 2 + (x % 12 - 6 - offset[1]) ** 2) / (2 * 0.8**2))
    f = detectors.exposed(RNG(0), 100 + slope * x + star * 300 * 1.7 ** (y // 12))
    assert np.abs(despiked(f) - f)[star > 0.3].max() < 0.01


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 2)], ids=str)
@pytest.mark.parametrize("corner", [(20, 20), (0, 17), (0, 0)], ids=str)
def test_hot_and_dead_clusters_are_found_exactly(sign, shape, corner):
    marks = np.zeros((1, 2, 40, 40), bool)
    marks[0, 1, corner[0] : corner[0] + shape[0], corner[1] : corner[1] + shape[1]] = True
    found = find_outliers(noisy(sign * 100.0 * marks, 1), 1.0, Rule())
    mirrored_too_wide = 0 in corner and shape == (2, 2)
    assert np.array_equal(found, marks) or (mirrored_too_wide and (found <= marks).all())


@pytest.mark.parametrize(
    "scene",
    [np.kron(RNG(0).uniform(0, 200, (8, 8)), np.ones((8, 8))), 200.0 * (np.indices((64, 64))[0] % 16 > 0)],
    ids=["corners", "dark lines"],
)
def test_a_drawing_has_no_hits(scene):
    assert not find_outliers(noisy(scene, 2)[None], 2.0, Rule()).any()


def test_a_white_line_in_a_colour_picture_stays():
    f = noisy(np.zeros((3, 48, 48)) + 150.0 * (np.arange(48) == 20), 2)
    assert not find_outliers(f, 2.0, Rule()).any()


def test_sharp_texture_is_not_announced():
    leaf = np.exp(0.6 * RNG(0).standard_normal((128, 128))) * (np.arange(128) > 50)
    assert "hot_pixels" not in tvcli.denoise(noisy(60 + 30 * leaf.clip(max=5), 1)).details


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_hits_are_not_measured_as_noise(seed):
    rng = RNG(seed)
    light = 200 + detectors.stars(rng, 1.5, 30, 128)
    f, hits = detectors.exposed(rng, light), detectors.tracks(rng, 128)
    plain, struck = (tvcli.denoise(x, despike=True).image - 200 for x in (f, f + hits))
    starlit = (light > 230) & ~ndimage.binary_dilation(hits > 0)
    assert struck[starlit].sum() == pytest.approx(plain[starlit].sum(), rel=0.03)


def test_lone_photons_stay():
    f = RNG(0).poisson(0.2 + 6 * instruments.filaments(RNG(1))).astype(float)
    assert despiked(f).sum() == pytest.approx(f.sum(), rel=0.005)


def test_missing_samples_are_no_hits():
    f = np.where(RNG(1).random((64, 64)) < 0.01, np.nan, noisy(np.zeros((64, 64)), 1))
    f[30, 30] = 50
    result = tvcli.denoise(f, despike=True, lam=0)
    assert result.details["despiked"] == 1 and np.array_equal(np.isnan(result.image), np.isnan(f))


@pytest.mark.parametrize(
    "psf", [np.ones((1, 1)), np.ones((3, 3)), np.eye(7), hook(), np.outer([1, 4, 1], [1, 4, 1])], ids=np.shape
)
def test_deblurring_takes_no_point_of_light_for_a_hit(psf):
    psf, points = psf / psf.sum(), np.zeros((64, 64))
    points[12::20, 12::20] = np.geomspace(1e2, 1e6, 9).reshape(3, 3)
    assert not find_outliers(noisy(ndimage.convolve(points, psf), 1)[None], 1.0, rule_sparing(psf)).any()


@pytest.mark.parametrize("psf", [np.ones((5, 5)), np.ones((1, 7)), np.eye(7), hook()], ids=np.shape)
def test_deblurring_finds_a_hot_pixel_under_any_blur(psf):
    f = noisy(np.pad([[100.0]], 10), 1)[None]
    assert np.array_equal(find_outliers(f, 1.0, rule_sparing(psf / psf.sum())), f > 50)


def test_hot_pixels_that_demosaicing_has_spread():
    assert detectors.mosaic_scores(True, 1)[0] < 10


def test_a_red_star_is_not_a_spread_hot_pixel():
    star = ndimage.gaussian_filter(np.pad([[3e4]], 15), 0.9)
    f = noisy(100 + star[..., None] * (1, 0.5, 0.3), 3)
    assert np.abs(despiked(f) - f).max() < 0.01


@pytest.fixture(scope="module")
def mosaic():
    """Its sides are odd. Gives the truth, the exposure and the hot pixels."""
    light = 100 + detectors.bayer(ndimage.gaussian_filter(leaves(230), 1.5)[:61, :229, None] * (2, 8, 1))
    return light, detectors.exposed(RNG(0), light), 5000.0 * (RNG(1).random(light.shape) < 0.002)


def test_a_mosaic_is_denoised_as_four_planes(mosaic):
    light, f, hot = mosaic
    whole, tiled = (tvcli.denoise(detectors.as_fits(f + hot), despike=True, tile=t) for t in (None, 45))
    assert rms(whole.image - light) < rms(f - light) and np.abs(whole.image - light).max() < 300
    assert "mosaic" in whole.details["notice_codes"] and tiled.details["tiles"] > 1
    assert rms(tiled.image - whole.image) < 0.1 * rms(f - light)
    assert tiled.details["despiked"] == whole.details["despiked"]
    assert tiled.details["removed"] == pytest.approx(whole.details["removed"], rel=0.02)


def test_a_mosaic_s_texture_is_not_taken_for_grain():
    light = 2000 + 1200 * ndimage.gaussian_filter(RNG(0).standard_normal((96, 96)), 2.5)
    f = noisy(light, 20, 1)
    assert rms(tvcli.denoise(detectors.as_fits(f)).image - light) < 20


def test_a_mosaic_is_despiked_with_a_number_too(mosaic):
    _, f, hot = mosaic
    changed = np.abs(despiked(detectors.as_fits(f + hot)) - f - hot) > 1
    assert changed[hot > 0].mean() > 0.9 and changed[hot == 0].mean() < 0.003


@pytest.mark.parametrize("width", [0.9, 1.3])
def test_a_mosaic_loses_its_tracks_and_keeps_its_stars(width):
    rng = RNG(0)
    light = detectors.bayer((100 + detectors.stars(rng, width, 40))[..., None] * (0.6, 1, 0.4))
    f, hits = detectors.exposed(rng, light), detectors.tracks(rng)
    error = despiked(detectors.as_fits(f + hits)) - f
    assert np.mean((error > hits / 2)[hits > 200]) < 0.15
    assert -error[hits == 0].sum() < 0.03 * (light - 100)[light > 100].sum()


def test_a_mosaic_that_is_solved_whole_gets_a_warning(mosaic):
    assert "debayer" in tvcli.denoise(detectors.as_fits(mosaic[1]), lam=5).notices[0]
