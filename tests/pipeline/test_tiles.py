"""Tiles give the whole picture's answer, and say what they can and cannot prove."""

import itertools
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import SKEWED_PSF, SYMMETRIC_PSF, coloured, noisy, rms, shapes

import tvcli
from tvcli import jobs, pipeline
from tvcli.core.forward.convolution import Blur
from tvcli.layout import bare_layout
from tvcli.options import catalog
from tvcli.options.planning import make_plan
from tvcli.pipeline.channels import Channel
from tvcli.pipeline.dask.executor import DaskExecutor
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.tiled.grid import Tiling
from tvcli.report import Observer

CLEAN = shapes(90, 130)
NOISY = noisy(CLEAN, 15)
TOLERATED = catalog.DEFAULT_TOL * np.ptp(NOISY)


def assert_as_whole(job, *arguments, tile=32, within=TOLERATED, **options):
    whole, tiled = job(*arguments, **options), job(*arguments, tile=tile, **options)
    assert tiled.details["tiles"] > 1 and tiled.converged
    assert rms(tiled.image - whole.image) < within
    return whole, tiled


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("frame", [(7, 50), (33, 41), (5, 30, 21)])
def test_tiles_cover_a_frame_once_and_read_around_themselves(frame, wraps):
    tiling = Tiling(frame, 8, (6,) * len(frame), wraps)
    values = np.arange(np.prod(frame)).reshape(frame)
    padded, counts = np.pad(values, 6, "wrap"), np.zeros(frame, int)
    for tile in tiling:
        counts[tile.own] += 1
        read = tile.gather(values.__getitem__)
        assert np.array_equal(read, padded[tuple(slice(s.start + 6, s.stop + 6) for s in tile.window)])
        assert np.array_equal(read[tile.kept], values[tile.own])
        assert all(np.less_equal(tile.shape, tiling.window_shape))
    assert (counts == 1).all() and len(tiling) == len(list(tiling))


@pytest.mark.parametrize("tv", catalog.REGULARISERS)
def test_every_regulariser(tv):
    assert_as_whole(tvcli.denoise, NOISY[:60], lam=8, tv=tv, tile=48)


@pytest.mark.parametrize("name", [row.name for row in catalog.ALGORITHMS.values() if "denoise" in row.jobs])
def test_every_algorithm(name):
    assert_as_whole(tvcli.denoise, NOISY[30:42, :90], lam=6, algorithm=name, tile=45)


@pytest.mark.parametrize("boundary", catalog.GRID_BOUNDARIES)
def test_only_the_true_border_has_the_boundary_rule(boundary):
    whole, tiled = assert_as_whole(tvcli.denoise, NOISY, lam=15, boundary=boundary, tol=5e-4)
    assert np.abs(tiled.image - whole.image).max() < 2


@pytest.mark.parametrize("boundary", catalog.BOUNDARIES)
def test_deblurring(boundary):
    psf = SYMMETRIC_PSF if boundary == "neumann" else SKEWED_PSF
    blur = Blur(psf, (40, 130), "neumann" if boundary == "free" else boundary)
    blurred = noisy(blur.apply(CLEAN[None, 20:60])[0], 2)
    assert_as_whole(tvcli.deblur, blurred, psf, lam=1, boundary=boundary, tile=48)


def test_heavy_smoothing_widens_the_margin_and_leaves_no_seam():
    picture = noisy(shapes(120, 400), 25)
    light = tvcli.denoise(picture, lam=10, tile=64)
    whole, heavy = assert_as_whole(tvcli.denoise, picture, lam=90, tile=64, tol=5e-4, within=0.2)
    assert heavy.details["margin"] > 3 * light.details["margin"]
    assert np.abs(np.diff(heavy.image - whole.image)[:, 63::64]).mean() < 0.2


@pytest.mark.parametrize(("noise", "lam"), [("impulse", 0.7), ("poisson", 0.05)])
def test_other_noises(noise, lam):
    assert_as_whole(tvcli.denoise, np.abs(NOISY), lam=lam, noise=noise, within=2 * TOLERATED)


def test_the_automatic_weight_is_the_whole_pictures():
    whole, tiled = assert_as_whole(tvcli.denoise, noisy(coloured(40, 150), 15))
    assert (tiled.lam, tiled.sigma) == (whole.lam, whole.sigma)


def test_a_stack_is_cut_on_all_three_axes():
    stack = noisy(np.stack([np.roll(shapes(60, 60), z, 1) for z in range(60)]), 10)
    _, tiled = assert_as_whole(tvcli.denoise, stack, lam=3, tile=20, spacing=(2, 1, 1))
    assert tiled.details["tiles"] == 27


@pytest.mark.parametrize("picture", [NOISY, noisy(coloured(60, 130), 15)], ids=["grey", "three channels"])
def test_sigma_holds_for_the_whole_picture_and_not_for_each_tile(picture):
    picture = picture.copy()
    picture[:, 64:] = 120 + 0.3 * (picture[:, 64:] - 120)  # a quieter half
    _, tiled = assert_as_whole(tvcli.denoise, picture, sigma=11, tau=0.8, color="separate")
    removed = tiled.image - picture
    assert rms(removed) == pytest.approx(8.8, abs=0.1)
    assert rms(removed[:, :64]) > 2 * rms(removed[:, 64:])
    assert tiled.details["passes"] <= 5


@pytest.mark.parametrize(("stage", "height"), [("despike", 2000), ("keep_flux", 0)])
def test_sigma_does_not_count_what_a_stage_changes(stage, height):
    hot = height * (np.random.default_rng(1).random(NOISY.shape) < 0.002)
    whole, tiled = assert_as_whole(tvcli.denoise, NOISY + hot, sigma=15, **{stage: True})
    assert tiled.lam == pytest.approx(whole.lam, rel=0.02)


def test_the_range_does_not_depend_on_which_worker_answers_first():
    class Shared(np.ndarray):
        shareable = True

    samples = noisy(np.zeros((40, 2000)), 1).view(Shared)
    samples[0, 0] = 1e6
    layout, rows = bare_layout(samples.shape, 1.0, "YX"), [np.s_[row : row + 1, :] for row in range(40)]
    channel = Channel(samples, layout, Geometry.of(samples.shape, layout, slices=False), 0)

    def robust_range(order):
        def answers(work, items, pack, observer):
            return [(item, work(pack(item), observer)) for item in order(items)]

        found = DaskExecutor(SimpleNamespace(map=answers), ()).find_range(channel, rows, Observer())
        return found.without_outliers(0.005, 3)

    assert robust_range(list) == robust_range(reversed)


def test_sigma_beyond_the_pictures_own_variation_gives_a_flat_picture():
    assert np.ptp(tvcli.denoise(NOISY, sigma=90, tile=16).image) < 1e-3


def holed():
    mask = np.zeros(CLEAN.shape, bool)
    mask[10:75, 62:120] = True  # wider than a tile, over the ramp and the bar's corner
    mask[80:83] = True
    return np.where(mask, 0, CLEAN), mask


def test_a_hole_larger_than_a_tile():
    picture, mask = holed()
    _, tiled = assert_as_whole(tvcli.inpaint, picture, mask, sigma=0, tile=24, within=2 * TOLERATED)
    assert np.array_equal(tiled.image[~mask], picture[~mask])


def test_a_hole_too_large_for_the_memory_follows_a_coarse_fill():
    ramp = np.add.outer(np.zeros(200), np.linspace(0, 200, 200))
    mask = np.zeros(ramp.shape, bool)
    mask[20:180, 20:180] = True
    result = tvcli.inpaint(np.where(mask, 0, ramp), mask, sigma=0, tv="huber", max_memory="1500K")
    assert "too large to solve at once" in " ".join(result.notices)
    assert rms(result.image - ramp) < 2 and np.abs(np.diff(result.image)).max() < 4


def test_tiles_of_nothing_but_nan_stay_so():
    picture = NOISY.copy()
    picture[:, :70] = np.nan
    whole, tiled = tvcli.denoise(picture, lam=8), tvcli.denoise(picture, lam=8, tile=16)
    assert np.isnan(tiled.image[:, :70]).all()
    assert rms((tiled.image - whole.image)[:, 70:]) < TOLERATED


def test_a_tiles_proof_is_not_passed_off_as_the_pictures():
    whole, tiled = assert_as_whole(tvcli.denoise, NOISY, lam=10)
    assert (whole.certificate.kind, tiled.certificate.kind) == ("bound", "gap")
    assert tiled.details["certificate_scope"] == "tile" and tiled.energy is None


def test_a_tile_that_would_read_everything_is_the_whole_picture():
    result = tvcli.denoise(NOISY, lam=200, tile=32)
    assert result.certificate.kind == "bound" and "solved whole" in result.notices[0]


@pytest.mark.parametrize("model", catalog.MODELS)
def test_only_local_decompositions_are_tiled(model):
    if model not in catalog.LOCAL_MODELS:
        with pytest.raises(ValueError, match="not local"):
            tvcli.decompose(NOISY, model=model, tile=32)
        return
    whole, tiled = (tvcli.decompose(NOISY, model=model, scale=3, tile=tile) for tile in (None, 32))
    assert tiled.details["tiles"] > 1 and rms(tiled.cartoon - whole.cartoon) < 2 * TOLERATED
    np.testing.assert_allclose(tiled.cartoon + tiled.texture + tiled.residual, NOISY, atol=1e-9)


def restore(observer, **options):
    source = pipeline.Inputs(NOISY, bare_layout(NOISY.shape, 1.0))
    return jobs.restore(make_plan("denoise", options), source, [np.empty_like(NOISY)], observer)


def test_progress_counts_tiles_and_jobs_bounds_the_threads():
    class Watcher(Observer):
        def check_cancelled(self):
            threads.add(threading.get_ident())

        def advance(self, share):
            shares.append(share)

    threads, shares = set(), []
    restore(Watcher(), lam=5, tile=32, jobs=2)
    assert shares == sorted(shares) and shares[-1] == 1 and max(np.diff(shares)) < 1 / 15
    assert 1 <= len(threads - {threading.get_ident()}) <= 2


def test_one_failure_stops_the_other_threads():
    class Failing(Observer):
        def check_cancelled(self):
            if next(pulses) == 30:
                raise KeyboardInterrupt

    pulses, before = itertools.count(), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        restore(Failing(), lam=5, tile=32, jobs=3, tol=1e-12, max_iter=10**9, algorithm="projection")
    assert threading.active_count() == before
