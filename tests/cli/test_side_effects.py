"""A run changes what was asked for and nothing else, and names what it had to guess."""

import os

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, JpegImagePlugin
from scipy import ndimage

import tvcli as library
from tvcli.files import convert

RNG = np.random.default_rng(0)
PHOTO = (
    (128 + 500 * ndimage.gaussian_filter(RNG.normal(size=(96, 128, 3)), (2, 2, 1)))
    .clip(0, 255)
    .astype(np.uint8)
)
HOLE = np.pad(np.ones((8, 8), bool), ((40, 48), (60, 60)))
STACK = RNG.integers(100, 999, (5, 16, 16), np.uint16)


def coding(name):
    with Image.open(name) as picture:
        return picture.quantization[0], JpegImagePlugin.get_sampling(picture)


@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize(
    "options", [{}, {"subsampling": 0, "quality": 40, "optimize": True}, {"subsampling": 1}], ids=str
)
def test_a_repaired_jpeg_keeps_its_tables_and_size(mode, options, tvcli):
    Image.fromarray(PHOTO).convert(mode).save("in.jpg", **options)
    library.save("mask.png", HOLE)
    tvcli("inpaint in.jpg --mask mask.png -o out.jpg")
    image = library.load("in.jpg")
    library.save("saved.jpg", library.inpaint(image, HOLE).image, like=image)
    for name in ("out.jpg", "saved.jpg"):
        assert coding(name) == coding("in.jpg") and os.path.getsize(name) < 1.1 * os.path.getsize("in.jpg")


def test_a_turned_jpeg_s_tables_turn_with_it(tvcli):
    (exif := Image.Exif())[274] = 6
    Image.fromarray(PHOTO).save("in.jpg", exif=exif, subsampling=0)
    library.save("mask.png", HOLE.T)
    assert "--quality" not in tvcli("inpaint in.jpg --mask mask.png -o out.jpg").err
    change = np.array(Image.open("out.jpg"), float) - ImageOps.exif_transpose(Image.open("in.jpg"))
    assert change[:48].std() < 0.5
    Image.fromarray(PHOTO[3:]).save("in.jpg", exif=exif)
    library.save("mask.png", HOLE[3:].T)
    assert "--quality 95 loses less" in tvcli("inpaint in.jpg --mask mask.png -o out.jpg").err


@pytest.mark.parametrize("words", ["--quality 95", "--lambda 5", "--sigma 3", "--noise-level 3"])
def test_a_jpeg_that_changed_elsewhere_gets_fine_tables(words, tvcli):
    Image.fromarray(PHOTO).save("in.jpg")
    Image.fromarray(PHOTO).save("fine.jpg", quality=95, subsampling=0)
    library.save("mask.png", HOLE)
    tvcli(f"inpaint in.jpg --mask mask.png -o out.jpg --max-iter 3 {words}")
    assert coding("out.jpg") == coding("fine.jpg")


def test_save_drops_a_gain_map_that_may_show_what_was_painted_out():
    with open("in.jpg", "wb") as file:
        file.write(
            imagecodecs.ultrahdr_encode(np.dstack([PHOTO / 64, np.ones(HOLE.shape)]).astype(np.float16))
        )
    image = library.load("in.jpg")
    filled = library.inpaint(image, HOLE).image
    for array, keywords, kept in (
        (filled, {}, False),
        (image, {}, True),
        (filled, {"keep_gain_map": True}, True),
    ):
        warnings = library.save("out.jpg", array, like=image, **keywords)
        assert (
            bool(library.load("out.jpg").metadata.gain_map) == kept == ("gain map" not in "".join(warnings))
        )


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize(
    "words",
    ["deblur --psf gaussian:1.5 --nonnegative --lambda 0.01", "degrade --noise impulse --density 0.5"],
)
def test_no_valid_pixel_becomes_no_data(words, dtype, tvcli):
    pixels = np.where(PHOTO[..., 0] > 128, 200, 1).astype(dtype) * ~HOLE
    tifffile.imwrite("in.tif", pixels, extratags=[(42113, "s", 0, "0")])
    tvcli(f"{words} in.tif -o out.tif" + " --max-iter 30" * ("deblur" in words))
    assert np.array_equal(tifffile.imread("out.tif") == 0, HOLE)


def test_no_valid_pixel_becomes_no_data_in_python():
    tifffile.imwrite(
        "in.tif", np.where(PHOTO[..., 0] > 128, 200, 1).astype(np.uint8), extratags=[(42113, "s", 0, "0")]
    )
    image = library.load("in.tif")
    result = library.deblur(image, psf="gaussian:1.5", nonnegative=True, lam=0.01, max_iter=30).image
    library.save("out.tif", result, like=image)
    assert result.min() < 1e-6 and tifffile.imread("out.tif").min() == 1


@pytest.mark.parametrize("dtype, top, step", [("uint16", 65535, 1), ("float32", 1, 1e-4)])
@pytest.mark.parametrize("samples", [1, 3])
def test_black_and_white_keys_are_exact_at_any_depth(dtype, top, step, samples, tvcli):
    row = np.array([0, step, 100 * step / 10, top - step, top], dtype)
    library.save("in.tif", np.tile(row[:, None], (6, 1, samples)).squeeze())
    for key, columns in (("000000", [0]), ("ffffff", [4]), ("000000,1", [0, 1, 2])):
        tvcli(f"inpaint in.tif --mask color:#{key} -o out.tif --mask-out used.npy")
        assert np.flatnonzero(np.load("used.npy")[0]).tolist() == columns


@pytest.mark.parametrize("wide, narrow, value", [("float32", "float16", 7e4), ("float64", "float32", 1e39)])
def test_a_finite_sample_is_saved_finite(wide, narrow, value):
    pixels = np.array([[value, -value, np.inf], [1, np.nan, 2]], wide)
    (warning,) = library.save("out.npy", pixels, like=np.zeros((2, 3), narrow))
    largest = np.finfo(narrow).max
    assert np.array_equal(np.load("out.npy"), [[largest, -largest, np.inf], [1, np.nan, 2]], equal_nan=True)
    assert "clipped 2 samples" in warning
    lowest = -float(largest)  # GDAL's usual no-data value
    stored, _ = convert(pixels[:1, :2], narrow, full_scale=1, nodata=lowest)
    assert lowest < stored[0, 1] < 0


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr", "a.zarr", "a.mrc", "a.fits", "a.nii"])
def test_the_voxel_size_given_for_the_optics_is_saved_or_its_loss_named(name, tvcli):
    tifffile.imwrite(
        "in.tif", STACK, imagej=True, resolution=(1, 1), metadata={"axes": "ZYX", "spacing": 2, "unit": "mm"}
    )
    tvcli(f"denoise in.tif --lambda 0 -o {name}")
    run = f"deblur {name} --spacing 0.3,0.1,0.1 --lambda 5 --max-iter 1 -o out-{name}"
    said = tvcli(f"{run} --psf confocal:na=1.4,wavelength=520,index=1.515 --psf-out psf.tif").err
    if name == "a.nii":
        assert "--spacing was not saved" in said
        return
    for saved in map(library.load, (f"out-{name}", "psf.tif")):
        micrometre = {"um": 1, "Å": 1e4}[saved.metadata.unit]
        assert saved.spacing == pytest.approx(
            {"Z": 0.3 * micrometre, "Y": 0.1 * micrometre, "X": 0.1 * micrometre}
        )
    if name == "a.ome.zarr":
        pyramid = library.load(f"out-{name}").metadata.attributes["ome"]["multiscales"][0]
        assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [0.3, 0.1, 0.1]
    tvcli(f"{run} --psf gaussian:1")  # then it is only a ratio
    assert library.load(f"out-{name}").spacing == library.load(name).spacing


@pytest.mark.parametrize(
    "metadata, flags, told",
    [
        (None, "", True),
        ({}, "", True),
        (None, "--slices", False),
        (None, "--axes ZYX", False),
        ({"axes": "ZYX"}, "", False),
    ],
)
def test_pages_that_are_only_guessed_to_be_slices_are_named(metadata, flags, told, tvcli):
    tifffile.imwrite("in.tif", STACK, metadata=metadata)
    assert ("blended as a volume" in tvcli(f"denoise in.tif --lambda 5 -o out.tif {flags}").err) == told


def test_private_tiff_tags_are_named(tvcli):
    tifffile.imwrite("in.tif", STACK[0], extratags=[(65000, "s", 0, "gain 4"), (42113, "s", 0, "7")])
    assert "private TIFF tags (65000)" in tvcli("denoise in.tif --lambda 0 -o out.tif").err
    assert "private" not in tvcli("denoise out.tif --lambda 0 -o again.tif").err
