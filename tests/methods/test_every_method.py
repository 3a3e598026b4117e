"""Every method runs on a plane, a colour picture and a stack, whole and in tiles, with each option that it claims."""

import tracemalloc

import numpy as np
import pytest
from scenes import coloured, noisy, rms, shapes
from scipy import ndimage

import tvcli
from tvcli.jobs import table
from tvcli.methods.fluorescence import solving
from tvcli.options.catalog import ARTEFACTS
from tvcli.options.planning import make_plan
from tvcli.pipeline.memory import Footprint

TRUTHS = {
    "plane": ndimage.gaussian_filter(shapes(24, 150), 0.7),
    "colour": ndimage.gaussian_filter(coloured(24, 150), 0.7, axes=(0, 1)),
    "stack": ndimage.gaussian_filter(np.stack([shapes(14, 100)] * 5), 0.7),
}
SOLVING = [{}, {"boundary": "periodic"}, {"multiscale": True}, {"backend": "numpy"}, {"time_limit": 500}]
ANY_NOISE = [{"strength": 0.8}, {"noise": "gaussian"}, {"noise": "poisson"}, {"noise_level": 4}]
# Each method's job, the options that lead to it, and further ones that it takes.
CLAIMS = [
    ("denoise", "collaborative", {}, [*SOLVING, *ANY_NOISE, {"sigma": "auto", "tv": "steered"}, {"despike": True}]),
    ("denoise", "collaborative", {"keep_flux": True}, [{"keep_grain": 0.2}, {"color": "separate"}]),
    ("denoise", "steered", {"noise": "impulse"}, [{}, {"multiscale": True}]),
    ("denoise", "tv", {"tv": "isotropic"}, [*SOLVING, {"lam": 3}, {"sigma": 4}, {"algorithm": "admm"}]),
    ("inpaint", "steered", {}, [*SOLVING, {"grow": 1}]),
    ("inpaint", "collaborative", {"noise_level": 4}, [{}]),
    ("inpaint", "tv", {"tv": "tgv"}, [{}, {"lam": 2}]),
    ("inpaint", "exemplar", {"fill": "texture", "slices": True}, [{}, {"tv": "isotropic"}, {"color": "separate"}]),
    ("deblur", "plug-and-play", {}, [{}, *ANY_NOISE[:2], ANY_NOISE[3], SOLVING[3], {"color": "separate"}]),
    ("deblur", "steered", {"tv": "steered"}, [{}, {"boundary": "neumann"}, {"multiscale": True}, {"noise": "poisson"}]),
    ("deblur", "tv", {"tv": "isotropic"}, [{}, {"sigma": "auto"}, {"algorithm": "admm"}, {"nonnegative": False}]),
    ("deblur", "fluorescence", {}, [{}, *ANY_NOISE, {"tol": 0.01}, {"backend": "native"}]),
    ("decompose", "tv", {"model": "rof"}, [{}, {"sigma": "auto"}, {"scale": 3}]),
    ("decompose", "stripes", {"model": "stripes"}, [{}, {"strength": 2}]),
    ("decompose", "pattern", {"model": "pattern"}, [{}, {"strength": 2}]),
    ("decompose", "background", {"model": "background"}, [{}, {"scale": 20}]),
    ("decompose", "shading", {"model": "shading"}, [{}, {"scale": 20}]),
]  # fmt: skip
CASES = [
    pytest.param(job, method, kind, own | options, id=f"{job}-{method}-{kind}-{own | options}")
    for job, method, own, further in CLAIMS
    for options in further
    for kind in TRUTHS
    if {"fluorescence": kind == "stack", "plug-and-play": kind != "stack"}.get(method, True)
]


def restore(job, truth, **options):
    """The result, the report, and the input's distance from the truth."""
    axes = (-3, -2) if truth.shape[-1] == 3 else (-2, -1)
    f, further = truth, ()
    if job == "deblur":
        f, further = ndimage.uniform_filter(truth, 3, axes=axes), ("box:3",)
    f = noisy(f, 4 if job == "denoise" or "noise_level" in options else 1)
    if job == "inpaint":
        mask = np.zeros([truth.shape[axis] for axis in axes], bool)
        mask[5:8, 45:53] = True
        np.moveaxis(f, axes, (0, 1))[mask], further = 0, (mask,)
    result = getattr(tvcli, job)(f, *further, **options)
    return (result.cartoon if job == "decompose" else result.image), result, rms(f - truth)


@pytest.mark.parametrize("job, method, kind, options", CASES)
def test_it_runs_whole_and_in_tiles(job, method, kind, options):
    truth = TRUTHS[kind]
    whole, report, before = restore(job, truth, **options)
    assert report.method == method and report.converged
    assert method in [
        row.name for row in table.candidates(make_plan(job, options), truth.shape[: 2 + (kind == "stack")])
    ]
    assert job == "decompose" or options.get("noise") == "impulse" or rms(whole - truth) < before
    if method != "exemplar":
        tiled, report, _ = restore(job, truth, tile=16 if job != "decompose" else 8, **options)
        assert report.method == method and rms(tiled - whole) < 0.005 * np.ptp(truth)
        assert "tiles" in report.details or "one-tile" in report.details["notice_codes"]


def test_every_row_is_claimed():
    assert {(job, row.name) for job, rows in table.METHODS.items() for row in rows} == {c[:2] for c in CLAIMS}


@pytest.mark.parametrize("job, method, options", [claim[:3] for claim in CLAIMS], ids=str)
def test_its_memory_stays_within_what_it_states(job, method, options, monkeypatch):
    truth = (
        np.tile(TRUTHS["stack"], (4, 5, 1)) if method == "fluorescence" else np.tile(TRUTHS["plane"], (16, 3))
    )
    short = [{} if method in ARTEFACTS else {"max_iter": most} for most in (1, 20)]  # they refuse a limit
    restore(job, truth[..., :40, :80], **short[0], **options)  # so that imports do not count
    stated, estimate, solve = [], Footprint.bytes, tvcli.pipeline.block.ChannelSetup.solve

    def measured(setup, method, block, *arguments):
        stated.append(estimate(setup.channel.footprint(setup.methods), block.shape))
        tracemalloc.start()
        solution = solve(setup, method, block, *arguments)
        stated.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return solution

    monkeypatch.setattr(tvcli.pipeline.block.ChannelSetup, "solve", measured)
    monkeypatch.setattr("tvcli.driver.keep_freed_memory", lambda size: None)  # its block is never touched
    restore(job, truth, jobs=1, **short[1], **options)
    assert 0 < stated[1] < stated[0]


@pytest.mark.parametrize("shift, colours", [(-130, False), (0, True)], ids=["signed", "colour"])
def test_a_stack_that_is_no_fluorescence_goes_to_the_next_method(shift, colours):
    truth = np.stack([TRUTHS["colour" if colours else "plane"][:, :40] + shift] * 4)
    image, report, before = restore("deblur", truth)
    assert report.method != "fluorescence" and rms(image - truth) < before


@pytest.mark.parametrize(
    "job, options", [("denoise", {"multiscale": True}), ("deblur", {"backend": "native"})], ids=str
)
def test_an_option_that_changes_nothing_gets_a_notice(job, options):
    notices = restore(job, TRUTHS["stack"], **options)[1].notices
    assert any(notice.startswith(*options) and "changed nothing" in notice for notice in notices)


@pytest.mark.parametrize("good_steps", [0, 5])
def test_a_failed_line_search_is_not_convergence(good_steps, monkeypatch):
    lbfgs, calls = solving.lbfgs, iter(range(1000))

    def failing(evaluate, *arguments):
        return lbfgs(lambda x: evaluate(x) if next(calls) <= good_steps else (np.inf, x), *arguments)

    monkeypatch.setattr(solving, "lbfgs", failing)
    assert not restore("deblur", TRUTHS["stack"])[1].converged


@pytest.mark.parametrize("most", [3, 41])
def test_a_textured_fill_does_not_hide_a_missed_limit(most):
    mask = np.zeros((200, 200), bool)
    mask[60:140, 60:140] = True
    assert not tvcli.inpaint(noisy(shapes(200, 200), 5), mask, fill="texture", max_iter=most).converged


@pytest.mark.parametrize(
    "options", [{"sigma": "auto"}, {"sigma": 0}, {"sigma": 0, "algorithm": "fista"}], ids=str
)
def test_a_clean_picture_is_its_own_cartoon(options):
    drawing = np.kron([[60.0, 200], [140, 90]], np.ones((20, 20)))
    assert np.array_equal(tvcli.decompose(drawing, **options).cartoon, drawing)


def test_a_result_that_overflows_is_refused():
    spot = ndimage.gaussian_filter(np.pad([[1.0]], 12), 1.5)
    with pytest.raises(ValueError, match="overflows float32"):
        tvcli.deblur(np.float32(3e38 * spot / spot.max()), "gaussian:1.5", lam=1e33)


@pytest.mark.parametrize("side", [12, 24, 40, 55])
def test_the_gain_of_a_small_picture_is_measured(side):
    counts = 2.0 * np.random.default_rng(0).poisson(ndimage.gaussian_filter(shapes(side, side), 2))
    assert 1 < tvcli.denoise(counts, noise="poisson").details["noise"][0]["gain"] < 4
