"""The energy of a stack against its definition, its solver against SciPy's, and the whole against Richardson-Lucy."""

from itertools import islice

import numpy as np
import pytest
from scenes import rms
from scipy import ndimage, optimize, signal

import tvcli
from tvcli.core.optics import optical_psf
from tvcli.methods.base import Tiles
from tvcli.methods.fluorescence import Fluorescence
from tvcli.methods.fluorescence.energy import BorderJump, Energy, PaddedBlur, rounded_variation
from tvcli.solvers.shared.lbfgs import lbfgs

RNG = np.random.default_rng(0)
PSF = RNG.random((3, 4, 5))
PSF /= PSF.sum()
WIDTHS, OFFSET = (1.5, 1.2, 1.2), 100


def specimen(photons, shape=(14, 48, 48)):
    """Beads on a dim ground, and what a camera with a gain of 2 makes of them."""
    rng, truth = np.random.default_rng(1), np.zeros(shape)
    truth[tuple(rng.integers(0, side, shape[-1]) for side in shape)] = 1
    truth = ndimage.gaussian_filter(truth, 0.9)
    truth = 3 + truth * photons / ndimage.gaussian_filter(truth, WIDTHS).max()
    return OFFSET + 2 * truth, OFFSET + 2.0 * rng.poisson(ndimage.gaussian_filter(truth, WIDTHS))


def test_the_padded_blur_is_a_convolution_with_an_adjoint():
    blur, rng = PaddedBlur(PSF, (5, 9, 8)), np.random.default_rng(2)
    x, y = rng.random(blur.shape), rng.random(blur.frame)
    assert np.allclose(blur.apply(x), ndimage.convolve(x, PSF, mode="wrap")[blur.inside], atol=1e-6)
    assert np.vdot(blur.apply(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)), rel=1e-6)


def test_the_variation_of_a_ramp_is_its_rounded_slope():
    ramp = 3.0 * np.indices((5, 6, 7))[0]
    t = 0.1 * ramp[1:-1, 1:-1, 1:-1] + 2
    assert rounded_variation(ramp, (0.5, 1, 1), 2)[0] == pytest.approx(np.sum(np.hypot(1.5, t) - t))


@pytest.mark.parametrize("flawed", [False, True])
def test_the_gradient_is_that_of_the_energy(flawed):
    blur, rng = PaddedBlur(PSF, (5, 9, 8)), np.random.default_rng(3)
    marks = [rng.random(blur.frame) < 0.2 if flawed else None for _ in range(2)]
    border = BorderJump.of(blur, blur.adjoint(np.ones(blur.frame)), 1e3)
    energy = Energy(blur, 5 + 20 * rng.random(blur.frame), 4.0, 0.3, (0.4, 1, 1), *marks, border)
    u, way = 20 * rng.random(blur.shape), rng.standard_normal(blur.shape)
    slope = (energy(u + 1e-4 * way)[0] - energy(u - 1e-4 * way)[0]) / 2e-4
    assert np.vdot(energy(u)[1], way) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("frame", [(5, 9, 8), (1, 9, 8)])
def test_the_border_has_a_jump_only_if_the_outside_differs_from_it(frame):
    blur = PaddedBlur(PSF, frame)
    seen = blur.adjoint(np.ones(frame))
    border, u = BorderJump.of(blur, seen, 1e-6), np.ones(blur.shape)
    assert border(u)[0] == pytest.approx(0, abs=1e-6)
    u[blur.inside] = 3
    assert border(u)[0] == pytest.approx(2 * (seen.sum() - seen[blur.inside].sum()))


def test_lbfgs_finds_the_minimum_of_rosenbrocks_function():
    steps = lbfgs(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), np.zeros(6), 1e-3)
    points, values, _ = zip(*(step for step in islice(steps, 500) if step[2] is None), strict=True)
    assert np.allclose(points[-1], 1, atol=1e-5) and (np.diff(values) < 0).all()


def lead_over_richardson_lucy(truth, data):
    """In dB. The peer knows the offset and the border, and is stopped at its best."""
    u, errors = np.full(data.shape, data.mean() - OFFSET), []
    for _ in range(150):
        u *= ndimage.gaussian_filter((data - OFFSET) / ndimage.gaussian_filter(u, WIDTHS), WIDTHS)
        errors.append(rms((u + OFFSET - truth)[3:-3, 3:-3, 3:-3]))
    result = tvcli.deblur(data, "gaussian:1.2,1.5")
    assert result.algorithm == "lbfgs" and result.image.min() >= 0
    assert np.sum(result.image - OFFSET) == pytest.approx(np.sum(truth - OFFSET), rel=0.1)
    return 20 * np.log10(min(errors) / rms((result.image - truth)[3:-3, 3:-3, 3:-3]))


@pytest.mark.parametrize("photons", [30, 3000])
def test_lone_beads_which_suit_richardson_lucy_come_out_nearly_as_well(photons):
    assert lead_over_richardson_lucy(*specimen(photons)) > -1.2


@pytest.mark.parametrize("photons, lead", [(30, 1.5), (3000, 0)])
def test_solid_bodies_come_out_better_than_by_richardson_lucy(photons, lead):
    rng = np.random.default_rng(1)
    inside = ndimage.gaussian_filter(rng.standard_normal((14, 48, 48)), (3, 6, 6)) > 0.005
    truth = 3 + photons * ndimage.gaussian_filter(1.0 * inside, 0.6)
    data = OFFSET + 2.0 * rng.poisson(ndimage.gaussian_filter(truth, WIDTHS))
    assert lead_over_richardson_lucy(OFFSET + 2 * truth, data) > lead


@pytest.mark.parametrize("thickness, error", [(46, 0.2), (10, 0.1)], ids=["thick", "within the stack"])
def test_a_dim_widefield_stack_keeps_its_flux(thickness, error):
    """The thick specimen is 15% too bright, which the manual states as a limit. Without the border term it is 31%."""
    rng, frame, voxel = np.random.default_rng(4), (16, 64, 64), (0.25, 0.09, 0.09)
    psf = optical_psf("widefield", {"na": 1.4, "wavelength": 520.0, "index": 1.515}, voxel, frame)
    psf /= psf.sum()
    field = ndimage.gaussian_filter(rng.standard_normal(np.add(frame, psf.shape) - 1), (2, 5, 5))
    scene = np.exp(-(((field / field.std() - 1) / 0.2) ** 2))
    scene[np.abs(np.arange(46) - 22.5) > thickness / 2] = 0
    blurred = signal.fftconvolve(scene, psf, "valid").clip(0)
    scale = 50 / blurred.max()
    result = tvcli.deblur(OFFSET + 2.0 * rng.poisson(scale * blurred), psf, spacing=voxel)
    truth = 2 * scale * scene[15:-15, 31:-31, 31:-31]
    assert np.sum(result.image - OFFSET) == pytest.approx(truth.sum(), rel=error)


def test_a_stated_tolerance_is_met_and_an_early_stop_is_told():
    data = specimen(300, (8, 24, 24))[1]
    usual, stated = tvcli.deblur(data, "gaussian:1.2,1.5"), tvcli.deblur(data, "gaussian:1.2,1.5", tol=0.002)
    assert usual.details["stopped_early"] and not stated.details["stopped_early"]
    assert stated.converged and stated.certificate.value <= 0.002 * np.ptp(data)


@pytest.mark.parametrize("halo", [True, False])
def test_tiles_leave_no_seams(halo, monkeypatch):
    """The measure is taken along the cuts, and fails without a halo."""
    if not halo:
        monkeypatch.setattr(Fluorescence, "cutting", lambda *_: Tiles((0, 0, 0)))
    truth, data = specimen(300, (8, 32, 96))
    whole, tiled = (tvcli.deblur(data, "gaussian:1.2,1.5", tile=tile) for tile in (None, 32))
    cuts = np.s_[..., [31, 32, 63, 64]]
    share = rms((tiled.image - whole.image)[cuts]) / rms((whole.image - truth)[cuts])
    assert tiled.details["tiles"] == 3 and (share < 0.15) == halo, share


@pytest.mark.parametrize("psf, is_wrong", [("gaussian:1.2,1.5", False), ("gaussian:2.4,3", True)])
def test_a_result_that_does_not_explain_the_data_is_remarked_on(psf, is_wrong):
    truth, data = specimen(3000, (14, 48, 160))
    result = tvcli.deblur(data, psf)
    assert (rms(result.image - truth) > rms(data - truth)) == is_wrong
    assert ("psf-doubted" in result.details.get("notice_codes", ())) == is_wrong
