"""degrade, compare and info, against their definitions."""

import math
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from tvcli.cli.tools import metrics

FLAT = np.full((120, 130), 100.0)


def degraded(tvcli, given, flags):
    np.save("in.npy", given)
    tvcli(f"degrade in.npy -o out.npy {flags}")
    return np.load("out.npy")


@pytest.mark.parametrize(("boundary", "mode"), [("neumann", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize(("shape", "kernel"), [((9, 11, 3), (3, 5)), ((6, 9, 11), (3, 3, 5))], ids=str)
def test_blur_is_true_convolution(tvcli, boundary, mode, shape, kernel):
    random = np.random.default_rng(0)
    given, psf = random.random(shape), random.random(kernel)
    np.save("psf.npy", psf)
    expected = ndimage.convolve(
        given, (psf / psf.sum()).reshape(*kernel, *[1] * (3 - len(kernel))), mode=mode
    )
    np.testing.assert_allclose(degraded(tvcli, given, f"--psf psf.npy --boundary {boundary}"), expected)


def test_each_noise_has_its_statistics(tvcli):
    assert degraded(tvcli, FLAT, "--sigma 5% --full-scale 200").std() == pytest.approx(10, rel=0.03)
    counts = degraded(tvcli, FLAT, "--noise poisson --gain 4")
    assert counts.var() == pytest.approx(400, rel=0.05) and not (counts % 4).any()
    specked = degraded(tvcli, FLAT.astype(np.uint8), "--noise impulse --density 0.2")
    assert [np.mean(specked == level) for level in (0, 100, 255)] == pytest.approx([0.1, 0.8, 0.1], abs=0.01)


def test_the_seed_decides(tvcli):
    first, again, other = (
        degraded(tvcli, FLAT, f"--sigma 3 {seed}") for seed in ("", "--seed 0", "--seed 1")
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_inpaint_undoes_missing_pixels_of_a_flat_picture(tvcli):
    holes = degraded(tvcli, FLAT[:20, :30], "--missing 0.4 --mask-out mask.png")
    assert np.array_equal(holes == 0, np.asarray(Image.open("mask.png")) == 255) and (holes == 0).sum() == 240
    tvcli("inpaint out.npy --mask mask.png -o back.npy")
    np.testing.assert_allclose(np.load("back.npy"), 100, atol=1e-3)


def test_alpha_and_nan_are_carried(tvcli):
    given = np.full((8, 9, 4), 0.5)
    given[..., 3], given[2, 3, 1] = np.arange(9) / 8, np.nan
    np.testing.assert_allclose(degraded(tvcli, given, "--psf box:3"), given)


def test_compare_measures_across_depths_and_carries_on(tvcli, picture):
    given = picture("a.png")
    Image.fromarray((given + np.uint16(5)) * 257).save("brighter.png")
    picture("small.png", (5, 7))
    done = tvcli("compare a.png small.png brighter.png a.png --json --sheet s.png", status=1)
    small, brighter, same = done.records
    assert "7x5" in small["error"] and "32x24" in small["error"]
    assert (brighter["rmse"], brighter["psnr"]) == pytest.approx((5, 20 * math.log10(51)), rel=1e-5)
    assert (same["psnr"], same["ssim"], same["rmse"]) == (None, pytest.approx(1), 0)
    assert Image.open("s.png").width > 3 * 320
    assert tvcli("compare a.png a.png").out.split()[4:] == [b"a.png", b"inf", b"1.0000", b"0"]


def test_compare_warns_of_a_wrong_peak(tvcli, picture):
    picture("a.npy")
    assert "--full-scale" in tvcli("compare a.npy a.npy").err
    assert tvcli("compare a.npy a.npy --full-scale 255").err == ""


def test_ssim_of_flat_pictures_is_their_brightness_term():
    expected = (2 * 0.2 * 0.3 + 1e-4) / (0.2**2 + 0.3**2 + 1e-4)
    assert metrics.ssim(FLAT, 1.5 * FLAT, 500) == pytest.approx(expected)


def test_measures_leave_out_nan():
    other = FLAT + 2
    other[0, 0] = np.nan
    assert metrics.rmse(FLAT, other) == pytest.approx(2) and 0.99 < metrics.ssim(FLAT, other, 255) < 1


def test_huge_errors_do_not_overflow():
    assert metrics.psnr(0 * FLAT, 1e298 * FLAT, 1) == pytest.approx(-6000)


def test_info(tvcli):
    stack = np.random.default_rng(0).normal(2000, 50, (5, 90, 100)).astype(np.uint16)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX", "spacing": 2.5, "unit": "um"})
    Path("b.tif").write_text("not a picture")
    facts, broken = tvcli("info . --json", status=1).records
    assert (facts["width"], facts["height"], facts["axes"], facts["dtype"]) == (100, 90, "ZYX", "uint16")
    assert (facts["min"], facts["max"], facts["spacing"]["Z"]) == (stack.min(), stack.max(), 2.5)
    assert facts["sigma"] == pytest.approx(50, rel=0.1) and "b.tif" in broken["error"]
    assert "100 x 90, 5 slices" in tvcli("info a.tif").out.decode()
