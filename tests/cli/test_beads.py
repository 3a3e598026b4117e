"""Deblurring a stack with no numbers, and with a PSF as a camera records it."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from tvcli import files
from tvcli.estimation.psf.bead import remove_background


def bell(shape, widths, shift=0):
    places = np.indices(shape).T - np.array(shape) // 2 - shift
    return np.exp(-0.5 * np.square(places / widths).sum(-1)).T


def read_kernel(name):
    return remove_background(files.open_psf(Path(name)).array(), name)


def photographed(light):
    return np.random.default_rng(0).poisson(3000 * light + 10) + 100.0


@pytest.mark.parametrize(("shape", "shift"), [((31, 31), (2, -3)), ((13, 25, 25), (1, 0, 2))])
def test_a_bead_is_freed_of_its_background_and_centred(shape, shift):
    np.save("bead.npy", photographed(bell(shape, 1.5, shift)))
    kernel, (notice,) = read_kernel("bead.npy")
    ideal = bell(kernel.shape, 1.5)
    assert np.abs(kernel / kernel.sum() - ideal / ideal.sum()).sum() < 0.06
    assert "background of 110" in notice


@pytest.mark.parametrize(
    "kernel",
    [
        np.ones((15, 15)),
        np.eye(15),
        bell((15, 15), 5),
        bell((15, 15), 1) + 0.01,
        np.round(255 * bell((21, 21), 6)),
        np.random.default_rng(0).random((15, 15)),
        photographed(bell((31, 31), 2)) - 110,
    ],
)
def test_other_kernels_are_used_as_they_are(kernel):
    np.save("psf.npy", kernel)
    found, notices = read_kernel("psf.npy")
    np.testing.assert_array_equal(found, kernel)
    assert not notices


def test_a_stack_sharpens_in_few_iterations_with_no_numbers(tvcli):
    clean = 110 + 300.0 * (bell((9, 24, 24), (2, 6, 6)) > 0.5)
    blurred = np.random.default_rng(1).normal(ndimage.gaussian_filter(clean, (1, 1.5, 1.5)), 8)
    np.save("in.npy", blurred)
    np.save("bead.npy", photographed(bell((9, 21, 21), (1, 1.5, 1.5))))
    (record,) = tvcli("deblur in.npy --psf bead.npy --axes ZYX --spacing 3,1,1 -o out.npy --json").records
    assert record["converged"]
    assert record["iterations"] <= 150
    assert "background" in record["notices"][0]
    assert np.std(np.load("out.npy") - clean) < 0.8 * np.std(blurred - clean)


def test_a_psf_file_counts_against_the_memory(tvcli, picture):
    picture("a.png")
    Image.new("1", (4000, 4000), 1).save("psf.png")
    assert (
        "reading the PSF" in tvcli("deblur a.png --psf psf.png --lambda 1 --max-memory 200M -o b.png", 1).err
    )
