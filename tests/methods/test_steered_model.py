"""Steered TV against its definition, and its C sweeps against NumPy."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scenes import noisy, rms, shapes

from tvcli import driver
from tvcli.core.grid import Grid
from tvcli.core.model import OPPONENT_BASIS, Block, Model, build_problem
from tvcli.core.regularisers.steered import as_rows
from tvcli.core.transforms import Basis
from tvcli.driver import SolveOptions
from tvcli.kernels import compiled
from tvcli.methods.steered.structure_tensor import Steering, steer

STEERING = Steering(first=0.6, second=0.5, edge=0.3, floor=0.2, easing=0.3, window=1.0)
BOUNDARIES = ("neumann", "periodic", "dirichlet")
CHROMA = np.diag([1, 2.5, 2.5])
needs_c = pytest.mark.skipif(not compiled("_steered"), reason="no C sweeps")


def random_terms(grid, channels, mix=None, steering=STEERING):
    pilot = np.random.default_rng(0).normal(100, 30, (channels, *grid.shape)).astype(np.float32)
    return pilot, steer(pilot, 30, steering, grid, mix, SolveOptions())


def full(matrices):
    """(*sites, row, column)."""
    return np.moveaxis(np.array(as_rows(matrices), float), (0, 1), (-2, -1))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "shape, spacing", [((5, 6), None), ((1, 7), None), ((2, 1), None), ((3, 4, 5), (2.5, 0.8, 1))]
)
def test_operators_have_their_adjoints_and_bounds(shape, spacing, boundary):
    grid, random = Grid(shape, boundary, spacing), np.random.default_rng(1)
    basis = Basis(grid.transform, shape, shape)
    for steering in (STEERING, STEERING._replace(floor=1)):
        for term in random_terms(grid, 3, CHROMA, steering)[1]:
            operator, u = term.operators[0], random.normal(size=(3, *shape))
            for _ in range(20):
                z = operator.apply(u)
                y = random.normal(size=z.shape)
                assert np.vdot(z, y) == pytest.approx(np.vdot(u, operator.adjoint(y)), rel=1e-9, abs=1e-9)
                assert np.vdot(z, z) <= 1.002 * np.sum(operator.squared_norm * u * u)
                assert np.vdot(z, z) <= 1.002 * np.vdot(
                    u, basis.inverse(operator.gram(basis) * basis.forward(u))
                )
                u = operator.adjoint(z)
                u /= np.linalg.norm(u)


@pytest.mark.parametrize("shape", [(24, 24), (16, 16, 16)])
def test_matrices_shorten_only_the_direction_across_an_edge(shape):
    normal = np.array([1.0, 2, -2][: len(shape)])
    normal /= np.linalg.norm(normal)
    ramp = 50 * np.tensordot(normal, np.indices(shape), 1)[None].astype(np.float32)
    matrices = steer(ramp, 1, STEERING, Grid(shape), None, SolveOptions())[0].operators[0].matrices
    expected = np.eye(len(shape)) - (1 - STEERING.floor) * np.outer(normal, normal)
    assert full(matrices)[tuple(side // 2 for side in shape)] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("algorithm", ["pdhg", "admm"])
@pytest.mark.parametrize("boundary, mode", [("neumann", "clip"), ("periodic", "wrap")])
def test_solvers_reach_the_conic_solver_s_minimiser(boundary, mode, algorithm):
    f = noisy(shapes(8, 9), 20).astype(np.float32)
    terms = steer(f[None], 20, STEERING, Grid(f.shape, boundary), None, SolveOptions())
    a, u = full(terms[0].operators[0].matrices), cp.Variable(f.shape)
    y, x = np.indices(f.shape)

    def at(dy, dx):
        return cp.vec(u, order="C")[np.ravel_multi_index((y + dy, x + dx), f.shape, mode).ravel()]

    slopes = [at(1, 0) - at(0, 0), at(0, 1) - at(0, 0)]
    mixed = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    curves = [[at(1, 0) + at(-1, 0) - 2 * at(0, 0), mixed], [mixed, at(0, 1) + at(0, -1) - 2 * at(0, 0)]]
    pairs = list(itertools.product((0, 1), repeat=2))
    first = [sum(cp.multiply(a[..., i, k].ravel(), slopes[k]) for k in (0, 1)) for i in (0, 1)]
    second = [
        sum(cp.multiply((a[..., i, k] * a[..., m, j]).ravel(), curves[k][m]) for k, m in pairs)
        for i, j in pairs
    ]
    parts = zip(terms, (first, second), strict=True)
    variation = sum(term.function.radii.ravel() @ cp.norm(cp.vstack(rows), axis=0) for term, rows in parts)
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(u - f) / 2 + 20 * variation)).solve(cp.CLARABEL)

    problem = build_problem(Model(value_range=255, lam=20, boundary=boundary), Block(f[None]), terms)
    solution = driver.solve(problem, SolveOptions(algorithm, tol=0.001))
    assert solution.certificate.kind == "bound"
    assert rms(solution.image[0] - u.value) <= solution.certificate.value <= 0.255
    assert solution.energy == pytest.approx(optimum, rel=2e-3)


@needs_c
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "shape, channels, changes, holes",
    [
        ((9, 300), 1, {}, False),
        ((1, 5), 2, {}, False),
        ((7, 6), 3, {"mix": CHROMA}, False),
        ((4, 5, 6), 1, {"spacing": (2.5, 0.8, 1)}, False),
        ((7, 6), 3, {"mix": CHROMA, "lam": None}, True),
        ((7, 6), 3, {"mix": CHROMA @ OPPONENT_BASIS, "noise": "impulse", "lam": 0.7}, True),
        ((7, 6), 1, {"noise": "poisson", "lam": 0.3}, False),
        ((4, 5, 6), 1, {"noise": "poisson", "lam": 0.3}, False),
    ],
)
def test_the_c_sweep_takes_numpy_s_steps(shape, channels, changes, holes, boundary):
    model = Model(**{"value_range": 255, "lam": 20, "boundary": boundary, **changes})
    steering = STEERING._replace(huber=0.1 * holes)
    data, terms = random_terms(model.grid(shape), channels, model.mix, steering)
    missing = np.random.default_rng(2).random(shape) < 0.3 if holes else None
    problem = build_problem(model, Block(np.abs(data), missing), terms)
    numpy, native = (
        driver.solve(problem, SolveOptions(backend=name, max_iter=12)) for name in ("numpy", "native")
    )
    assert native.backend == "native" and rms(numpy.image - problem.data) > 1
    assert native.image == pytest.approx(numpy.image, abs=0.01)
    assert native.certificate.value == pytest.approx(numpy.certificate.value, rel=0.02)
    assert native.energy == pytest.approx(numpy.energy, rel=1e-4)


@needs_c
def test_threads_do_not_change_a_bit():
    data, terms = random_terms(Grid((900, 700)), 1)
    problem = build_problem(Model(value_range=255, lam=20), Block(data), terms)
    one, three = (driver.solve(problem, SolveOptions(threads=n, max_iter=3)).image for n in (1, 3))
    assert np.array_equal(one, three)
    assert np.abs(one - driver.solve(problem, SolveOptions(backend="numpy", max_iter=3)).image).max() < 0.01
