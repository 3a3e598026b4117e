"""Whatever the catalogue accepts reaches the reference solver's minimiser; the rest is refused."""

import functools
import itertools

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, SYMMETRIC_PSF, coloured, noisy, rms, scattered, shapes

import tvcli
from tvcli.errors import UsageError
from tvcli.options import catalog
from tvcli.options.catalog import ALGORITHMS

TOL = 1e-3
MASK = scattered(shapes().shape)
WEIGHTS = {
    "aujol": {"lam": 3, "mu": 15},
    "meyer": {"mu": 15},
    "vese-osher": {"lam": 5, "mu": 3},
    "osv": {"lam": 30},
    "tv-l1": {"lam": 1.1},
    "rof": {"lam": 15},
}


def restoring_cases():
    """Every regulariser, boundary and noise of every job of every algorithm, under both kinds of number."""
    for row in ALGORITHMS.values():
        regularisers = [tv for tv in row.regularisers if tv != "steered"]
        for job, form in itertools.product(row.jobs, ("lam", "sigma")):
            boundaries = [name for name in row.boundaries if name != "free" or job == "deblur"]
            turns = max(len(regularisers), len(boundaries))
            shift = form == "sigma"
            for turn in range(turns):
                boundary = boundaries[(turn + shift) % len(boundaries)]
                yield row.name, job, regularisers[turn % len(regularisers)], boundary, form
        for job, noise in itertools.product(row.jobs, row.noises[1:]):
            yield row.name, job, regularisers[0], "neumann", noise


@functools.cache
def posed(job, tv, boundary, form, symmetric):
    """The arguments, the options, and the exact answer."""
    clean, sigma, extra = shapes(), 12, {}
    if job == "deblur":
        extra["psf"] = SYMMETRIC_PSF if symmetric else SKEWED_PSF
        clean, sigma = reference.blurred(clean, extra["psf"], boundary), 3
    if job == "inpaint":
        extra["mask"] = MASK
    f = noisy(clean, sigma)
    options = {
        "lam": {"lam": 1 if job == "deblur" else 9},
        "sigma": {"sigma": sigma, "tau": 1},
        "impulse": {"lam": 0.4, "noise": "impulse"},
        "poisson": {"lam": 0.05, "noise": "poisson"},
    }[form]
    observed = f.size - np.count_nonzero(extra.get("mask", 0))
    numbers = {"delta": sigma * np.sqrt(observed)} if form == "sigma" else options
    return f, extra, options, reference.restore(f, tv=tv, boundary=boundary, **extra, **numbers)


@pytest.mark.parametrize("algorithm, job, tv, boundary, form", list(restoring_cases()))
def test_restoring(algorithm, job, tv, boundary, form):
    f, extra, options, (exact, least) = posed(job, tv, boundary, form, algorithm == "nesterov")
    result = getattr(tvcli, job)(
        f, **extra, **options, algorithm=algorithm, tv=tv, boundary=boundary, tol=TOL
    )
    error, allowed = rms(result.image - exact), TOL * np.ptp(f)
    assert result.converged
    assert result.energy == pytest.approx(least, rel=0.03)
    if result.certificate.kind == "bound":
        assert error <= result.certificate.value + 0.005
    # With a mask, a blur or an l1 term there may be several minimisers.
    unique = job == "denoise" and form != "impulse"
    assert error <= 2 * allowed or (not unique and result.energy == pytest.approx(least, rel=1e-3))


def decomposing_cases():
    for row in ALGORITHMS.values():
        regularisers = [tv for tv in catalog.DECOMPOSITION_REGULARISERS if tv in row.regularisers]
        boundaries = itertools.cycle(catalog.GRID_BOUNDARIES)
        for model, tv in itertools.product(row.models, regularisers):
            yield row.name, model, tv, next(boundaries)


def striped():
    return shapes() + 15 * np.cos(2.1 * np.arange(15) + 0.7 * np.arange(12)[:, None])


@functools.cache
def decomposed(model, tv, boundary):
    return reference.decompose(striped(), model, **WEIGHTS[model], tv=tv, boundary=boundary)


@pytest.mark.parametrize("algorithm, model, tv, boundary", list(decomposing_cases()))
def test_decomposing(algorithm, model, tv, boundary):
    f, (exact, least) = striped(), decomposed(model, tv, boundary)
    parts = tvcli.decompose(
        f, model=model, **WEIGHTS[model], algorithm=algorithm, tv=tv, boundary=boundary, tol=TOL
    )
    assert parts.converged
    unique = model not in ("meyer", "tv-l1")
    near = rms(parts.cartoon - exact) <= 2 * TOL * np.ptp(f)
    assert near or (not unique and parts.energy == pytest.approx(least, rel=1e-3))
    assert parts.cartoon + parts.texture + parts.residual == pytest.approx(f, abs=1e-12)


@pytest.mark.parametrize("algorithm", ["pdhg", "admm"])
@pytest.mark.parametrize(
    "color, tv, options",
    [
        ("opponent", "isotropic", {"lam": 15}),
        ("opponent", "isotropic", {"sigma": 12}),
        ("opponent", "anisotropic", {"lam": 10}),
        ("opponent", "tgv", {"lam": 10}),
        ("opponent", "isotropic", {"lam": 0.05, "noise": "poisson"}),
        ("coupled", "isotropic", {"lam": 15}),
        ("coupled", "upwind", {"lam": 15}),
        ("coupled", "llt", {"lam": 8}),
    ],
    ids=str,
)
def test_colour(algorithm, color, tv, options):
    f = np.maximum(noisy(coloured(9, 11), 12), 0)
    numbers = {"delta": 0.85 * 12 * np.sqrt(f.size)} if "sigma" in options else options
    exact, _ = reference.restore(f, tv=tv, chroma=2.5 if color == "opponent" else None, **numbers)
    result = tvcli.denoise(f, algorithm=algorithm, color=color, tv=tv, tol=TOL, **options)
    assert rms(result.image - exact) <= (1 if result.certificate.kind == "bound" else 2) * TOL * np.ptp(f)


@pytest.mark.parametrize("row", ALGORITHMS.values(), ids=ALGORITHMS)
def test_what_an_algorithm_cannot_do_is_refused_with_one_that_can(row):
    wishes = [{"tv": tv} for tv in catalog.REGULARISERS if tv not in row.regularisers]
    wishes += [{"noise": noise} for noise in catalog.NOISES if noise not in row.noises]
    wishes += [{"boundary": name} for name in catalog.GRID_BOUNDARIES if name not in row.boundaries]
    for wish in wishes:
        with pytest.raises(UsageError, match='algorithm="pdhg"'):
            tvcli.denoise(shapes(), lam=1, algorithm=row.name, **wish)
    assert wishes or row.name in ("pdhg", "admm")
