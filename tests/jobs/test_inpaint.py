"""Textured fills, thin holes and transparency."""

import math

import numpy as np
import pytest
from scenes import coloured, leaves, noisy, rms

import tvcli
from tvcli.kernels import compiled

Y, X = np.indices((120, 130))
HOLE = np.hypot(Y - 60, X - 70) < 16
WEAVE = 128 + 40 * np.sign(np.sin(2 * np.pi * (X + 0.5) / 10)) + 25 * np.sin(2 * np.pi * Y / 8)
SCRATCH = np.abs(Y - 0.7 * X - 9) < 1.5


def test_a_pattern_is_carried_on_and_no_certificate_is_claimed():
    result, smooth = (tvcli.inpaint(WEAVE * ~HOLE, HOLE, fill=fill) for fill in ("texture", None))
    assert rms(result.image - WEAVE) < 0.25 * rms(smooth.image - WEAVE)
    assert (
        result.certificate.kind == "none" and math.isnan(result.certificate.value) and result.energy is None
    )
    assert "texture" in smooth.notices[0] and not result.notices


@pytest.mark.parametrize("dtype, scale", [(np.uint8, 1), (np.uint16, 257), (np.float32, 1e-6)])
def test_grain_is_as_rough_as_its_surroundings_and_known_pixels_stay(dtype, scale):
    f = (noisy(0.5 * coloured(*HOLE.shape) + 60, 8) * scale).astype(dtype)
    u = tvcli.inpaint(f, HOLE, fill="texture").image
    inner = np.hypot(Y - 60, X - 78) < 6
    assert np.array_equal(u[~HOLE], f[~HOLE])
    assert 0.7 < np.median(np.abs(np.diff(u, axis=0)[inner[1:]])) / (0.954 * 8 * scale) < 1.3


def test_the_fill_depends_on_neither_the_threads_nor_what_the_hole_held():
    f = noisy(WEAVE, 5)
    a, b = (tvcli.inpaint(np.where(HOLE, x, f), HOLE, fill="texture", jobs=n) for x, n in ((0, 1), (255, 2)))
    assert np.array_equal(a.image, b.image)


@pytest.mark.parametrize(
    "picture, mask, words",
    [(WEAVE, (Y + X) % 4 > 0, "too little"), (np.stack([WEAVE] * 6), HOLE, "slices")],
)
def test_where_texture_cannot_apply_the_way_out_is_named(picture, mask, words):
    with pytest.raises(ValueError, match=f"{words}.*smooth"):
        tvcli.inpaint(picture, mask, fill="texture")


@pytest.mark.skipif(not compiled("_listed"), reason="the C kernels are not built")
@pytest.mark.parametrize("picture", [leaves(130)[:120], coloured(120, 130)], ids=["grey", "colour"])
def test_thin_holes_are_filled_alike_by_c_and_numpy(picture):
    a, b = (tvcli.inpaint(picture.astype(np.float32), SCRATCH, backend=name) for name in ("native", "numpy"))
    assert (a.backend, b.backend) == ("native", "numpy") and rms((a.image - b.image)[SCRATCH]) < 0.3


@pytest.mark.skipif(not compiled("_listed"), reason="the C kernels are not built")
@pytest.mark.parametrize("options", [{}, {"boundary": "periodic"}, {"color": "coupled"}], ids=str)
def test_bands_of_thin_holes_fill_alike_on_any_threads(options, monkeypatch):
    picture, mask = coloured(120, 130).astype(np.float32), (X + 2 * np.arange(120)[:, None]) % 13 < 2
    whole = tvcli.inpaint(picture, mask, **options).image
    monkeypatch.setattr("tvcli.core.regularisers.listed._BAND_SITES", 10)
    one, three = (tvcli.inpaint(picture, mask, jobs=jobs, **options).image for jobs in (1, 3))
    assert np.array_equal(one, three) and 0 < rms(one - whole) < 0.01


@pytest.mark.parametrize("fill", ["smooth", "texture"])
def test_hidden_colour_enters_no_fill_and_a_mark_on_a_clear_ground_goes(fill):
    results = []
    for hidden in (0, 255):
        f = np.dstack([coloured(120, 130), np.full(HOLE.shape, 255)]).astype(np.uint8)
        f[X > 80] = hidden, 0, hidden, 0
        f[SCRATCH] = 255, 0, 0, 255
        results.append(tvcli.inpaint(f, SCRATCH, fill=fill).image)
    assert np.allclose(results[0][X <= 80], results[1][X <= 80], atol=0.5)
    assert (results[0][X > 85, 3] == 0).all() and (results[0][X < 75, 3] == 255).all()


def test_a_kind_of_noise_that_changes_nothing_is_remarked_on():
    picture, mask = leaves(32), np.eye(32, dtype=bool)
    assert tvcli.inpaint(picture, mask, noise="gaussian").details["notice_codes"] == ["option-unused"]
    assert not tvcli.inpaint(picture, mask, noise="gaussian", noise_level=3).notices
