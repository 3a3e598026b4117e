"""The noise estimate finds noise, white or smeared, and does not find it in texture."""

import numpy as np
import pytest
from scenes import noisy, shapes
from scipy import ndimage

from tvcli.core.model import Block, Model
from tvcli.estimation.noise import estimate_noise
from tvcli.estimation.sampling import mosaic, sample


def estimate(picture, missing=None):
    model = Model(value_range=float(np.ptp(picture)) or 1.0, limits=(picture.min(), picture.max()))
    return estimate_noise(Block(picture[None].astype(np.float32), missing), model)


def texture(side, seed):
    """With the spectrum of a natural scene seen through a lens, and no flat place."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(side), np.fft.fftfreq(side))) + 1 / side
    spectrum = np.fft.fft2(np.random.default_rng(seed).normal(size=(side, side))) / frequency
    field = ndimage.gaussian_filter(np.fft.ifft2(spectrum).real, 0.8)
    return 128 + 40 * (field - field.mean()) / field.std()


@pytest.mark.parametrize("sigma", [6, 15, 40])
@pytest.mark.parametrize("clean", [shapes(160, 200), texture(192, 0), np.stack([shapes(40, 50)] * 9)])
def test_white_noise_is_measured(clean, sigma):
    found = estimate(noisy(clean, sigma))
    assert found.sigma == pytest.approx(sigma, rel=0.1) and not found.correlated


def test_smeared_noise_is_measured():
    grain = ndimage.gaussian_filter(noisy(np.zeros((256, 256)), 1), 0.9)
    found = estimate(shapes(256, 256) + 6 * grain / grain.std())
    assert found.correlated and 5 < found.sigma < 8


@pytest.mark.parametrize("seed", range(4))
def test_texture_is_not_noise(seed):
    assert estimate(texture(256, seed).round()).sigma < 1.5


def test_a_drawing_has_no_noise():
    assert estimate(shapes(128, 128)).sigma < 0.01
    assert estimate(np.full((128, 128), 7.0)).sigma == 0


def test_burnt_out_and_missing_parts_do_not_count():
    picture = noisy(shapes(160, 160), 10).clip(0, 255)
    picture[:70] = 255
    missing = np.zeros(picture.shape, bool)
    missing[:, :60], picture[:, :60] = True, 128
    assert estimate(picture, missing).sigma == pytest.approx(10, rel=0.1)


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
    assert estimate_noise(scene, Model(value_range=255)).sigma == pytest.approx(5, rel=0.05)
    assert sum(np.prod([s.stop - s.start for s in window]) for window in scene.windows) < 10**6
    assert len({str(window) for window in scene.windows}) == len(scene.windows) > 4
    assert mosaic(scene).data.size < 2 * 10**5


def test_a_small_picture_is_its_own_sample():
    (block,) = sample(Block(shapes(50, 70)[None]), (32, 32), 4)
    assert np.array_equal(block.data[0], shapes(50, 70))
