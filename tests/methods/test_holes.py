"""Holes solved apart, in an atlas or from a coarse start give the whole picture's answer."""

import numpy as np
import pytest
from scenes import noisy, rms, shapes

import tvcli
from tvcli import driver
from tvcli.core.model import Block, Model, build_problem
from tvcli.filters import hole_regions
from tvcli.filters.pyramid import fill_smoothly
from tvcli.options import catalog


def damage(kind, shape=(260, 300)):
    y, x = np.indices(shape)
    if kind == "diagonal":
        return np.abs(y - 0.83 * x - 4) < 1.5
    mask = np.zeros(shape, bool)
    for row, column in np.random.default_rng(0).integers(0, 250, (40, 2)):
        mask[row : row + 3, column : column + 4] = True
    mask[:5, 100:108] = mask[-4:, -6:] = mask[120:125, :2] = True
    return mask


@pytest.mark.parametrize("boundary", catalog.GRID_BOUNDARIES)
@pytest.mark.parametrize("kind", ["specks", "diagonal"])
def test_pieces_match_the_whole(kind, boundary, monkeypatch):
    monkeypatch.setattr(hole_regions, "_CUTTING_COST", 1)  # so that even this short scratch is cut
    mask = damage(kind)
    f = noisy(shapes(*mask.shape), 5)
    model = Model(value_range=float(np.ptp(f)), tv="huber", huber_eps=10.0, boundary=boundary)
    problem = build_problem(model, fill_smoothly(Block(f[None].astype(np.float32), mask)))
    whole = driver.solve(problem, driver.SolveOptions(tol=5e-4))
    result = tvcli.inpaint(f, mask, tv="huber", huber_eps=10, boundary=boundary, tol=5e-4)
    assert result.converged and np.array_equal(result.image[~mask], f[~mask])
    assert rms((result.image - whole.image[0])[mask]) < 0.2
    assert result.energy == pytest.approx(whole.energy, rel=1e-4)
    assert boundary == "periodic" or result.details["pieces"] > 1


@pytest.mark.parametrize("tv", ["isotropic", "upwind", "llt", "tgv"])
def test_a_flat_picture_stays_flat_under_any_mask(tv):
    mask = np.random.default_rng(0).random((20, 30)) < 0.6
    mask[:9, :12] = True
    assert tvcli.inpaint(np.where(mask, 0, 77), mask, tv=tv).image == pytest.approx(
        np.full(mask.shape, 77), abs=1e-3
    )


def test_a_deep_hole_carries_a_straight_edge_across():
    truth = np.repeat([[40.0] * 100 + [200.0] * 100], 200, axis=0)
    mask = np.zeros(truth.shape, bool)
    mask[30:170, 20:180] = True
    result = tvcli.inpaint(np.where(mask, 0, truth), mask, sigma=0)
    assert result.converged and "equivalent_iterations" in result.details
    assert rms(result.image - truth) < 1


@pytest.mark.parametrize("job, extra", [("denoise", {}), ("deblur", {"psf": "motion:5,30"})])
def test_the_coarse_start_does_not_change_the_answer(job, extra):
    f = noisy(shapes(37, 45), 10)
    plain, warm = (
        getattr(tvcli, job)(f, lam=20, multiscale=flag, tol=5e-4, **extra) for flag in (False, True)
    )
    assert "equivalent_iterations" in warm.details
    assert rms(plain.image - warm.image) < 0.25


@pytest.mark.parametrize("model", catalog.MODELS)
def test_the_coarse_start_serves_every_decomposition(model):
    f = noisy(shapes(20, 22), 10)
    plain, warm = (tvcli.decompose(f, model=model, multiscale=flag, tol=5e-4) for flag in (False, True))
    assert rms(plain.cartoon - warm.cartoon) < 0.4
