"""FITS rows turn by ROWORDER on their way to and from pictures, and nowhere else."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import tvcli as library
from tvcli.cli import streaming

SHOWN = np.random.default_rng(0).integers(1, 255, (20, 24), np.uint8)
MARKS = np.indices(SHOWN.shape)[0] == 3
PSF = np.array([[9, 0, 0], [0, 3, 0], [0, 0, 0]], np.uint8) * 20


def write(name, shown, order):
    stored = shown[::-1] if order == "BOTTOM-UP" else shown
    fits.writeto(name, stored, fits.Header({"ROWORDER": order} if order else {}))
    return stored


@pytest.fixture(params=[None, "BOTTOM-UP", "TOP-DOWN"])
def order(request):
    write("in.fits", SHOWN, request.param)
    return request.param


@pytest.fixture(params=["", "--tile 8"], ids=["whole", "by window"])
def cut(request, monkeypatch):
    monkeypatch.setattr(streaming, "_WORTH_STREAMING", 0)
    return request.param


@pytest.mark.parametrize("output", ["out.png", "out.tif", "out.tif --strip"])
def test_a_picture_is_written_as_a_viewer_shows_it(output, order, cut, tvcli):
    said = tvcli(f"denoise in.fits --lambda 0 {cut} -o {output}").err
    assert np.array_equal(Image.open(output.split()[0]), SHOWN) and ("ROWORDER" in said) == (not order)
    assert tvcli(f"compare in.fits {output.split()[0]} --json").records[0]["rmse"] == 0


@pytest.mark.parametrize("output", ["out.npy", "out.zarr", "out.fits", "out.fits --strip", "out.fits.fz"])
def test_an_array_keeps_the_stored_order(output, order, tvcli):
    name = output.split()[0]
    assert "ROWORDER" not in tvcli(f"denoise in.fits --lambda 0 -o {output}").err
    assert np.array_equal(library.load(name), fits.getdata("in.fits"))
    assert "fits" not in name or fits.getheader(name, -1).get("ROWORDER") == order


def test_only_a_picture_is_called_top_down(tvcli):
    for name, order in (("a.png", "TOP-DOWN"), ("a.npy", None)):
        library.save(name, SHOWN)
        tvcli(f"denoise {name} --lambda 0 -o out.fits")
        assert fits.getheader("out.fits").get("ROWORDER") == order


def test_a_painted_mask_marks_what_is_shown(order, cut, tvcli):
    tifffile.imwrite("mask.tif", MARKS * np.uint8(255))
    said = tvcli(f"inpaint in.fits --mask mask.tif {cut} -o out.png --mask-out used.tif").err
    assert np.array_equal((np.array(Image.open("out.png")) != SHOWN).any(1), MARKS.any(1))
    assert np.array_equal(tifffile.imread("used.tif") > 0, MARKS) and ("ROWORDER" in said) == (not order)
    image = library.load("in.fits")
    library.save("saved.png", library.inpaint(image, library.load("mask.tif")).image, like=image)
    assert np.array_equal((np.array(Image.open("saved.png")) != SHOWN).any(1), MARKS.any(1))


def test_a_fits_mask_on_a_picture(order, tvcli):
    library.save("in.png", SHOWN)
    write("mask.fits", MARKS * np.uint8(255), order)
    tvcli("inpaint in.png --mask mask.fits -o out.png --mask-out used.png")
    assert np.array_equal(np.array(Image.open("used.png")) > 0, MARKS)


def test_a_psf_that_is_a_picture_turns_with_the_rows(order, tvcli):
    library.save("psf.png", PSF)
    stored = write("psf.fits", PSF, order)
    for psf in ("psf.png", "psf.fits"):
        for used, expected in (("used.npy", stored), ("used.tif", PSF)):
            tvcli(f"deblur in.fits --psf {psf} --lambda 1 --max-iter 1 -o out.fits --psf-out {used}")
            assert np.allclose(library.load(used), expected / PSF.sum())


def test_degrade_writes_the_mask_that_inpaint_reads(order, tvcli):
    tvcli("degrade in.fits --missing 0.2 --mask-out mask.png -o holes.fits")
    tvcli("inpaint holes.fits --mask mask.png -o out.fits --mask-out used.npy")
    assert np.array_equal(np.load("used.npy") > 0, fits.getdata("holes.fits") == 0)


def test_degrade_blurs_what_is_shown(order, tvcli):
    library.save("psf.png", PSF)
    library.save("in.png", SHOWN)
    for suffix in ("png", "fits"):
        tvcli(f"degrade in.{suffix} --psf psf.png --dtype float32 -o from-{suffix}.tif")
    assert np.allclose(tifffile.imread("from-fits.tif"), tifffile.imread("from-png.tif"))
