"""Deblurring works on light: by the file's tone curve, above a star field's sky, and through a stack's whole depth."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from scenes import coloured, hook, leaves, noisy, rms
from scipy import ndimage, signal

import tvcli
from tvcli.core.optics import optical_psf
from tvcli.core.psf import prepare_psf
from tvcli.core.tone import SRGB, Tone
from tvcli.files.image import Metadata
from tvcli.files.tone_curve import tone_curve

CODES = np.linspace(0, 1, len(SRGB))
LAMPS = 0.25 * (coloured(56, 56) / 255) ** 2.2
LAMPS[10:50:13, 12:50:11] = LAMPS[11:51:13, 12:50:11] = 1
TRUTH, BLURRED = (255 * np.interp(x, SRGB, CODES) for x in (LAMPS, ndimage.uniform_filter(LAMPS, (5, 5, 1))))
GIVEN = noisy(BLURRED, 0.7).round().astype(np.uint8)


def camera_exif():
    exif = Image.Exif()
    exif[271] = "Maker"
    exif.get_ifd(0x8769)[40961] = 1
    return exif


def test_a_tone_curve_is_inverted_and_keeps_black_and_white():
    tone, codes = Tone.of(CODES**2.2, 10, 200), np.linspace(0, 220, 111, dtype=np.float32)
    assert tone.encode(tone.decode(codes)) == pytest.approx(codes, abs=0.05)
    assert tone.decode(np.float32([10, 105, 200])) == pytest.approx([10, 10 + 190 * 0.5**2.2, 200], abs=0.5)


@pytest.mark.parametrize(
    "profile, curve",
    [
        ({"profile": "srgb"}, SRGB),
        ({"profile": "adobergb"}, CODES**2.2),
        ({"profile": "gray", "gamma": 1.8}, CODES**1.8),
    ],
)
def test_the_curve_is_the_profiles_own(profile, curve):
    icc = imagecodecs.cms_profile(profile.pop("profile"), **profile)
    assert tone_curve(Metadata(icc=icc)) == pytest.approx(curve, abs=2e-3)
    assert tone_curve(Metadata(icc=icc[:140])) is None


@pytest.mark.parametrize(
    "saved, options, linear",
    [
        ({}, {}, False),
        ({}, {"linear": True}, True),
        ({"icc_profile": imagecodecs.cms_profile("srgb")}, {}, True),
        ({"icc_profile": imagecodecs.cms_profile("srgb")}, {"linear": False}, False),
        ({"icc_profile": imagecodecs.cms_profile("srgb")}, {"lam": 0.1}, False),
        ({"exif": camera_exif()}, {}, True),
        ({}, {"linear": True, "lam": 0.05}, True),
        ({}, {"linear": True, "tile": 16}, True),
    ],
)
def test_lamps_lose_their_halo_only_in_linear_light(tmp_path, saved, options, linear):
    Image.fromarray(GIVEN).save(tmp_path / "in.png", **saved)
    result = tvcli.deblur(tvcli.load(tmp_path / "in.png"), "box:5", **options)
    assert result.details["linear"] == linear
    in_codes = tvcli.deblur(GIVEN, "box:5", **options | {"linear": False})
    ours, theirs = (rms(each.image.clip(0, 255) - TRUTH) for each in (result, in_codes))
    assert ours < 0.8 * theirs if linear else ours == theirs


def test_what_cannot_be_done_in_linear_light_is_refused():
    for options in ({"noise": "poisson"}, {"sigma": 1, "tile": 16}):
        with pytest.raises(ValueError, match="linear"):
            tvcli.deblur(GIVEN, "box:5", linear=True, **options)


@pytest.mark.parametrize("kind", ["plain", "sloping sky", "correlated", "colour", "tiles"])
def test_stars_get_no_rings(kind):
    rng, points = np.random.default_rng(0), np.zeros((120, 150))
    points[15::30, 15::30] = rng.permutation(np.geomspace(1500, 2e5, 20)).reshape(4, 5)
    sky = 300 + (kind == "sloping sky") * np.linspace(0, 150, 150) + 0 * points
    clean = sky + ndimage.gaussian_filter(points, 1.4)
    noise = rng.poisson(clean, (3, *clean.shape)) - clean
    noise = 2 * ndimage.gaussian_filter(noise, (0, 0.6, 0.6)) if kind == "correlated" else noise
    f = np.dstack(clean + noise) if kind == "colour" else clean + noise[0]
    result = tvcli.deblur(f, "gaussian:1.4", tile=32 if kind == "tiles" else None)
    above, distance = (
        np.atleast_3d(result.image).mean(axis=2) - sky,
        ndimage.distance_transform_edt(points == 0),
    )
    assert result.method == "fluorescence" and above.min() > -17  # one deviation of the sky
    assert above[distance > 8].std() < 0.6 * 17 and above[distance < 5].sum() == pytest.approx(
        points.sum(), rel=0.03
    )


@pytest.mark.parametrize(
    "scene", [leaves(96), np.pad(np.full((60, 60), 200.0), 30) + 20], ids=["leaves", "one body"]
)
def test_a_picture_of_things_is_not_taken_for_stars(scene):
    assert tvcli.deblur(noisy(ndimage.gaussian_filter(scene, 1), 2), "gaussian:1").method == "plug-and-play"


def test_a_widefield_psf_joins_any_two_slices():
    optics = {"na": 1.4, "wavelength": 520, "index": 1.515}
    assert len(optical_psf("widefield", optics, (0.4, 0.13, 0.13), (30, 40, 40))) == 59


def test_a_bead_stack_serves_a_plane_by_its_sharpest_slice():
    point = np.pad([[1.0]], 8)
    bead = np.stack([ndimage.gaussian_filter(point, width) for width in (2, 1.5, 1, 1.5, 2, 2.5, 3)])
    result = tvcli.deblur(leaves(48), bead, lam=1, max_iter=1)
    assert result.psf == pytest.approx(bead[2]) and "number 3" in result.notices[0]


@pytest.mark.parametrize("stated", ["disk:4", "disk:4.4", "motion:9,30"])
def test_lamps_get_no_black_fringe_under_a_psf_that_is_wrong(stated):
    light = np.full((96, 96, 3), 0.02) * np.linspace(1, 1.5, 96)[:, None]
    light[:30] += leaves(96)[:30, :, None] / 300
    light[60:63, 20:80:25] = 6
    blurred = ndimage.convolve(light, prepare_psf("disk:4", (96, 96))[..., None])
    given = noisy(255 * np.interp(blurred, SRGB, CODES), 1).round().clip(0, 255).astype(np.uint8)
    result = tvcli.deblur(given, stated, linear=True)
    assert result.method == "plug-and-play" and result.image[52:72, 12:80].min() > 0.5 * given[45:].min()


def night(seed, lamps, contrast):
    """Give a scene's codes, those of a shaken photograph of it, and the PSF."""
    rng, psf = np.random.default_rng(seed), np.rot90(hook(15), seed)
    light = 0.02 + contrast * (ndimage.gaussian_filter(leaves(256, seed), 0.6) / 255) ** 2.2
    spots = np.zeros_like(light)
    spots[tuple(rng.integers(20, 236, (2, lamps)))] = 50
    light = (light + ndimage.gaussian_filter(spots, 1.2))[..., None] * [1, 0.8, 0.5]
    truth, blurred = (
        255 * np.interp(x, SRGB, CODES) for x in (light, ndimage.convolve(light, psf[..., None]))
    )
    return truth, noisy(blurred, 1, seed).round().clip(0, 255).astype(np.uint8), psf


@pytest.mark.parametrize("seed", range(4))
def test_clipped_trails_do_not_make_the_true_psf_look_wrong(seed):
    truth, given, psf = night(seed, 8, 0.05)
    result = tvcli.deblur(given, psf, linear=True)
    assert "psf-doubted" not in result.details["notice_codes"]
    assert rms(result.image.clip(0, 255) - truth) < 0.9 * rms(given - truth)


def test_a_psf_is_estimated_better_where_the_tone_curve_is_known():
    def miss(given, psf, linear):
        found = tvcli.deblur(given, "auto:25", linear=linear).psf
        return 1 - signal.correlate(found, psf).max() / np.linalg.norm(found) / np.linalg.norm(psf)

    cases = [night(seed, 0, 0.8)[1:] for seed in range(3)]
    assert sum(miss(*case, True) for case in cases) < 0.9 * sum(miss(*case, False) for case in cases)
