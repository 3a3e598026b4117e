"""--psf-out, and the PSF in the preview."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import SKEWED_PSF, hook, leaves, noisy
from scipy import ndimage


@pytest.mark.parametrize("suffix", ["npy", "tif", "png", "txt", "csv"])
def test_the_saved_psf_gives_the_same_result(tvcli, picture, suffix):
    picture("a.npy")
    np.save("given.npy", 7 * SKEWED_PSF)
    tvcli(f"deblur a.npy --psf given.npy --lambda 3 --psf-out k.{suffix} -o b.npy")
    tvcli(f"deblur a.npy --psf k.{suffix} --lambda 3 -o c.npy")
    assert np.abs(np.load("b.npy") - np.load("c.npy")).max() < 0.05


def test_an_estimate_is_drawn_and_saved_but_a_file_called_auto_wins(tvcli):
    np.save("a.npy", noisy(ndimage.convolve(leaves(96), hook()), 2))
    tvcli("deblur a.npy --psf auto:15 --psf-out k.npy --preview with.png -o b.npy --tol 0.02")
    tvcli("denoise a.npy --preview without.png -o b.npy")
    assert np.load("k.npy").size > 30 and Image.open("with.png").width > Image.open("without.png").width
    np.savetxt("auto", SKEWED_PSF)
    tvcli("deblur a.npy --psf auto --psf-out k.npy -o b.npy --lambda 3")
    tvcli("degrade a.npy --psf auto -o b.npy")
    assert np.allclose(np.load("k.npy"), SKEWED_PSF)


def test_a_psf_of_finer_pixels_is_resampled(tvcli):
    microns = {"imagej": True, "metadata": {"unit": "um"}}
    fine = ndimage.gaussian_filter(np.pad([[1.0]], 16), 3).astype(np.float32)
    tifffile.imwrite("a.tif", leaves(48).astype(np.float32), resolution=(10, 10), **microns)
    tifffile.imwrite("fine.tif", fine, resolution=(20, 20), **microns)
    assert "resampled" in tvcli("deblur a.tif --psf fine.tif --psf-out k.npy -o b.tif --max-iter 2").err
    profile = np.load("k.npy").sum(axis=0)
    assert np.sqrt(profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2) == pytest.approx(
        1.5, abs=0.05
    )


def test_a_format_of_one_plane_is_refused_for_a_stack_before_solving(tvcli, listing):
    np.save("a.npy", np.stack([leaves(24)] * 6))
    assert "one plane" in tvcli("deblur a.npy --psf gaussian:1,1 --psf-out k.png -o b.npy", 1).err
    assert listing() == ["a.npy"]
