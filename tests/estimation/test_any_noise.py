"""With no flags, noise of any kind goes, nothing is drawn from it, and doubt leads to a moderate amount."""

import numpy as np
import pytest
from PIL import Image
from scenes import leaves, noisy, rms
from scipy import ndimage
from test_noise import texture

import tvcli
from benchmarks import instruments
from benchmarks.fit import pictures

GREY = ndimage.gaussian_filter(leaves(192), 0.7)
COLOUR = ndimage.gaussian_filter(255 * instruments.coloured_leaves(np.random.default_rng(1)), (0.7, 0.7, 0))


def best_plain_tv(f, clean):
    return min(rms(tvcli.denoise(f, lam=k * rms(f - clean)).image - clean) for k in (0.5, 1, 2, 4))


@pytest.mark.parametrize(
    "noise", [pictures.vignetted, pictures.streaks, pictures.grain], ids=lambda n: n.__name__
)
def test_uneven_and_directed_noise_goes_about_as_well_as_by_the_best_plain_tv(noise):
    f = noise(np.random.default_rng(5), GREY)
    assert rms(tvcli.denoise(f).image - GREY) < 1.1 * best_plain_tv(f, GREY)  # on a drawing, which suits TV


@pytest.mark.parametrize("width", [0, 0.7, 1.2])
def test_no_structure_is_drawn_from_noise_on_faint_bodies(width):
    clean = 100 + 0.03 * ndimage.gaussian_filter(leaves(192), 4)
    grain = ndimage.gaussian_filter(noisy(0 * clean, 1), width)
    f = clean + 10 * grain / grain.std()
    assert rms(tvcli.denoise(f).image - clean) < 1.25 * best_plain_tv(f, clean)


@pytest.mark.parametrize("seed", range(4))
def test_a_simulated_camera_is_never_passed_over(seed):
    f, clean = pictures.camera(np.random.default_rng(seed), COLOUR)
    assert rms(tvcli.denoise(f).image - clean) < 0.85 * rms(f - clean)


@pytest.mark.parametrize("seed", range(3))
def test_spots_on_a_lattice_are_not_noise(seed):
    clean = pictures.spots(np.random.default_rng(seed))
    assert rms(tvcli.denoise(noisy(clean, 3)).image - clean) < 1.1 * 3


@pytest.mark.parametrize("name, options", [("again.png", {}), ("again.jpg", {"quality": 96})])
def test_a_jpeg_that_was_saved_again_loses_its_artefacts(tmp_path, name, options):
    Image.fromarray(COLOUR.astype(np.uint8)).save(tmp_path / "first.jpg", quality=20)
    Image.open(tmp_path / "first.jpg").save(tmp_path / name, **options)
    given = tvcli.load(tmp_path / name)
    assert rms(tvcli.denoise(given).image - COLOUR) < 0.85 * rms(np.asarray(given) - COLOUR)


def test_strength_is_gentle_on_correlated_noise():
    f = pictures.grain(np.random.default_rng(0), GREY)
    errors = [rms(tvcli.denoise(f, strength=strength).image - GREY) for strength in (0.7, 1, 1.5)]
    assert max(errors) < 1.2 * errors[1] < rms(f - GREY)


def test_doubt_is_said_and_names_strength():
    result = tvcli.denoise(texture(192, 1))
    assert "strength" in result.notices[0] and 0 < rms(result.image - texture(192, 1)) < 2


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.parametrize(
    "noise", [instruments.white, instruments.tomography], ids=lambda noise: noise.__name__
)
def test_a_few_very_bright_stars_do_not_raise_what_counts_as_moderate(noise, seed):
    given, _, ours = instruments.errors(instruments.star_field, noise, seed)
    assert ours < 1.002 * given


@pytest.mark.parametrize("scene", [GREY, COLOUR[:192, :192]], ids=["grey", "colour"])
def test_small_bodies_on_a_masked_ground_lose_their_noise_and_little_else(scene):
    inside = np.hypot(*(np.indices((192, 192)) % 64 - 32)) < 19
    clean, f = ((x.T * inside).T.clip(0) for x in (scene + 30, noisy(scene + 30, 15)))
    assert rms((tvcli.denoise(f).image - clean)[inside]) < 0.6 * 15
    assert rms(tvcli.denoise(clean).image - clean) < 2.7  # 39.5 dB, as for any clean picture


@pytest.mark.parametrize("share", [0.2, 0.5, 1])
@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_noise_that_is_left_in_part_of_a_picture_is_remarked_on(clean, share):
    f, part = noisy(clean, 1), np.s_[:, : round(share * clean.shape[1])]
    f[part] = noisy(clean[part], 15, 3)
    result = tvcli.denoise(f)
    is_left = rms((result.image - clean)[part]) > 15 / 2
    assert is_left == any("rougher part" in notice for notice in result.notices)


def test_hot_pixels_are_not_taken_for_a_noisier_part():
    f = np.where(np.random.default_rng(0).random(GREY.shape) < 0.004, 255, noisy(GREY / 2, 2))
    assert tvcli.denoise(f).details["notice_codes"] == ["hot-pixels"]


def test_a_picture_with_no_room_to_measure_noise_says_so():
    f = noisy(GREY + 30, 15) * (np.indices(GREY.shape) % 32 < 6).all(axis=0)
    assert "could be measured" in tvcli.denoise(f).notices[0]


@pytest.mark.parametrize("contrast", [0.45, 0.6])
def test_noise_that_was_measured_over_texture_gets_no_further_gain(contrast, monkeypatch):
    clean = 100 + contrast * np.dstack([texture(192, 0) - 128] * 3) * [1, 0.9, 0.7]
    grain = ndimage.gaussian_filter(noisy(0 * clean, 1, 7), (0.7, 0.7, 0))
    f = clean + 10 * grain / grain.std()
    error = rms(tvcli.denoise(f).image - clean)
    monkeypatch.setattr("tvcli.estimation.noise.spectrum._MOST_TEXTURE", 1.0)
    assert error < 0.9 * rms(tvcli.denoise(f).image - clean) and error < 7
