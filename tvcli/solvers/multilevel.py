"""Multilevel coordinate descent: Chan and Chen, "A multilevel algorithm for simultaneously denoising and
deblurring images" (2010), Algorithm 6.

A level splits the picture into parts and adds one constant to each: square blocks of side 1, 2, 4, ..., cut
off at the borders, and then patches of nearly equal pixels. The paper adds the constants as they are, which
diverges behind a blur and sticks at TV's kinks. Here a line search scales them, and the kinks are rounded
by a beta that shrinks from cycle to cycle.

A cycle costs O(N log N): there are O(log N) levels of O(N) each, and only those whose blocks are no wider
than the PSF take an FFT. On the others a bound on K'K stands in for it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from tvcli.core.arrays import Array, dot
from tvcli.core.grid import Grid, source_indices
from tvcli.core.problem import Problem
from tvcli.core.stopping import Drift
from tvcli.records import record
from tvcli.report import Certificate
from tvcli.solvers import Iterate, Iterates, SolverOptions

_FIRST_BETA = 0.04  # of the data's range
_BETA_DECAY = 0.9
_LEAST_BETA = 0.02  # of the wanted distance, behind a blur
_PATCH_SLOPE = 3  # times beta
_SEARCH_STEPS = 4
_CHECK_EVERY = 6  # cycles, in which beta about halves
_CAUTION = 2.0  # the last of the error dies more slowly than beta does


@record
class _Level:
    labels: Array  # each pixel's part
    rim: Array  # the sites whose differences join two parts
    stiffness: Array  # |K x|^2 for each part's indicator x
    wide: bool = False  # the parts are wider than the PSF


def multilevel(problem: Problem, options: SolverOptions) -> Iterates:
    assert problem.lam is not None
    descent, drift = _Descent(problem), Drift(problem.value_range)
    blocks = list(_block_levels(problem, descent))
    image = descent.u.reshape(problem.data.shape)
    beta, starts = _FIRST_BETA * problem.value_range, [descent.u.copy()]
    # Rounding the kinks adds at most 0.3 lam beta to the square of a proven distance.
    least_beta = _LEAST_BETA * options.target if problem.blur else 1.5 * options.target**2 / problem.lam
    for count in itertools.count():
        if problem.blur is None:
            yield Iterate(count, (image,), (descent.field(beta),), costly=count > 0)
        else:
            if count % _CHECK_EVERY == 0:
                drift.record(image, count)
            yield Iterate(count, (image,), certificate=Certificate("step", _CAUTION * drift.estimate))
        beta = max(_BETA_DECAY * beta, min(least_beta, beta))
        for level in blocks:
            descent.correct(level, beta)
        descent.refresh()
        descent.correct(descent.patches(_PATCH_SLOPE * beta), beta)
        descent.extrapolate(starts[0], beta)
        starts = [starts[-1], descent.u.copy()]


class _Descent:
    """The picture as row-major pixels, with K'(f - K u), whose sums over a part are the paper's Algorithm 3."""

    def __init__(self, problem: Problem) -> None:
        assert problem.lam is not None
        self._problem, self._lam, self._shape = problem, problem.lam, problem.data.shape
        self._neighbours = _neighbours(problem.grid)
        self.u = problem.data.astype(np.float64).reshape(-1)
        self._pull = np.zeros_like(self.u)
        self.refresh()

    def refresh(self) -> None:
        """Recompute K'(f - K u), which the levels that only bound K'K leave inexact."""
        if blur := self._problem.blur:
            self._pull = blur.adjoint(self._problem.data - blur.apply(self.u.reshape(self._shape))).reshape(
                -1
            )

    def field(self, beta: float) -> Array:
        """The rounded TV's gradient with respect to the differences, which lies in the dual ball."""
        differences = self.u.take(self._neighbours) - self.u
        return (differences * (self._diffusivity(differences, beta) / self._lam)).reshape(2, *self._shape)

    def rim(self, labels: Array) -> Array:
        return np.flatnonzero((labels.take(self._neighbours) != labels).any(axis=0))

    def patches(self, threshold: float) -> _Level:
        """The connected sets of neighbours that differ by less than `threshold`."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        size = self.u.size
        close = np.abs(self.u.take(self._neighbours) - self.u) < threshold
        links = np.where(close, self._neighbours, np.arange(size)).T.reshape(-1)
        graph = sparse.csr_array((np.ones(2 * size), links, np.arange(0, 2 * size + 1, 2)), (size, size))
        labels = connected_components(graph, directed=False)[1].astype(np.intp)
        return _Level(labels, self.rim(labels), np.bincount(labels))

    def correct(self, level: _Level, beta: float) -> None:
        """One fixed-point step on (17)-(18) for every part at once."""
        labels, parts = level.labels, len(level.stiffness)
        beyond = self._neighbours.take(level.rim, axis=1)
        differences = self.u.take(beyond) - self.u.take(level.rim)
        inner, outer = labels.take(level.rim), labels.take(beyond)
        springs = (inner != outer) * self._diffusivity(differences, beta)
        forces = springs * differences

        def gather(on_inner: Array, on_outer: Array) -> Array:
            return np.bincount(inner, on_inner, parts) + np.bincount(outer.ravel(), on_outer.ravel(), parts)

        constants = (np.bincount(labels, self._pull, parts) + gather(forces.sum(axis=0), -forces)) / (
            level.stiffness + gather(springs.sum(axis=0), springs)
        )
        changes = constants.take(outer) - constants.take(inner)
        self._search(constants.take(labels), differences, changes, beta, level.wide)

    def extrapolate(self, earlier: Array, beta: float) -> None:
        direction = self.u - earlier
        differences, changes = (x.take(self._neighbours) - x for x in (self.u, direction))
        self._search(direction, differences, changes, beta, wide=False)

    def _diffusivity(self, differences: Array, beta: float) -> Array:
        squares = np.einsum("ki,ki->i", differences, differences)
        squares += beta * beta
        return np.divide(self._lam, np.sqrt(squares, out=squares), out=squares)

    def _search(self, direction: Array, differences: Array, changes: Array, beta: float, wide: bool) -> None:
        """Search a line by the same fixed point. Each step minimises a bound, so the energy cannot rise."""
        bend = direction
        if (blur := self._problem.blur) and wide:
            bend = blur.squared_norm * direction
        elif blur:
            bend = blur.adjoint(blur.apply(direction.reshape(self._shape))).reshape(-1)
        stiffness, pull, length = dot(direction, bend), dot(direction, self._pull), 0.0
        if stiffness <= 0:
            return
        along, squares = np.einsum("ki,ki->i", differences, changes), np.einsum("ki,ki->i", changes, changes)
        for _ in range(_SEARCH_STEPS):
            springs = self._diffusivity(differences + length * changes if length else differences, beta)
            length = (pull - dot(springs, along)) / (stiffness + dot(springs, squares))
        self.u += length * direction
        self._pull -= length * bend


def _neighbours(grid: Grid) -> Array:
    """Each pixel's next one down and to the right. Where no difference is taken it is the pixel itself."""
    pixels = np.arange(np.prod(grid.shape)).reshape(grid.shape)
    following = (source_indices(side, 0, 1, grid.boundary)[1:] for side in grid.shape)
    return np.stack([pixels.take(places, axis).reshape(-1) for axis, places in enumerate(following)])


def _block_levels(problem: Problem, descent: _Descent) -> Iterator[_Level]:
    """Algorithm 2: the blur of a block is the sum of four shifted copies of the blur of its quarter."""
    height, width = shape = problem.grid.shape
    psf = np.ones((1, 1)) if problem.blur is None else problem.blur.psf
    blurred, area = psf, 1
    for side in (2**level for level in itertools.count()):
        labels = np.add.outer(np.arange(height) // side * -(-width // side), np.arange(width) // side).ravel()
        # A block that the border cuts off gets its share of a whole one's stiffness.
        stiffness = dot(blurred, blurred) / area * np.bincount(labels)
        yield _Level(labels, descent.rim(labels), stiffness, side > max(psf.shape))
        if side >= max(shape):
            return
        for axis in (axis for axis in (0, 1) if side < shape[axis]):
            widths = np.array([(0, side * (along == axis)) for along in (0, 1)])
            blurred = np.pad(blurred, widths) + np.pad(blurred, widths[:, ::-1])
            area *= 2
