"""A microscope's PSF against the closed forms of scalar diffraction."""

import numpy as np
import pytest
from scipy.special import j1

import tvcli
from tvcli.core.optics import intensity, optical_psf

OIL = {"na": 1.4, "wavelength": 520.0, "index": 1.515}


def airy(radii, na=1.4, wavelength=0.52):
    v = 2 * np.pi * na / wavelength * np.maximum(radii, 1e-9)
    return (2 * j1(v) / v) ** 2


def test_in_focus_it_is_the_airy_pattern():
    radii = np.linspace(0, 2, 200)
    assert np.allclose(intensity(radii, np.zeros(1), 1.4, 0.52, 1.515)[0], airy(radii), atol=1e-8)


def test_along_the_axis_of_a_weak_lens_it_is_a_squared_sinc():
    depths = np.linspace(0, 300, 100)
    found = intensity(np.zeros(1), depths, 0.1, 0.5, 1.0)[:, 0]
    assert np.allclose(found, np.sinc(0.1**2 * depths / (2 * 0.5)) ** 2, atol=3e-3)


def test_every_widefield_plane_holds_the_same_light():
    sums = optical_psf("widefield", OIL, (0.2, 0.06, 0.06), (7, 129, 129)).sum(axis=(1, 2))
    assert np.ptp(sums) < 0.03 * sums.mean()


def test_a_closed_pinhole_gives_the_product_of_the_two_patterns():
    psf = optical_psf("confocal", OIL | {"pinhole": 0.0, "excitation": 488.0}, (0.02, 0.02), (61, 61))
    radii = 0.02 * np.abs(np.arange(61) - 30)
    assert np.allclose(psf[30] / psf.max(), airy(radii) * airy(radii, wavelength=0.488), atol=3e-3)


def test_a_wide_pinhole_leaves_the_pattern_of_the_excitation():
    psf = optical_psf("confocal", OIL | {"pinhole": 4.0, "excitation": 488.0}, (0.02, 0.02), (61, 61))
    assert np.allclose(
        psf[30] / psf.max(), airy(0.02 * np.abs(np.arange(61) - 30), wavelength=0.488), atol=0.01
    )


@pytest.mark.parametrize(
    "psf, spacing, words",
    [
        ("widefield:na=1.4,wavelength=0.52,index=1.5", (0.2, 0.1, 0.1), "nanometres"),
        ("widefield:na=1.4,wavelength=520,index=1.33", (0.2, 0.1, 0.1), "impossible"),
        ("widefield:na=1.4,wavelength=520,index=1.5", None, "voxel size"),
        ("widefield:na=1.4,wavelength=520,index=1.5", (200, 100, 100), "micrometres"),
        ("confocal:na=1.4", (0.2, 0.1, 0.1), "wavelength"),
        ("widefield:pinhole=1", (0.2, 0.1, 0.1), "pinhole"),
    ],
)
def test_senseless_optics_are_refused(psf, spacing, words):
    with pytest.raises(ValueError, match=words):
        tvcli.deblur(np.random.default_rng(0).random((6, 16, 16)), psf, spacing=spacing)
