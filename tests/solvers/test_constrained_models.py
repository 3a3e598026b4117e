"""Goldfarb and Yin's constrained L1 and OSV models."""

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, coloured, rms, scattered, shapes

import tvcli
from tvcli.core.functions import cutting_level
from tvcli.errors import UsageError

SOLVERS = ["pdhg", "admm", "socp"]


def speckled(clean):
    return np.where(np.random.default_rng(0).random(clean.shape) < 0.15, 255.0, clean)


def striped():
    return shapes() + 15 * np.cos(2.1 * np.arange(15) + 0.7 * np.arange(12)[:, None])


@pytest.mark.parametrize("scaled", [False, True])
def test_the_cutting_level_leaves_the_wanted_excess(scaled):
    sizes = np.random.default_rng(0).exponential(size=(3, 40))
    scales = np.array([[1.0], [0.3], [2.0]]) if scaled else None
    level = cutting_level(sizes, 17.0, scales)
    assert np.maximum(sizes - level * (scales if scaled else 1), 0).sum() == pytest.approx(17)
    assert cutting_level(sizes, 2 * sizes.sum(), scales) == 0


@pytest.mark.parametrize("algorithm", SOLVERS)
@pytest.mark.parametrize("job", ["denoise", "inpaint", "deblur"])
def test_l1_reaches_the_least_variation_within_the_bound(algorithm, job):
    extra = {"inpaint": {"mask": scattered(shapes().shape)}, "deblur": {"psf": SKEWED_PSF}}.get(job, {})
    psf, seen = extra.get("psf", np.ones((1, 1))), ~extra.get("mask", np.zeros(shapes().shape, bool))
    f = speckled(reference.blurred(shapes(), psf, "neumann"))
    _, least = reference.restore(f, **extra, noise="impulse", delta=0.9 * 20 * seen.sum())
    result = getattr(tvcli, job)(
        f, **extra, noise="impulse", sigma=20, tau=0.9, boundary="neumann", algorithm=algorithm, tol=2e-4
    )
    misfit = np.abs(reference.blurred(result.image, psf, "neumann") - f)[seen].mean()
    assert result.converged and misfit == pytest.approx(18, rel=0.003)
    assert result.energy == pytest.approx(least, rel=0.005)


def test_l1_in_colour():
    f = speckled(coloured(9, 11))
    _, least = reference.restore(f, noise="impulse", delta=15 * f.size, chroma=2.5)
    result = tvcli.denoise(f, noise="impulse", sigma=15, tau=1, tol=2e-4)
    assert np.abs(result.image - f).mean() == pytest.approx(15, rel=0.003)
    assert result.energy == pytest.approx(least, rel=0.005)


@pytest.mark.parametrize("algorithm", SOLVERS)
def test_l1_reports_the_weight_that_has_the_same_solution(algorithm):
    f = speckled(shapes())
    penalised, _ = reference.restore(f, noise="impulse", lam=0.7)
    misfit = np.abs(penalised - f).mean()
    result = tvcli.denoise(f, noise="impulse", sigma=misfit, tau=1, algorithm=algorithm, tol=1e-4)
    assert result.lam == pytest.approx(0.7, rel=0.05)


def test_l1_gives_the_median_once_that_is_within_reach():
    f = speckled(shapes())
    assert np.allclose(tvcli.denoise(f, noise="impulse", sigma=200).image, np.median(f))


@pytest.mark.parametrize("algorithm", SOLVERS)
@pytest.mark.parametrize(
    "tv, boundary", [("isotropic", "neumann"), ("upwind", "periodic"), ("isotropic", "dirichlet")]
)
def test_osv_reaches_the_reference(algorithm, tv, boundary):
    exact, least = reference.decompose(striped(), "osv", mu=9, tv=tv, boundary=boundary)
    parts = tvcli.decompose(
        striped(), model="osv", mu=9, tv=tv, boundary=boundary, algorithm=algorithm, tol=5e-4
    )
    assert parts.converged and rms(parts.cartoon - exact) <= 1e-3 * np.ptp(striped())
    assert parts.energy == pytest.approx(least, rel=0.01)
    penalised, _ = reference.decompose(striped(), "osv", lam=parts.lam, tv=tv, boundary=boundary)
    assert rms(penalised - exact) < 0.3


@pytest.mark.parametrize("algorithm", SOLVERS)
def test_osv_with_room_for_everything_is_flat(algorithm):
    parts = tvcli.decompose(striped(), model="osv", mu=2000, algorithm=algorithm)
    assert rms(parts.cartoon - striped().mean()) < 1


@pytest.mark.parametrize(
    "options, way_out",
    [
        ({"sigma": "auto"}, "a number"),
        ({"sigma": 9, "tv": "steered"}, "lam"),
        ({"sigma": 9, "tile": 8}, "lam"),
    ],
    ids=str,
)
def test_what_cannot_bound_impulses_is_refused(options, way_out):
    with pytest.raises(UsageError, match=way_out):
        tvcli.denoise(shapes(), noise="impulse", **options)


def test_osv_takes_one_number():
    with pytest.raises(UsageError, match="one of them"):
        tvcli.decompose(shapes(), model="osv", lam=1, mu=1)
