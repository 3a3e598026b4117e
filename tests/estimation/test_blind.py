"""A PSF that was estimated from the picture alone."""

import re

import numpy as np
import pytest
from scenes import hook, leaves, noisy, rms
from scipy import ndimage, signal

import tvcli
from tvcli.core.model import Block, Model
from tvcli.core.psf import named_kernel
from tvcli.driver import SolveOptions
from tvcli.estimation.psf.blind import estimate_psf
from tvcli.estimation.psf.blind.trails import light_trails

TRUTH = leaves(160)
DISK = (np.hypot(*np.ogrid[-3:4, -3:4]) <= 3) / 29


def estimate(picture, width=None):
    return estimate_psf(Block(picture[None]), Model(255), width, SolveOptions()).kernel


def likeness(a, b):
    """The correlation at the best shift, after a blur that forgives half a pixel."""
    a, b = (ndimage.gaussian_filter(np.pad(x, 3), 0.7) for x in (a, b))
    return signal.correlate(a, b).max() / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize("psf", [hook(), hook(19).T, DISK], ids=["shake", "long shake", "defocus"])
def test_the_psf_is_found(psf):
    found = estimate(noisy(ndimage.convolve(TRUTH, psf), 2))
    assert found.min() >= 0 and found.sum() == pytest.approx(1) and likeness(found, psf) > 0.93


def test_the_bound_widens_for_a_long_trail_unless_it_was_stated():
    psf = hook(41)
    f = noisy(signal.fftconvolve(leaves(300), psf, "valid"), 1)
    assert likeness(estimate(f), psf) > 0.85 and max(estimate(f, 14).shape) <= 14


def test_a_named_psf_wins_where_it_is_right():
    f = noisy(ndimage.convolve(TRUTH, named_kernel("disk:6")), 2)
    assert re.search(r"disk:(5\.9|6\.0).* probably right", tvcli.deblur(f, "auto").notices[0])


def test_a_lamp_s_trail_is_a_picture_of_the_psf():
    psf, scene = ndimage.gaussian_filter(np.pad(hook(23), 2), 0.7), 0.2 * TRUTH
    scene[[30, 60, 120], [40, 120, 70]] = 3e3, 6e3, 2e4
    trails = light_trails(noisy(ndimage.convolve(scene, psf), 2).clip(0, 255) / 300, 53)
    assert likeness(trails[0], psf) > 0.9


def test_a_scene_s_own_lines_are_not_taken_for_a_streak():
    planks = ndimage.rotate(np.repeat(leaves(200)[:, 100:101], 200, axis=1), 20, order=1)[64:192, 64:192]
    f = noisy(0.8 * planks + 0.2 * TRUTH[:128, :128], 1)
    assert estimate_psf(Block(f[None]), Model(255), None, SolveOptions()) is None


@pytest.mark.parametrize("color", ["opponent", "separate"])
def test_colours_share_one_psf_and_come_out_sharper(color):
    truth = np.stack([TRUTH, 0.8 * TRUTH, 30 + 0.6 * TRUTH], axis=-1)[:112, :112]
    f = noisy(ndimage.convolve(truth, hook()[..., None]), 2)
    result = tvcli.deblur(f, "auto:15", color=color, tol=0.01)
    errors = [
        rms((np.roll(result.image, (y - 3, x - 3), (0, 1)) - truth)[8:-8, 8:-8]) for y, x in np.ndindex(7, 7)
    ]
    assert result.psf.ndim == 2 and min(errors) < 0.7 * rms(f - truth) and "PSF of" in result.notices[0]


def test_a_sharp_picture_comes_back_as_it_was():
    f = np.rint(noisy(TRUTH, 2)).astype(np.uint8)
    result = tvcli.deblur(f, "auto")
    assert np.array_equal(result.image, f) and "sharp" in result.notices[0] and result.psf.shape == (1, 1)


@pytest.mark.parametrize(
    "picture, psf, words",
    [
        (TRUTH[:40], "auto", "64 pixels"),
        (TRUTH, "auto:75", "smaller size"),
        (TRUTH, "auto:wide", "whole width"),
        (np.full((80, 80), 9.0), "auto", "too few edges"),
        (noisy(np.add.outer(np.arange(80.0), np.arange(80)), 0.3), "auto", "too few edges"),
        (np.stack([TRUTH] * 6), "auto", "not stacks"),
    ],
)
def test_what_cannot_be_judged_is_refused(picture, psf, words):
    with pytest.raises(ValueError, match=words):
        tvcli.deblur(picture, psf)
