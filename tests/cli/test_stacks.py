"""Microscopy stacks, as ImageJ and OME files hold them."""

import numpy as np
import pytest
import tifffile

import tvcli as library

SHAPE = (6, 16, 20)
FLOATS = "--dtype float32 --keep-values"


def volume(seed=0, level=1000):
    clean = np.full(SHAPE, level / 4)
    clean[1:5, 4:12, 5:15] = level
    return np.random.default_rng(seed).normal(clean, level / 20).astype(np.uint16)


def save_imagej(name, samples, axes="ZYX", depth=0.5):
    metadata = {"axes": axes, "spacing": depth, "unit": "um"}
    tifffile.imwrite(name, samples, imagej=True, resolution=(4, 4), metadata=metadata)


def save_ome(name, samples, axes="ZYX", depth=0.5):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "PhysicalSizeZ": depth}
    tifffile.imwrite(name, samples, ome=True, photometric="minisblack", metadata={"axes": axes, **sizes})


def assert_holds(name, expected):
    np.testing.assert_allclose(tifffile.imread(name), expected, atol=0.05)


@pytest.mark.parametrize("save", [save_imagej, save_ome])
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {"spacing": (2, 1, 1)}),
        ("--spacing 5,1,1", {"spacing": (5, 1, 1)}),
        ("--spacing 3,1", {"spacing": (2, 3, 1)}),
        ("--slices", {"slices": True}),
    ],
)
def test_spacing_comes_from_the_file_unless_it_is_stated(tvcli, save, flags, options):
    save("in.tif", volume())
    tvcli(f"denoise in.tif --lambda 40 {flags} {FLOATS} -o out.tif")
    assert_holds("out.tif", library.denoise(volume(), lam=40, **options).image)
    assert np.abs(tifffile.imread("out.tif") - library.denoise(volume(), lam=40).image).max() > 5
    assert tvcli("info out.tif --json").records[0]["spacing"] == {"Z": 0.5, "Y": 0.25, "X": 0.25}


@pytest.mark.parametrize(("save", "axes"), [(save_imagej, "TZCYX"), (save_ome, "TCZYX"), (save_ome, "CTZYX")])
def test_times_and_channels_are_solved_one_by_one(tvcli, save, axes):
    volumes = np.array([[volume(2 * t + c, 1000 * (1 + c)) for c in range(2)] for t in range(3)])
    order = ["TCZYX".index(axis) for axis in axes]
    save("in.tif", volumes.transpose(order), axes, depth=0.25)
    tvcli(f"denoise in.tif --lambda 40 --tol 1e-5 {FLOATS} -o out.tif")
    expected = [[library.denoise(one, lam=40, tol=1e-5).image for one in time] for time in volumes]
    assert_holds("out.tif", np.transpose(expected, order))
    with tifffile.TiffFile("out.tif") as result:
        assert result.series[0].axes == axes and result.is_ome == (save is save_ome)


def test_each_channel_gets_its_own_automatic_weight(tvcli):
    save_imagej("in.tif", np.stack([volume(0, 1000), volume(1, 8000)], 1), "ZCYX")
    faint, bright = tvcli("denoise in.tif -o out.tif --json").records[0]["details"]["sigmas"]
    assert faint == pytest.approx(50, rel=0.25) and bright == pytest.approx(400, rel=0.25)
    assert tifffile.imread("out.tif")[:, 0, :3].std() < 20


def lost_slice():
    stack = np.broadcast_to(volume()[2], SHAPE).copy()
    marks = np.zeros(SHAPE, np.uint8)
    marks[3] = 255
    save_imagej("in.tif", np.where(marks, 0, stack))
    save_imagej("mask.tif", marks)
    return stack


@pytest.mark.parametrize("flags", ["", "--sigma 0", "--multiscale"])
def test_a_lost_slice_is_filled_from_its_neighbours(tvcli, flags):
    stack = lost_slice()
    tvcli(f"inpaint in.tif --mask mask.tif {flags} -o out.tif")
    assert np.abs(tifffile.imread("out.tif") - stack.astype(float))[3].mean() < 80


def test_a_lost_slice_cannot_be_filled_from_itself(tvcli):
    lost_slice()
    assert "--slices" in tvcli("inpaint in.tif --mask mask.tif --slices -o out.tif", status=1).err


def test_deblurring_with_a_psf_in_three_dimensions(tvcli):
    from scipy.ndimage import convolve

    sharp = np.full(SHAPE, 200.0)
    sharp[2:4, 4:12, 5:15] = 1000
    psf = np.multiply.outer([1, 2, 1], np.outer([1, 4, 1], [1, 4, 1])).astype(np.float32)
    blurred = convolve(sharp, psf / psf.sum())
    save_imagej("in.tif", blurred.astype(np.float32))
    save_imagej("psf.tif", psf)
    tvcli("deblur in.tif --psf psf.tif --lambda 1 -o out.tif")
    assert (tifffile.imread("out.tif") - sharp).std() < (blurred - sharp).std() / 5
    assert "--slices" in tvcli("deblur in.tif --psf psf.tif --slices -o out.tif", status=1).err
