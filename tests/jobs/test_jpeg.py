"""A JPEG's artefacts go, and the result is one of the pictures that the file allows."""

import numpy as np
import pytest
from PIL import Image, ImageOps
from scenes import noisy, rms
from scipy import fft

import tvcli
from benchmarks import instruments

COLOUR = (255 * instruments.coloured_leaves(np.random.default_rng(0))).astype(np.uint8)[:149, :171]
GREY = COLOUR[..., 1]


@pytest.fixture
def compressed(tmp_path):
    def save(pixels, **options):
        Image.fromarray(pixels).save(tmp_path / "in.jpg", **options)
        return tvcli.load(tmp_path / "in.jpg")

    return save


@pytest.mark.parametrize("quality", [8, 40])
@pytest.mark.parametrize("clean, subsampling", [(GREY, 0), (GREY, 2), (COLOUR, 0), (COLOUR, 1), (COLOUR, 2)])
def test_artefacts_go(compressed, clean, subsampling, quality):
    given = compressed(clean, quality=quality, subsampling=subsampling)
    result = tvcli.denoise(given)
    assert result.converged and result.details["noise"][0]["law"] == "jpeg"
    assert rms(result.image - clean) < 0.85 * rms(np.asarray(given, float) - clean)


def test_the_result_compresses_to_the_same_coefficients(compressed, tmp_path):
    given = compressed(GREY[:144, :168], quality=15)
    steps = np.reshape(Image.open(tmp_path / "in.jpg").quantization[0], (8, 1, 8))

    def in_steps(image):
        return (
            fft.dctn((np.asarray(image, float) - 128).reshape(18, 8, 21, 8), axes=(1, 3), norm="ortho")
            / steps
        )

    assert np.abs(in_steps(tvcli.denoise(given, strength=3).image) - in_steps(given).round()).max() <= 0.501


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_turned_picture_does_as_well(compressed, orientation):
    upright = rms(tvcli.denoise(compressed(COLOUR, quality=15, subsampling=1)).image - COLOUR)
    truth = Image.fromarray(COLOUR)
    truth.getexif()[274] = orientation
    turned = tvcli.denoise(compressed(COLOUR, quality=15, subsampling=1, exif=truth.getexif())).image
    assert rms(turned - np.asarray(ImageOps.exif_transpose(truth))) == pytest.approx(upright, rel=0.02)


def test_tiles_keep_the_grid(compressed):
    given = compressed(COLOUR, quality=15)
    tiled = tvcli.denoise(given, tile=50)
    assert tiled.details["tiles"] > 1 and rms(tiled.image - tvcli.denoise(given).image) < 0.5


def test_a_noisy_jpeg_is_denoised_unless_only_artefacts_are_to_go(compressed):
    given = compressed(noisy(GREY, 12).clip(0, 255).astype(np.uint8), quality=85)
    assert (
        rms(tvcli.denoise(given).image - GREY) < 5 < 9 < rms(tvcli.denoise(given, noise="jpeg").image - GREY)
    )


@pytest.mark.parametrize("shape", [(1, 1), (7, 30), (9, 17)])
def test_tiny_pictures(compressed, shape):
    given = compressed(COLOUR[: shape[0], : shape[1]], quality=20)
    assert rms(tvcli.denoise(given, noise="jpeg").image - np.asarray(given)) < 10


def test_what_is_no_jpeg_is_refused(compressed):
    for given in (GREY, np.asarray(compressed(GREY)), compressed(COLOUR, keep_rgb=True, subsampling=0)):
        with pytest.raises(ValueError, match="JPEG file"):
            tvcli.denoise(given, noise="jpeg")
