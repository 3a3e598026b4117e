"""A named PSF is fitted to the picture, and a stated one is checked against it."""

import re

import numpy as np
import pytest
from scenes import hook, leaves, noisy, rms
from scipy import ndimage

import tvcli
from tvcli.core.model import Block, Model
from tvcli.core.psf import named_kernel
from tvcli.driver import SolveOptions
from tvcli.estimation.psf.blind import estimate_named
from tvcli.stages import psf_check

TRUTH = leaves(192)


def blurred(name):
    return noisy(ndimage.convolve(TRUTH, named_kernel(name)), 2)


def numbers(text):
    return [float(word) for word in re.search(r"[a-z]:([\d.,]*\d)", text)[1].split(",")]


@pytest.mark.parametrize(
    "name, slack",
    [
        ("disk:2.4", 0.2),
        ("disk:8.3", 0.2),
        ("gaussian:2", 0.3),
        ("motion:9,0", (1, 3)),
        ("motion:14,35", (1, 2)),
        ("motion:25,118", (1, 2)),
    ],
)
def test_the_numbers_are_found(name, slack):
    found = estimate_named(Block(blurred(name)[None]), Model(255), name.partition(":")[0], SolveOptions())
    errors = (np.subtract(numbers(found.name), numbers(name)) + 90) % 180 - 90
    assert (np.abs(errors) < slack).all()


def test_an_angle_runs_anticlockwise_from_the_horizontal():
    kernel = named_kernel("motion:9,45")
    assert kernel[1, -2] > 0 and kernel[1, 1] == 0


def test_typing_the_reported_name_repeats_the_run():
    f = blurred("disk:4")
    fitted = tvcli.deblur(f, "disk:auto")
    assert "probably right" in fitted.notices[0]
    assert np.array_equal(tvcli.deblur(f, re.search(r"disk:\S+", fitted.notices[0])[0]).image, fitted.image)


def test_the_wrong_family_is_not_called_right():
    assert "may be wrong" in tvcli.deblur(blurred("disk:5"), "motion:auto").notices[0]


@pytest.mark.parametrize(
    "true, stated, fault",
    [
        ("disk:5", "disk:4", "too narrow"),
        ("disk:5", "disk:6.5", "too wide"),
        ("disk:5", "disk:10", "too wide"),
        ("motion:15,30", "motion:15,150", "wrong shape"),
    ],
)
def test_a_wrong_psf_is_used_gently_and_a_better_one_is_named(true, stated, fault):
    result = tvcli.deblur(f := blurred(true), stated)
    assert np.allclose(result.psf, named_kernel(stated)) and result.sigma < 2.5
    assert fault in result.notices[0] and numbers(result.notices[0]) == pytest.approx(numbers(true), rel=0.07)
    assert rms(result.image - TRUTH) < 1.1 * rms(f - TRUTH)


@pytest.mark.parametrize("psf", [named_kernel("disk:4"), named_kernel("gaussian:1.5"), hook()])
@pytest.mark.parametrize("grain", [0, 0.7])
def test_a_right_psf_is_not_doubted_and_costs_no_search(psf, grain, monkeypatch):
    monkeypatch.delattr(psf_check, "fit_named")
    noise = ndimage.gaussian_filter(noisy(0 * TRUTH, 1), grain)
    assert not tvcli.deblur(ndimage.convolve(TRUTH, psf) + 2 * noise / noise.std(), psf).notices


@pytest.mark.parametrize("number", [{"lam": 1}, {"sigma": 2}])
def test_a_number_leaves_a_stated_psf_unchecked(number, monkeypatch):
    monkeypatch.delattr(psf_check, "stage")
    tvcli.deblur(blurred("disk:3")[:64, :64], "disk:5", max_iter=2, **number)


@pytest.mark.parametrize("psf", ["disk:3", [[1, 0, 0, 0, 1]], [[-1, 5, -1]], [[1]]])
def test_the_check_bears_flat_and_mostly_missing_pictures(psf):
    holed = np.where(np.indices((64, 64))[0] < 3, TRUTH[:64, :64], np.nan)
    for picture in (np.full((64, 64), 7.0), holed):
        assert np.isfinite(tvcli.deblur(picture, psf).image[:3]).all()
