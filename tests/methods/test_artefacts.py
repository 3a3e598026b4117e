"""Stripes, patterns, background and shading go, and the scene stays."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from scenes import leaves, noisy, rms
from scipy import ndimage

import tvcli
from tvcli.options.catalog import ARTEFACTS

SIDE = 160
Y, X = np.indices((SIDE, SIDE))
SCENE = noisy(ndimage.gaussian_filter(leaves(SIDE), 0.7), 2)
COLUMNS = np.random.default_rng(1).normal(0, 8, SIDE)
WAVE = 12 * np.sin(2 * np.pi * (0.6 * X + 0.8 * Y) / 7)
HAZE = 60 + 0.3 * X + 40 * np.exp(-((Y - 50) ** 2 + (X - 60) ** 2) / 5000)
LIGHT = HAZE / HAZE.max()
PAGE = noisy(np.where((Y % 16 < 7) & (X % 9 < 3), 40.0, 220.0), 1)


def disks(radius, spacing):
    inside = np.hypot((Y + X // spacing * 7) % spacing - spacing / 2, X % spacing - spacing / 2) < radius
    return ndimage.gaussian_filter(1.0 * inside, 1)


NUCLEI = noisy(80 * disks(7, 32), 2)
# Each model's damaged picture and its truth.
PAIRS = {
    "stripes": (SCENE + COLUMNS, SCENE),
    "pattern": (SCENE + WAVE, SCENE),
    "background": (NUCLEI + HAZE, NUCLEI),
    "shading": (PAGE * LIGHT, PAGE),
}


def without(model, image, **options):
    return tvcli.decompose(image, model=model, **options).cartoon


def left(model, result, turn=np.asarray):
    """The share of the artefact that is still there."""
    image, truth = map(turn, PAIRS[model])
    return np.nanstd(result - truth) / np.std(image - truth)


def command(*words, **options):
    return subprocess.run([sys.executable, "-m", "tvcli", *words], capture_output=True, check=True, **options)


@pytest.mark.parametrize("model", ARTEFACTS)
def test_it_goes_whole_and_in_tiles_and_the_parts_add_up(model):
    image = PAIRS[model][0]
    whole, tiled = (tvcli.decompose(image, model=model, tile=tile) for tile in (None, 48))
    assert left(model, whole.cartoon) < 0.2 and not whole.notices
    assert np.allclose(whole.cartoon + whole.texture + whole.residual, image)
    assert np.abs(tiled.cartoon - whole.cartoon).max() < 0.01


def test_tiles_of_a_pattern_leave_no_seams():
    clouds = ndimage.gaussian_filter(noisy(np.zeros((64, 1100)), 200), 3)
    image = noisy(clouds, 2, 1) + 12 * np.sin(0.9 * np.arange(1100) + 0.5 * Y[:64, :1])
    tiled = tvcli.decompose(image, model="pattern", tile=400)
    assert tiled.details["tiles"] > 1
    assert (tiled.cartoon - without("pattern", image)).std(axis=0)[100:-100].max() < 0.5


@pytest.mark.parametrize("model", ARTEFACTS)
@pytest.mark.parametrize("axes", ["YXS", "ZYX"])
def test_each_channel_and_slice_is_measured_apart(model, axes):
    turns, axis = (np.asarray, np.transpose, np.fliplr), -1 if axes == "YXS" else 0
    result = without(model, np.stack([turn(PAIRS[model][0]) for turn in turns], axis), axes=axes)
    assert max(left(model, result.take(n, axis), turn) for n, turn in enumerate(turns)) < 0.2


@pytest.mark.parametrize("model", ARTEFACTS)
def test_sixteen_bits_with_a_hot_pixel(model):
    image = np.rint(16 * PAIRS[model][0]).clip(0).astype(np.uint16)
    image[40, 50] = 65535
    result = without(model, image) / 16
    assert result[40, 50] > 3000
    result[40, 50] = np.nan
    assert left(model, result) < 0.2


@pytest.mark.parametrize("model", ARTEFACTS)
def test_around_missing_samples(model):
    missing = (X + Y < 50) | (np.random.default_rng(0).random(X.shape) < 0.02)
    result = without(model, np.where(missing, np.nan, PAIRS[model][0]))
    assert np.array_equal(np.isnan(result), missing) and left(model, result) < 0.25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ARTEFACTS)
def test_small_and_blank_pictures(model):
    for shape in ((1, 1), (2, 40), (12, 12), (24, 24), (90, 25)):
        for image in (PAIRS[model][0][: shape[0], : shape[1]], np.zeros(shape), np.full(shape, 7.0)):
            assert np.isfinite(without(model, image)).all()


def test_the_report_says_what_was_found():
    found = {
        model: tvcli.decompose(PAIRS[model][0].T, model=model).details["artefact"] for model in ARTEFACTS
    }
    assert found["stripes"]["along"] == ["rows"] and found["stripes"]["rms"] == pytest.approx(8, rel=0.15)
    assert found["pattern"]["periods"] == [pytest.approx(7, abs=0.2)]
    assert found["background"]["range"] == pytest.approx([HAZE.min(), HAZE.max()], abs=2)
    assert found["shading"]["range"] == pytest.approx([220 * LIGHT.min(), 220], abs=4)


@pytest.mark.parametrize("model", ["stripes", "pattern"])
def test_finding_nothing_is_said(model):
    image = noisy(HAZE, 5)
    result = tvcli.decompose(image, model=model)
    assert np.allclose(result.cartoon, image) and result.notices[0].startswith(f"found no {model}")


def test_masts_and_fences_stay():
    scene = SCENE.copy()
    scene[30:125, 40:42] -= 60
    scene[110:145, 80:150:6] -= 60
    result = without("stripes", scene + COLUMNS)
    assert np.mean((result - SCENE)[scene < SCENE]) == pytest.approx(-60, abs=6)


def test_a_level_horizon_stays_under_scan_lines():
    scene = noisy(70 + 60 * np.tanh((Y - 60) / 8), 2)
    assert rms(without("stripes", scene + 4 * (-1) ** Y) - scene) < 3


@pytest.mark.parametrize("tile", [None, 32])
def test_dead_columns_are_interpolated(tile):
    image = (SCENE + COLUMNS / 4) * ~np.isin(X, (20, 63, 64, 65, 111))
    assert rms(without("stripes", image, tile=tile) - SCENE) < 3


def test_stripes_that_grow_with_the_light():
    image = SCENE * (1 + COLUMNS / 100)
    assert np.std(without("stripes", image) - SCENE) < 0.3 * np.std(image - SCENE)


def test_a_halftone_beats_any_blur():
    y, x = 0.26 * np.indices((4 * SIDE, 4 * SIDE))
    spots = (np.cos(x) * np.cos(y)).ravel().argsort().argsort().reshape(x.shape) / x.size
    printed = 255.0 * (np.kron(SCENE, np.ones((4, 4))) > 255 * spots)
    image = ndimage.gaussian_filter(printed, 2).reshape(SIDE, 4, SIDE, 4).mean(axis=(1, 3))
    blurred = min(np.std(ndimage.gaussian_filter(image, width) - SCENE) for width in (1, 1.3, 1.6, 2))
    assert np.std(without("pattern", image) - SCENE) < blurred


@pytest.mark.parametrize(
    "light, noise", [(60 * disks(2, 20), 8), (14 * disks(14, 50), 9), (80 * disks(25, 80), 3), (9 * disks(7, 32), 0.2)],
    ids=["stars", "dim", "large", "on a steep ground"],
)  # fmt: skip
def test_flux_is_kept(light, noise):
    image = noisy(light + HAZE, noise)
    assert without("background", image).sum() == pytest.approx(np.sum(image - HAZE), rel=0.06)


@pytest.mark.parametrize("model", ["stripes", "pattern"])
def test_strength_scales_what_is_taken_out(model):
    sizes = [rms(tvcli.decompose(PAIRS[model][0], model=model, strength=x).texture) for x in (0.1, 1, 3)]
    assert sizes == sorted(set(sizes))


def test_scale_says_what_is_ground():
    image = noisy(HAZE + 80 * disks(25, 80), 2)
    assert without("background", image, scale=10).sum() < 0.5 * without("background", image, scale=80).sum()


@pytest.mark.parametrize(
    "model, options", [("stripes", {"scale": 4}), ("shading", {"strength": 2}), ("pattern", {"lam": 1})]
)
def test_another_models_option_is_refused(model, options):
    with pytest.raises(ValueError, match="takes no"):
        without(model, SCENE, **options)


def test_denoise_names_the_model():
    def hints(image):
        codes = tvcli.denoise(image, tv="isotropic").details.get("notice_codes", ())
        return [code for code in codes if code.endswith("-seen")]

    assert hints(SCENE + COLUMNS) == hints((SCENE + 3 * COLUMNS * (COLUMNS > 10)).T) == ["stripes-seen"]
    assert hints(SCENE + WAVE) == ["pattern-seen"]
    assert hints(noisy(SCENE, 8, 1)) == hints(PAGE) == []


def test_in_a_pipe():
    np.save(buffer := io.BytesIO(), PAIRS["stripes"][0])
    done = command("decompose", "-", "--model", "stripes", "-o", "-", input=buffer.getvalue())
    assert left("stripes", np.load(io.BytesIO(done.stdout))) < 0.2 and b"along the columns" in done.stderr


def test_clipping_the_noise_is_a_warning(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.rint(16 * PAIRS["background"][0]).astype(np.uint16))
    done = command("decompose", "in.tif", "--model", "background", "-o", "out.tif", "--json", cwd=tmp_path)
    assert "--dtype float32" in json.loads(done.stdout)["warnings"][0]
