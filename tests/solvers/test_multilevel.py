"""Chan and Chen: the levels, the descent, and sigma by a search over weights."""

import itertools

import numpy as np
import pytest
import reference
from scenes import SKEWED_PSF, noisy, rms, shapes

import tvcli
from tvcli.core.forward.convolution import Blur, Convolution
from tvcli.core.model import Block, Model, build_problem
from tvcli.estimation.discrepancy import search_weight
from tvcli.solvers import SolverOptions, multilevel


def posed(f, **model):
    return build_problem(Model(value_range=200.0, lam=2.0, **model), Block(f[None]))


def test_partial_sums_give_the_norm_of_each_blurred_block():
    problem = posed(np.zeros((32, 32)), forward=Convolution(SKEWED_PSF), boundary="periodic")
    levels = list(multilevel._block_levels(problem, multilevel._Descent(problem)))
    assert [len(level.stiffness) for level in levels] == [1024, 256, 64, 16, 4, 1]
    for level in levels[:-1]:
        block = (level.labels == 0).reshape(1, 32, 32).astype(float)
        assert level.stiffness == pytest.approx(np.sum(problem.blur.apply(block) ** 2))


def test_patches_are_the_connected_flat_regions():
    f = np.zeros((6, 9))
    f[:, 3:6] = 50
    counts = {
        boundary: sorted(multilevel._Descent(posed(f, boundary=boundary)).patches(1.0).stiffness)
        for boundary in ("neumann", "periodic")
    }
    assert counts == {"neumann": [18, 18, 18], "periodic": [18, 36]}


def test_no_level_raises_the_energy_behind_a_blur():
    problem = posed(noisy(shapes(21, 26), 3), forward=Convolution(SKEWED_PSF))
    descent = multilevel._Descent(problem)
    picture = descent.u.reshape(problem.data.shape)
    energies = [problem.energy([picture])]
    for level in multilevel._block_levels(problem, descent):
        descent.correct(level, 1e-9)
        energies.append(problem.energy([picture]))
    assert np.diff(energies).max() < 1e-6 and energies[-1] < 0.9 * energies[0]


def test_the_blurs_in_a_cycle_do_not_multiply_with_the_levels(monkeypatch):
    calls, apply = [], Blur.apply
    monkeypatch.setattr(Blur, "apply", lambda blur, x: calls.append(x.shape) or apply(blur, x))
    for side in (16, 128):
        cycles = multilevel.multilevel(
            posed(noisy(shapes(side, side), 3), forward=Convolution(SKEWED_PSF)), SolverOptions(0.5)
        )
        assert len(list(itertools.islice(cycles, 3))) == 3
    assert calls.count((1, 16, 16)) == calls.count((1, 128, 128)) > 0


@pytest.mark.parametrize("shape", [(1, 19), (19, 2), (13, 33)])
def test_any_size_reaches_the_minimiser(shape):
    f = noisy(shapes(*shape), 15)
    result = tvcli.denoise(f, lam=20, algorithm="multilevel")
    assert result.converged and result.certificate.kind == "bound"
    assert rms(result.image - reference.restore(f, lam=20)[0]) <= result.certificate.value


def test_sigma_reports_the_weight_that_meets_it():
    f = noisy(shapes(), 15)
    searched, direct = (tvcli.denoise(f, sigma=15, algorithm=name) for name in ("multilevel", "fista"))
    assert searched.converged and searched.lam == pytest.approx(direct.lam, rel=0.03)


def test_the_search_keeps_to_the_iteration_limit():
    result = tvcli.denoise(noisy(shapes(), 15), sigma=15, algorithm="multilevel", max_iter=60)
    assert not result.converged and result.iterations == 60


@pytest.mark.parametrize("first", [1e-4, 1.0, 1e4])
def test_the_search_finds_a_weight_from_any_start(first):
    lam = search_weight(lambda lam: 10 * lam / (lam + 5), 8.0, first, 1e-4)
    assert lam == pytest.approx(20, rel=1e-3)
