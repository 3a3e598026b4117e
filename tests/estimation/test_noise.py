"""The noise estimate finds each kind of noise, and does not find it in texture or in what is not the picture."""

import numpy as np
import pytest
from scenes import noisy, rms, shapes
from scipy import ndimage

import tvcli
from benchmarks import instruments
from tvcli.core.model import Block
from tvcli.estimation.noise import estimate_noise, sample_planes
from tvcli.estimation.sampling import mosaic, sample


def estimate(picture, missing=None):
    block = Block(picture[None].astype(np.float32), missing)
    return estimate_noise(sample_planes(block), (block.data.min(), block.data.max()))


def texture(side, seed):
    """With the spectrum of a natural scene seen through a lens, and no flat place."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(side), np.fft.fftfreq(side))) + 1 / side
    spectrum = np.fft.fft2(np.random.default_rng(seed).normal(size=(side, side))) / frequency
    field = ndimage.gaussian_filter(np.fft.ifft2(spectrum).real, 0.8)
    return 128 + 40 * (field - field.mean()) / field.std()


@pytest.mark.parametrize("noise", instruments.NOISES, ids=lambda noise: noise.__name__)
@pytest.mark.parametrize("scene", instruments.SCENES, ids=lambda scene: scene.__name__)
def test_no_flags_beat_the_best_blur_and_do_no_harm(scene, noise):
    given, blurred, ours = instruments.errors(scene, noise, seed=3)
    assert ours <= 1.002 * given
    if scene is not instruments.star_field:  # correlated noise cannot be told from crowded stars
        assert ours < blurred


@pytest.mark.parametrize("sigma", [3, 15, 40])
@pytest.mark.parametrize("clean", [shapes(160, 200), texture(192, 0), np.stack([shapes(40, 50)] * 9)])
def test_white_noise_is_measured(clean, sigma):
    found = estimate(noisy(clean, sigma))
    assert found.sigma == pytest.approx(sigma, rel=0.07) and not found.correlated


def test_smeared_noise_is_measured():
    grain = ndimage.gaussian_filter(noisy(np.zeros((256, 256)), 1), 0.9)
    found = estimate(shapes(256, 256) + 6 * grain / grain.std())
    assert found.correlated and 5 < found.sigma < 8


def test_the_law_of_photons_is_measured():
    rng = np.random.default_rng(0)
    f = 100 + 4 * rng.poisson(shapes(256, 256) - 35) + rng.normal(0, 6, (256, 256))
    (found,) = tvcli.denoise(f, noise="poisson").details["noise"]
    assert found["gain"] == pytest.approx(4, rel=0.1) and found["zero"] == pytest.approx(
        100 - 6**2 / 4, abs=8
    )
    assert estimate(f).law == "photon"
    assert estimate(shapes(256, 256) * rng.gamma(9, 1 / 9, f.shape)).law == "proportional"


@pytest.mark.parametrize("seed", range(4))
def test_texture_is_not_noise(seed):
    found = estimate(texture(256, seed).round())
    assert found.sigma < 1.5 and found.doubt


def test_clean_stars_keep_their_flux_and_the_run_says_why():
    stars = 100 * instruments.star_field(np.random.default_rng(0))
    result = tvcli.denoise(stars)
    assert rms(result.image - stars) < 0.2 and "texture" in " ".join(result.notices)


def test_a_drawing_has_no_noise():
    assert estimate(shapes(128, 128)).sigma < 0.01
    assert estimate(np.full((128, 128), 7.0)).sigma == 0
    assert "no noise" in tvcli.denoise(shapes(128, 128).round().astype(np.uint8)).notices[0]


def test_a_colour_mosaic_is_named_and_keeps_its_pattern():
    clean = shapes(128, 128) * np.tile([[1.0, 0.6], [0.6, 0.3]], (64, 64))
    result = tvcli.denoise(noisy(clean, 5))
    assert "mosaic" in result.notices[0] and rms(result.image - clean) < 0.9 * 5


def test_burnt_out_and_missing_parts_do_not_count():
    picture = noisy(shapes(160, 160), 10).clip(0, 255)
    picture[:70] = 255
    missing = np.zeros(picture.shape, bool)
    missing[:, :60], picture[:, :60] = True, 128
    assert estimate(picture, missing).sigma == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("level", [0, 128, -9999, 3e38])
def test_padding_and_a_caption_do_not_count(level):
    f = np.pad(noisy(shapes(96, 96), 10), 60, constant_values=level).astype(np.float32)
    f[190:200, 20:190:3] = 200
    result = tvcli.denoise(f)
    assert result.sigma == pytest.approx(10, rel=0.1) and "left out" in " ".join(result.notices)
    assert rms((result.image[60:-60, 60:-60] - shapes(96, 96))[8:-8, 8:-8]) < 3
    assert result.image[:40] == pytest.approx(level, abs=0.1, rel=1e-6)


def test_a_single_row_is_measured():
    assert estimate(noisy(shapes(1, 900), 10)).sigma == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("shape", [(10**6, 10**6), (50, 10**7), (3, 9000, 9000), (5000, 30, 30)])
def test_a_huge_picture_is_only_sampled(shape):
    class Huge:
        def __init__(self):
            self.shape, self.windows = shape, []

        def __getitem__(self, window):
            assert all(0 <= s.start < s.stop <= side for s, side in zip(window, shape, strict=True))
            self.windows.append(window)
            sides = [span.stop - span.start for span in window]
            return Block(noisy(np.zeros((1, *sides)), 5, len(self.windows)).astype(np.float32))

    scene = Huge()
    assert estimate_noise(sample_planes(scene), (-99, 99)).sigma == pytest.approx(5, rel=0.05)
    assert sum(np.prod([s.stop - s.start for s in window]) for window in scene.windows) < 10**6
    assert len({str(window) for window in scene.windows}) == len(scene.windows) > 4
    assert mosaic(scene).data.size < 2 * 10**5


def test_a_small_picture_is_its_own_sample():
    (block,) = sample(Block(shapes(50, 70)[None]), (32, 32), 4)
    assert np.array_equal(block.data[0], shapes(50, 70))
