"""Many bands are denoised together when they share a scene, and lose nothing that few pixels have."""

import tracemalloc

import numpy as np
import pytest
from scenes import rms
from scipy import ndimage

import tvcli
from benchmarks import detectors
from tvcli.pipeline.block import ChannelSetup

RNG = np.random.default_rng
CLEAN = detectors.cube(RNG(0), 16, 48, 3)
F = detectors.with_white(RNG(1), CLEAN)


def denoise(f, **options):
    return tvcli.denoise(f, **{"axes": "CYX"} | options)


@pytest.fixture(scope="module")
def plain():
    return denoise(F)


@pytest.mark.parametrize(
    "noise", [detectors.with_white, detectors.with_unequal, detectors.with_photons, detectors.with_grain]
)
def test_they_beat_pca(noise):
    f = noise(RNG(1), CLEAN)
    mean, axes = f.mean((1, 2), keepdims=True), np.linalg.eigh(np.cov(f.reshape(16, -1)))[1]
    pca = min(
        rms(mean + np.tensordot(axes[:, -k:] @ axes[:, -k:].T, f - mean, 1) - CLEAN) for k in (1, 2, 3, 4)
    )
    result = denoise(f)
    assert rms(result.image - CLEAN) < 0.85 * pca
    assert result.details["sigmas"] == pytest.approx((f - CLEAN).std((1, 2)), rel=0.2)


def test_the_order_of_the_axes_and_the_bands_units_change_nothing(plain):
    units = np.geomspace(1e-3, 1e3, 16)
    for axes in ("YXS", "YXC"):
        image = denoise(np.moveaxis(F, 0, -1) * units, axes=axes).image / units
        assert rms(np.moveaxis(image, -1, 0) - plain.image) < 0.002


def test_tiles_share_one_basis():
    f = detectors.with_white(RNG(1), np.tile(CLEAN[:, :32], (1, 1, 3)))
    whole, tiled = denoise(f), denoise(f, tile=48)
    assert tiled.details["tiles"] > 1 and rms(tiled.image - whole.image) < 0.002


@pytest.mark.parametrize(
    "place, height",
    [
        (np.s_[5, 3:6, 3:6], 0.3),
        (np.s_[5, 4, 4], 0.6),
        (np.s_[::2, 4, 4], 0.25),
        (np.s_[::2, :14, :14], 0.06),
    ],
    ids=["nine pixels", "one sample", "one spectrum", "a faint patch"],
)
def test_what_the_basis_never_saw_is_kept(place, height):
    added = np.zeros_like(F)
    added[place] = height
    frames = denoise(np.stack([F + added, F]), axes="TCYX").image  # the basis is that of the second
    assert (frames[0] - frames[1])[place].mean() > 0.8 * height


def test_bands_with_scenes_of_their_own_stay_apart():
    scenes = ndimage.gaussian_filter(RNG(0).standard_normal((8, 40, 40)), (0, 1.5, 1.5))
    f = detectors.with_white(RNG(1), scenes)
    result = denoise(f)
    assert "bands-apart" in result.details["notice_codes"] and rms(result.image - scenes) < 0.04


def test_one_such_band_keeps_its_scene():
    clean = CLEAN.copy()
    clean[3] = ndimage.gaussian_filter(RNG(2).standard_normal((48, 48)), 1.5)
    result = denoise(detectors.with_white(RNG(1), clean))
    assert "components" in result.details and rms((result.image - clean)[3]) < 0.04


def test_constant_bands_and_missing_samples_come_back_as_they_were(plain):
    f = F.copy()
    f[2], f[:, :6], f[7, 30, 30] = 0.5, np.nan, np.nan
    result = denoise(f)
    assert np.array_equal(np.isnan(result.image), np.isnan(f)) and np.allclose(result.image[2, 6:], 0.5)
    assert np.allclose(result.image[8:, 30, 30], f[8:, 30, 30]) and "1 pixels lack" in result.notices[1]
    assert rms((result.image - CLEAN)[8:, 8:]) < 1.3 * rms(plain.image - CLEAN)


@pytest.mark.parametrize(
    "f, options",
    [(F[:7], {}), (F, {"lam": 0.03}), (F[:8], {"color": "separate"}), (F[:8], {"noise": "impulse"})],
    ids=["seven", "number", "separate", "impulse"],
)
def test_they_stay_apart_if_few_or_if_so_stated(f, options):
    assert "components" not in denoise(f[:, :16, :16], **options).details


def test_stated_options_are_honoured(plain):
    assert denoise(F, noise_level=0.05).details["sigmas"] == pytest.approx([0.05] * 16)
    assert denoise(F, strength=0.2).details["removed"] < plain.details["removed"]
    assert "option-unused" in denoise(F, multiscale=True).details["notice_codes"]
    hot = 3.0 * (RNG(2).random(F.shape) < 0.001)
    assert rms(denoise(F + hot, despike=True).image - CLEAN) < 1.3 * rms(plain.image - CLEAN)


def test_a_long_series_of_volumes_is_joined():
    clean = np.linspace(0.2, 1, 10)[:, None, None, None] * detectors.head(RNG(0), (4, 40, 40))
    f = detectors.magnitudes(RNG(1), clean, 5)
    result = tvcli.denoise(f, temporal=True, noise="rician")
    assert result.details["components"] <= 3 and rms(result.image - clean) < 2.5
    for short, options in ((f[:7], {}), (f, {"lam": 3})):
        with pytest.raises(ValueError, match="slices"):
            tvcli.denoise(short, temporal=True, **options)


def test_its_memory_stays_within_what_it_states(monkeypatch):
    sizes, solve = [], ChannelSetup.solve

    def measured(setup, method, block, *arguments):
        tracemalloc.start()
        solution = solve(setup, method, block, *arguments)
        sizes.extend(
            [tracemalloc.get_traced_memory()[1], setup.channel.footprint([method]).bytes(block.shape)]
        )
        tracemalloc.stop()
        return solution

    monkeypatch.setattr(ChannelSetup, "solve", measured)
    monkeypatch.setattr("tvcli.driver.keep_freed_memory", lambda size: None)
    denoise(detectors.with_white(RNG(1), detectors.cube(RNG(0), 60, 96, 2)), keep_flux=True, jobs=1)
    assert 0 < sizes[0] < sizes[1]
