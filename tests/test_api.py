"""The Python functions: units, types, missing samples, masks, and refusals."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from scenes import SKEWED_PSF, coloured, noisy, rms, scattered, shapes
from scipy import ndimage

import tvcli
from tvcli.layout import named_axes
from tvcli.options import catalog
from tvcli.options.declarations import flags_of

PICTURE = noisy(shapes(20, 24), 12).round().clip(0, 255)
MASK = scattered(PICTURE.shape)
JOBS = {
    "denoise": lambda f, **options: tvcli.denoise(f, **options).image,
    "inpaint": lambda f, **options: tvcli.inpaint(f, MASK, **options).image,
    "deblur": lambda f, **options: tvcli.deblur(f, SKEWED_PSF, **options).image,
    "decompose": lambda f, **options: tvcli.decompose(f, **options).cartoon,
}


class Named:
    """All that tvcli sees of an xarray.DataArray."""

    def __init__(self, values, *dims):
        self.values, self.dims = values, dims

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("options", [{}, {"lam": 0}, {"lam": 9}, {"sigma": 9}], ids=str)
def test_the_input_is_neither_written_to_nor_shared(job, options):
    if options == {"lam": 0} and job in ("deblur", "decompose"):
        with pytest.raises(ValueError, match="lam=0"):
            JOBS[job](PICTURE, **options)
        return
    f = PICTURE.astype(np.float32)
    f.flags.writeable = False
    result = JOBS[job](f, **options)
    assert result.flags.writeable and not np.shares_memory(result, f)
    assert np.array_equal(f, PICTURE)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "f2", "f4", "i4", "f8", "g"])
def test_any_type_and_memory_order_gives_the_same_floats(dtype):
    result = tvcli.denoise(np.asfortranarray(PICTURE.astype(dtype)), lam=9).image
    assert result.dtype == (np.float32 if np.dtype(dtype).itemsize < 4 or dtype == "f4" else np.float64)
    assert result == pytest.approx(tvcli.denoise(PICTURE, lam=9).image, abs=1e-3)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(
    "scale, offset", [(1 / 255, 0), (257, 0), (1e-25, 0), (1e25, 0), (1, 1e9), (3, -500)]
)
def test_units_do_not_matter(job, scale, offset):
    moved = JOBS[job](PICTURE * scale + offset, lam=9 * scale)
    assert rms((moved - offset) / scale - JOBS[job](PICTURE, lam=9)) < 0.1


def test_a_percentage_is_of_full_scale():
    eight = tvcli.denoise(PICTURE.astype(np.uint8), lam="10%")
    twelve = tvcli.denoise(PICTURE.astype(np.uint16) * 16, lam="10%", full_scale=4080)
    assert (eight.lam, twelve.lam) == pytest.approx((25.5, 408))
    assert twelve.image / 16 == pytest.approx(eight.image, abs=1e-3)


def test_the_report_is_in_the_pictures_units():
    plain, tiny = tvcli.denoise(PICTURE, sigma=9), tvcli.denoise(PICTURE * 2.0**-40, sigma=9 * 2.0**-40)
    for name in ("lam", "sigma", "energy"):
        assert getattr(tiny, name) * 2.0**40 == pytest.approx(getattr(plain, name), rel=1e-3)
    assert tiny.certificate.value * 2.0**40 == pytest.approx(plain.certificate.value, rel=0.05)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("options", [{}, {"lam": 9}, {"sigma": 9}], ids=str)
def test_nan_and_infinity_stay_put_and_do_not_spread(job, options):
    f = PICTURE.copy()
    places = np.flatnonzero(~MASK)[[5, 200]]
    f.flat[places] = np.nan, np.inf
    result = JOBS[job](f, **options)
    assert np.array_equal(np.flatnonzero(~np.isfinite(result)), places)
    assert np.isnan(result.flat[places[0]]) and np.isinf(result.flat[places[1]])


def test_a_nan_mask_fills_only_the_missing_samples():
    f = coloured()
    f[3, 4, 1] = f[7, 7] = np.nan
    result = tvcli.inpaint(f, "nan").image
    assert np.isfinite(result).all() and np.array_equal(result[~np.isnan(f)], f[~np.isnan(f)])


def test_a_masked_arrays_hidden_samples_are_missing():
    result = tvcli.inpaint(np.ma.masked_array(np.where(MASK, 999, 50), MASK), "nan").image
    assert result == pytest.approx(np.full(MASK.shape, 50), abs=1e-3)


def test_alpha_is_carried_or_made_opaque():
    alpha = np.where(scattered((12, 15)), 0, 255)
    f = np.dstack([coloured(), alpha]).astype(np.uint8)
    assert np.array_equal(tvcli.denoise(f, lam=30).image[..., 3], alpha)
    filled = tvcli.inpaint(f, "alpha").image
    assert (filled[..., 3] == 255).all() and np.array_equal(filled[alpha > 0], f[alpha > 0])


def test_known_pixels_keep_every_bit():
    f = noisy(coloured(20, 24), 5) * np.pi
    assert np.array_equal(tvcli.inpaint(f, MASK).image[~MASK], f[~MASK])


@pytest.mark.parametrize("radius", [1, 3])
def test_a_mask_is_inverted_and_then_grown_by_a_disk(radius):
    seed = np.zeros(PICTURE.shape, bool)
    seed[9, 11] = seed[0, 23] = True
    grown = ndimage.distance_transform_edt(~seed) <= radius + 0.5
    f = noisy(shapes(20, 24), 12)
    assert np.array_equal(
        tvcli.inpaint(f, ~seed, invert_mask=True, grow=radius, tv="huber").image != f, grown
    )


def test_an_empty_mask_is_a_notice_and_a_copy():
    result = tvcli.inpaint(PICTURE, np.zeros_like(MASK))
    assert np.array_equal(result.image, PICTURE) and "empty" in result.notices[0]


def test_deblurring_leaves_masked_pixels_out():
    f = np.where(MASK, 1e4, 80.0)
    assert tvcli.deblur(f, "box:3", mask=MASK, lam=1).image == pytest.approx(np.full(f.shape, 80), abs=0.1)


def test_separate_colour_is_each_channel_alone():
    f = noisy(coloured(), 10)
    result = tvcli.denoise(f, lam=9, color="separate", tol=1e-4).image
    assert result[..., 1] == pytest.approx(tvcli.denoise(f[..., 1], lam=9, tol=1e-4).image, abs=0.1)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (6, 1), (2, 2, 3), (2, 1, 5)], ids=str)
@pytest.mark.parametrize("options", [{}, {"lam": 3}, {"sigma": 3}, {"lam": 3, "algorithm": "admm"}], ids=str)
def test_tiny_and_flat_pictures(shape, options):
    assert tvcli.denoise(np.full(shape, 7), **options).image == pytest.approx(np.full(shape, 7), abs=1e-4)
    f = np.random.default_rng(0).uniform(0, 255, shape)
    for result in (
        tvcli.denoise(f, **options),
        tvcli.deblur(f, [[2]], **options),
        tvcli.decompose(f, **options),
    ):
        assert (
            result.converged and np.isfinite(getattr(result, "image", getattr(result, "cartoon", None))).all()
        )


@pytest.mark.parametrize("model", catalog.MODELS)
def test_the_parts_of_a_float32_decomposition_add_up_exactly(model):
    f = noisy(coloured(), 9).round().clip(0, 255).astype(np.uint8)
    parts = tvcli.decompose(f, model=model, scale=4)
    assert rms(parts.texture) > 2
    assert np.array_equal(parts.cartoon + parts.texture + parts.residual, f)


def test_scale_decides_what_is_texture():
    y, x = np.indices((72, 72))
    fine, coarse = 20 * np.sin(1.7 * x + 0.5 * y), 20 * np.sin(0.35 * y)
    assert rms(tvcli.decompose(100 + fine + coarse, scale=4).texture - fine) < 3
    assert rms(tvcli.decompose(100 + fine + coarse, scale=20).texture - fine - coarse) < 6


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: tvcli.denoise(PICTURE, lam=-1), "^lam needs 0 or more"),
        (lambda: tvcli.denoise(PICTURE, lam=float("nan")), "finite"),
        (lambda: tvcli.denoise(PICTURE, lam=1e30), "out of all proportion"),
        (lambda: tvcli.denoise(PICTURE, lam=1, sigma=1), "give one of them"),
        (lambda: tvcli.denoise(PICTURE, weight=1), "no option 'weight'"),
        (lambda: tvcli.denoise(PICTURE, lam=1, tau=1), "^tau needs sigma"),
        (lambda: tvcli.denoise(PICTURE, lam=1, eps_rel=0.1), "belongs to nesterov"),
        (lambda: tvcli.denoise(PICTURE, boundary="free"), "is for deblur"),
        (lambda: tvcli.denoise(PICTURE, sigma=3, noise="poisson"), "use lam\\)"),
        (lambda: tvcli.denoise(PICTURE - 100, noise="poisson", lam=1), "needs counts"),
        (lambda: tvcli.denoise(PICTURE[0]), "not a picture"),
        (lambda: tvcli.denoise(PICTURE[:0]), "no samples"),
        (lambda: tvcli.denoise(PICTURE + 0j), "real numbers"),
        (lambda: tvcli.inpaint(PICTURE, MASK[1:]), "24x19 but the picture is 24x20"),
        (lambda: tvcli.inpaint(PICTURE, np.ones_like(MASK)), "covers the whole picture"),
        (lambda: tvcli.inpaint(PICTURE, "alpha"), "transparency"),
        (lambda: tvcli.inpaint(PICTURE, None), "no mask"),
        (lambda: tvcli.deblur(PICTURE, [[1, -1]]), "sums to zero"),
        (lambda: tvcli.deblur(PICTURE, [[1, np.nan]]), "not finite"),
        (lambda: tvcli.deblur(PICTURE, np.ones((21, 3))), "larger than the picture"),
        (lambda: tvcli.deblur(PICTURE, "gauss"), "gaussian:STD"),
        (lambda: tvcli.deblur(PICTURE, "gaussian:2", sigma=1), "^sigma is too small"),
        (lambda: tvcli.decompose(PICTURE, model="aujol", lam=1), 'model="aujol" needs both lam and mu'),
        (lambda: tvcli.denoise(PICTURE, slices=2), "^slices needs True or False"),
        (
            lambda: tvcli.denoise(PICTURE, algorithm="nesterov", multiscale=True),
            'multiscale=False, or algorithm="pdhg" or "admm"',
        ),
        (lambda: tvcli.denoise(PICTURE, callback=1), "callback needs a function"),
        (lambda: tvcli.denoise(PICTURE, channel_axis=0), "no axis for channels"),
        (lambda: tvcli.denoise(coloured(), channel_axis=3), "from -3 to 2"),
        (lambda: tvcli.denoise(coloured(), channel_axis=0, axes="CYX"), "give one of them"),
        (lambda: tvcli.denoise(Named(PICTURE, "time", "x")), "not a picture's"),
        (lambda: tvcli.load("absent--file.png"), "^absent--file.png: cannot read"),
    ],
)
def test_bad_arguments_get_one_line_with_the_cause(call, words):
    with pytest.raises(ValueError, match=words) as caught:
        call()
    assert "\n" not in str(caught.value) and not re.search(r"(^| )--", str(caught.value))


def test_the_manuals_example_runs(capsys):
    page = (Path(__file__).parents[1] / "docs/python.md").read_text(encoding="utf-8")
    exec(page.split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out.startswith("(64, 64) True Certificate(kind='bound'")


@pytest.mark.parametrize("name", [*JOBS, "save"])
def test_help_shows_every_keyword_and_its_example_runs(name):
    function = getattr(tvcli, name)
    parameters = inspect.signature(function).parameters
    assert set(flags_of(name)) < set(parameters)
    assert re.findall(r"^(\w+) : ", function.__doc__, re.MULTILINE) == list(parameters)
    assert not re.search(r"--\w", function.__doc__)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channel_axis_moves_the_image_and_a_full_mask(axis):
    f = noisy(coloured(20, 24), 10)
    mask = np.broadcast_to(MASK[..., None], f.shape)
    expected = np.moveaxis(tvcli.inpaint(f, MASK, lam=5).image, -1, axis)
    for marks in (MASK, np.moveaxis(mask, -1, axis)):
        assert np.array_equal(
            tvcli.inpaint(np.moveaxis(f, -1, axis), marks, lam=5, channel_axis=axis).image, expected
        )


def test_a_fourth_band_is_alpha_with_a_notice_unless_the_channels_are_stated():
    f = np.dstack([PICTURE] * 4)
    guessed = tvcli.denoise(f, lam=9)
    assert np.array_equal(guessed.image[..., 3], PICTURE) and 'axes="YXC"' in guessed.notices[0]
    for stated in (
        tvcli.denoise(f, lam=9, channel_axis=-1),
        tvcli.denoise(f, lam=9, axes="YXC"),
        tvcli.denoise(Named(f, "y", "x", "band"), lam=9),
    ):
        assert rms(stated.image[..., 3] - tvcli.denoise(PICTURE, lam=9).image) < 0.5 and not stated.notices
    f[..., 3] = ~MASK
    filled = tvcli.inpaint(f, "alpha", channel_axis=-1)
    assert (filled.image[..., 3] == 1).all() and not filled.notices


@pytest.mark.parametrize(
    "names, shape, axes",
    [
        ("c y x", (2, 9, 9), "CYX"),
        ("Time Z lat lon", (2, 2, 9, 9), "TZYX"),
        ("y x band", (9, 9, 7), "YXS"),
        ("x y time", (9, 9, 3), "XYT"),
        ("position y x", (5, 9, 9), "TYX"),
        ("time well y x", (2, 5, 9, 9), "TCYX"),
        ("row col rgb", (9, 9, 3), "YXS"),
        ("frame row col", (5, 9, 9), "TYX"),
    ],
)
def test_dimension_names_give_the_axes(names, shape, axes):
    assert named_axes(names.split(), shape) == axes


def test_only_planes_named_z_or_not_named_at_all_blend():
    levels = np.array([100.0, 600.0])[:, None, None] * np.ones((2, 9, 9))
    for names, blends in (
        ("c y x", False),
        ("well y x", False),
        ("z y x", True),
        ("dim_0 dim_1 dim_2", True),
    ):
        assert (rms(tvcli.denoise(Named(levels, *names.split()), lam=10).image - levels) > 1) == blends
