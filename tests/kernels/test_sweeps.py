"""The C sweep takes the same steps as NumPy, across tiles and threads, and proves the same bound."""

import functools
import itertools
import multiprocessing
import os

import numpy as np
import pytest
from scenes import coloured, noisy, rms, scattered, shapes

import tvcli
from tvcli import kernels
from tvcli.errors import UsageError
from tvcli.kernels import sweep
from tvcli.options import catalog

pytestmark = pytest.mark.skipif(not sweep.available(), reason="installed without a C compiler")


def random_picture(shape):
    return np.random.default_rng(0).uniform(0, 255, shape).astype(np.float32)


def assert_backends_agree(job, *arguments, within=5e-3, **options):
    by_numpy, by_c = (
        job(*arguments, backend=name, jobs=3, max_iter=21, **options) for name in ("numpy", "native")
    )
    assert (by_numpy.backend, by_c.backend) == ("numpy", "native")
    assert by_c.iterations == by_numpy.iterations
    assert np.abs(by_c.image - by_numpy.image).max() < within
    assert by_c.certificate.value == pytest.approx(by_numpy.certificate.value, rel=5e-3, abs=0.05)
    assert by_c.energy == pytest.approx(by_numpy.energy, rel=1e-4)


@pytest.mark.parametrize("boundary", catalog.GRID_BOUNDARIES)
@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
@pytest.mark.parametrize(
    "shape",
    [(1, 9), (9, 1), (2, 2), (19, 23), (130, 1201), (7, 611, 3), (5, 6, 7), (6, 70, 300), (4, 5, 6, 3)],
    ids=str,
)
def test_denoising(shape, tv, boundary):
    assert_backends_agree(tvcli.denoise, random_picture(shape), lam=30, tv=tv, boundary=boundary)


@pytest.mark.parametrize("size, frame", list(itertools.product([(542, 543, 1084), (286, 287)], [0, 2])))
def test_widths_at_the_limit_of_a_tile(size, frame):
    for width in size:
        shape = (3, width - frame) if size[0] == 542 else (3, width - frame, 3)
        assert_backends_agree(
            tvcli.denoise, random_picture(shape), lam=30, boundary="dirichlet" if frame else "periodic"
        )


def test_voxel_spacing_and_double_precision():
    volume = random_picture((6, 7, 8)).astype(float)
    assert_backends_agree(tvcli.denoise, volume, lam=20, spacing=(2.5, 1.2, 1), tol=1e-7)


@pytest.mark.parametrize("boundary", catalog.GRID_BOUNDARIES)
@pytest.mark.parametrize(
    "options", [{"lam": 9}, {"sigma": 0}, {"lam": 0.7, "noise": "impulse", "color": "coupled"}], ids=str
)
@pytest.mark.parametrize("shape", [(14, 600), (14, 17, 3), (5, 9, 11)], ids=str)
def test_masks_and_impulses(shape, options, boundary):
    mask = scattered(shape[:2] if shape[-1] == 3 else shape)
    assert_backends_agree(tvcli.inpaint, random_picture(shape), mask, boundary=boundary, **options)


@pytest.mark.parametrize(
    "f", [noisy(shapes(40, 50), 15), coloured(40, 33)], ids=["noisy grey", "clean colour"]
)
@pytest.mark.parametrize("sigma", [2, 15, 35])
def test_both_backends_meet_a_constraint_alike(sigma, f):
    by_numpy, by_c = (tvcli.denoise(f, sigma=sigma, tau=1, backend=name) for name in ("numpy", "native"))
    assert by_c.converged and by_c.iterations < 3 * by_numpy.iterations + 20
    assert rms(by_c.image - by_numpy.image) <= by_c.certificate.value + by_numpy.certificate.value
    assert rms(by_c.image - f) == pytest.approx(sigma, rel=1e-4)
    assert by_c.lam == pytest.approx(by_numpy.lam, rel=0.03)


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "free"])
@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (19, 43), (12, 21, 3)], ids=str)
def test_deblurring(shape, boundary):
    psf = np.array([[1, 4, 2]] * 2)[: shape[0], : shape[1]]
    assert_backends_agree(
        tvcli.deblur, random_picture(shape), psf, lam=9, boundary=boundary, spacing=(1.5, 1)
    )


@pytest.mark.parametrize("boundary", catalog.BOUNDARIES)
@pytest.mark.parametrize("shape", [(19, 43), (12, 21, 3), (5, 9, 11)], ids=str)
def test_steered_deblurring(shape, boundary):
    f = random_picture(shape)
    assert_backends_agree(tvcli.deblur, f, "box:3", tv="steered", lam=9, boundary=boundary)


@pytest.mark.parametrize("boundary", catalog.GRID_BOUNDARIES)
def test_steered_inpainting_steps_only_near_the_holes(boundary):
    mask = np.zeros((9, 70), bool)
    mask[0, 0] = mask[4, 15:17] = mask[3:6, 47] = mask[8, 69] = True
    assert_backends_agree(tvcli.inpaint, random_picture(mask.shape), mask, boundary=boundary)


@pytest.mark.filterwarnings("error")
def test_mixed_channels_in_a_frame_of_zeros_stay_finite():
    f = random_picture((9, 11, 3))
    result = tvcli.denoise(f, noise="impulse", boundary="dirichlet", tol=1e-4, max_iter=300, backend="native")
    assert result.iterations > 150 and np.isfinite(result.image).all()


def test_threads_do_not_change_the_result():
    f = random_picture((400, 500))
    assert np.array_equal(tvcli.denoise(f, lam=20, jobs=1).image, tvcli.denoise(f, lam=20, jobs=4).image)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_again_after_a_fork():
    solve = functools.partial(tvcli.denoise, random_picture((400, 500)), lam=20, jobs=2)
    expected = solve().image
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(solve).get(timeout=60).image, expected)


def test_without_the_extension_numpy_runs_and_native_is_refused(monkeypatch):
    monkeypatch.setattr(kernels.sweep, "compiled", lambda name: None)
    assert tvcli.denoise(shapes(), lam=5).backend == "numpy"
    with pytest.raises(UsageError, match="C compiler"):
        tvcli.denoise(shapes(), lam=5, backend="native")


def test_native_is_refused_where_there_is_no_sweep():
    with pytest.raises(UsageError, match='backend="auto"'):
        tvcli.denoise(shapes(), lam=5, tv="tgv", backend="native")
