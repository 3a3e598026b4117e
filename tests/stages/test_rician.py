"""The floor of MRI magnitudes is measured and taken out, and is named when it is not."""

import numpy as np
import pytest
from scenes import noisy, rms

import tvcli
from benchmarks.detectors import coil, head, magnitudes

RNG = np.random.default_rng
CLEAN = head(RNG(0), (128, 128))
F = magnitudes(RNG(1), CLEAN)


@pytest.mark.parametrize(
    "clean, level, smoothing",
    [
        (CLEAN, 10, 0),
        (CLEAN, coil(CLEAN.shape), 0),
        (CLEAN, 10, 0.6),
        (head(RNG(0), (6, 64, 64)), 10, 0),
        (np.maximum(CLEAN, 17), 10, 0),
    ],
    ids=["plane", "uneven", "correlated", "volume", "no air"],
)
def test_the_floor_goes(clean, level, smoothing):
    result = tvcli.denoise(magnitudes(RNG(1), clean, level, smoothing), noise="rician")
    error = result.image - clean
    assert rms(error) < 6 and abs(error[np.abs(clean - 17) < 0.5].mean()) < 2 and result.image.min() >= 0
    assert result.details["rician"]["level"] == pytest.approx(np.median(level), rel=0.1)


def test_masked_air_stays_empty_and_is_not_measured():
    result = tvcli.denoise(F * (CLEAN > 1), noise="rician")
    assert result.sigma == pytest.approx(10, rel=0.15) and not result.image[:4, :4].any()


def test_tiles_share_the_level():
    f = magnitudes(RNG(1), CLEAN, coil(CLEAN.shape))
    whole, tiled = (tvcli.denoise(f, noise="rician", tile=tile) for tile in (None, 64))
    assert tiled.details["tiles"] > 1 and rms(tiled.image - whole.image) < 0.5


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_stated_level_is_used_in_any_unit(unit):
    result = tvcli.denoise(F * unit, noise="rician", noise_level=10 * unit)
    assert result.sigma == pytest.approx(10 * unit) and rms(result.image / unit - CLEAN) < 5


@pytest.mark.parametrize("f", [np.zeros((20, 20)), F[:3, :5], F[:1]], ids=np.shape)
def test_an_empty_or_tiny_picture_survives(f):
    assert np.isfinite(tvcli.denoise(f, noise="rician").image).all()


@pytest.mark.parametrize(
    "f, seen",
    [
        (F, True),
        (np.rint(F).astype(np.uint8), True),
        (RNG(1).poisson(3.7 + CLEAN).astype(float), False),
        ((10 + CLEAN) * RNG(1).rayleigh(1, CLEAN.shape), False),
        (noisy(CLEAN + 19, 10).clip(0), False),
    ],
    ids=["magnitudes", "integers", "photons", "speckle", "clipped"],
)
def test_rician_air_is_named(f, seen):
    assert ("rician" in " ".join(tvcli.denoise(f).notices)) == seen


@pytest.mark.parametrize(
    "f, options",
    [
        (F - 40, {}),
        (np.dstack([F, F.T, F[::-1]]), {}),
        (F, {"lam": 3}),
        (F, {"sigma": 3}),
        (F, {"noise_from": F}),
    ],
    ids=["signed", "colour", "lam", "sigma", "noise_from"],
)
def test_what_does_not_suit_is_refused(f, options):
    with pytest.raises(ValueError, match="rician"):
        tvcli.denoise(f, noise="rician", **options)


def test_only_denoise_takes_it():
    with pytest.raises(ValueError, match="is for denoise"):
        tvcli.deblur(F, "gaussian:1", noise="rician")
