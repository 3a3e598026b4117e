"""The data term in coordinates where it is diagonal: pixels, or a blur's eigenvectors.

Either way the coordinates are of two kinds. The data constrain the observed ones, and the hidden ones only
lie within `gamma` of the centre, which keeps the feasible set bounded and so the duality gap finite.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.problem import Problem
from tvcli.core.transforms import Basis
from tvcli.errors import InputError

_SECULAR_ACCURACY = 1e-7
_MOST_SECULAR_STEPS = 100


def _inner(a: Array, b: Array) -> float:
    """Take the real inner product of real or complex coefficients."""
    return float(np.einsum("i,i", a.reshape(-1).view(np.float64), b.reshape(-1).view(np.float64)))


def length(a: Array) -> float:
    return math.sqrt(_inner(a, a))


class Fidelity(ABC):
    """|gains x - data| <= delta, or half its square over lam. Gains and data are 0 on the hidden coordinates."""

    centre: Array
    gamma: float
    radius: float  # how far from the centre a minimiser is taken to be, at most
    _gains: Array
    _data: Array
    _hidden: Array  # flat indices

    def __init__(self, problem: Problem) -> None:
        self._lam, self._delta = problem.lam, problem.delta or 0.0

    @abstractmethod
    def coefficients(self, image: Array) -> Array: ...

    @abstractmethod
    def image(self, x: Array) -> Array: ...

    @abstractmethod
    def _fit(self, x: Array, step: float) -> None:
        """The proximal map on the observed coordinates, in place."""

    def prox(self, x: Array, step: float) -> Array:
        """Apply the proximal map, in place. Under a constraint it is the projection, whatever the step."""
        self._fit(x, step)
        if self._hidden.size:
            middle = self.centre.take(self._hidden)
            offset = x.take(self._hidden) - middle
            if (size := length(offset)) > self.gamma:
                x.put(self._hidden, middle + self.gamma / size * offset)
        return x

    def value(self, x: Array) -> float:
        return length(self._gains * x - self._data) ** 2 / (2 * self._lam) if self._lam else 0.0

    def dual(self, gradient: Array) -> float:
        """The least of gradient.x + value(x). With gradient = D'p it is a lower bound on the optimum."""
        hidden = gradient.take(self._hidden)
        free = _inner(hidden, self.centre.take(self._hidden)) - self.gamma * length(hidden)
        multiplier = np.divide(
            gradient, self._gains.conj(), out=np.zeros_like(gradient), where=self._gains != 0
        )
        size = length(multiplier)
        spent = self._lam * size**2 / 2 if self._lam else self._delta * size
        return _inner(multiplier, self._data) - spent + free


class Pixels(Fidelity):
    """Denoising and inpainting: one ball about the known pixels, and one about mid-grey in the holes."""

    def __init__(self, problem: Problem, gamma: float | None) -> None:
        super().__init__(problem)
        data = problem.data.astype(np.float64)
        seen = np.ones(data.shape, bool) if problem.missing is None else ~problem.missing[None]
        known = data[seen]
        self._hidden, self._gains, self._data = np.flatnonzero(~seen), seen.astype(np.float64), data * seen
        self.centre = np.where(seen, data, (known.max() + known.min()) / 2)
        self.gamma = (gamma or float(np.ptp(known)) / 2 * math.sqrt(self._hidden.size)) * (not seen.all())
        reach = self._delta
        if self._lam:  # the residual is lam D'p, and is no more than a flat picture's
            reach = min(self._lam * math.sqrt(8 * data.size), length(known - known.mean()))
        self.radius = math.hypot(reach, self.gamma)

    def coefficients(self, image: Array) -> Array:
        return image

    def image(self, x: Array) -> Array:
        return x

    def _fit(self, x: Array, step: float) -> None:
        residual = self._data - x
        residual.put(self._hidden, 0)
        if self._lam:
            residual *= step / (step + self._lam)
        elif self._delta:
            residual *= 1 - self._delta / max(length(residual), self._delta)
        x += residual


class SpectralFidelity(Fidelity):
    """Deblurring: an ellipsoid on the eigenvalues above `rho` times the largest, and a ball on the rest."""

    def __init__(self, problem: Problem, rho: float, gamma: float | None, threads: int) -> None:
        super().__init__(problem)
        data, shape = problem.data.astype(np.float64), problem.grid.shape
        self._basis = Basis(problem.grid.transform, shape, shape, threads)
        self._scale = _isometry(self._basis)
        gains, spectrum = _eigenvalues(problem, self._basis)[None], self.coefficients(data)
        kept = np.abs(gains) > rho * np.abs(gains).max()
        self._hidden, self._gains, self._data = np.flatnonzero(~kept), gains * kept, spectrum * kept
        self._power, self._adjoint = np.abs(self._gains) ** 2, self._gains.conj()
        self._root = 0.0
        if not self._lam:
            # The paper gives all of delta to the kept coefficients, though the others use up most of it.
            dropped = length(spectrum[~kept])
            if dropped >= self._delta:
                raise InputError(
                    f"--sigma is too small for the eigenvalues that nesterov keeps; "
                    f"give over {dropped / self._delta:.3g} times as much, or a smaller --rho"
                )
            self._delta = math.sqrt(self._delta**2 - dropped**2)
        self.centre = np.zeros_like(spectrum)
        self.gamma = gamma or math.sqrt(data.size) * float(np.abs(data).max())
        reach = _trust_region_radius(np.abs(gains[kept]), np.abs(spectrum[kept]), self._delta)
        self.radius = math.hypot(reach, self.gamma)

    def coefficients(self, image: Array) -> Array:
        spectrum = self._basis.forward(image)
        spectrum *= self._scale
        return spectrum

    def image(self, x: Array) -> Array:
        return self._basis.inverse(x * (1 / self._scale))

    def _fit(self, x: Array, step: float) -> None:
        residual = self._data - self._gains * x
        weight = step / self._lam if self._lam else step * self._secular_root(np.abs(residual) ** 2, step)
        residual *= self._adjoint
        residual *= weight / (1 + weight * self._power)
        x += residual

    def _secular_root(self, squares: Array, step: float) -> float:
        """The n >= 0 at which |residual / (1 + n step |gains|^2)| is delta, by Newton on the reciprocal.

        Over `step`, the root stays near 1 / lam from call to call, so the last one is a close start.
        """
        for _ in range(_MOST_SECULAR_STEPS):
            damping = 1 / (1 + self._root * step * self._power)
            left = squares * damping * damping
            size = float(left.sum())
            excess = math.sqrt(size) / self._delta - 1
            if abs(excess) < _SECULAR_ACCURACY or (excess < 0 and not self._root):
                break
            damping *= self._power
            self._root = (
                max(self._root + excess * size / (step * _inner(left, damping)), 0.0) if size else 0.0
            )
        return self._root


def _trust_region_radius(gains: Array, data: Array, delta: float) -> float:
    """Section 5.2: the norm of (data + z) / gains, for the z within delta of 0 that maximises |gains z - data|.

    It is the radius behind the paper's tables. It is far beyond a smooth minimiser, but the ellipsoid itself
    reaches further along its weakest axes, so the bound on the count is not a proof.
    """
    pull = gains * data
    if not delta or not pull.any():
        return length(data / gains)
    # z = -pull / (n + top - gains^2), and Newton on 1 / |z| rises to the root n from any start below it.
    gaps = gains.max() ** 2 - gains**2
    root = max(float(np.max(pull / delta - gaps)), _SECULAR_ACCURACY)
    for _ in range(_MOST_SECULAR_STEPS):
        z = pull / (root + gaps)
        if (excess := length(z) / delta - 1) < _SECULAR_ACCURACY:
            break
        root += excess * _inner(z, z) / _inner(z, z / (root + gaps))
    return length((data - z) / gains)


def _eigenvalues(problem: Problem, basis: Basis) -> Array:
    assert problem.blur is not None
    if problem.missing is not None:
        raise InputError(
            "nesterov cannot deblur with masked, NaN or no-data samples; use --algorithm admm or pdhg or socp"
        )
    if (symbol := problem.blur.symbol(basis)) is None:
        raise InputError(
            "nesterov needs a PSF of odd size that is symmetric along each axis; "
            "use --boundary periodic, or --algorithm admm or pdhg or socp or multilevel"
        )
    return symbol


def _isometry(basis: Basis) -> Array | float:
    """What makes the transform keep lengths. A real FFT stores most of its columns for two."""
    if basis.kind != "fft":
        return 1.0
    columns = np.arange(basis.size[-1] // 2 + 1)
    return np.sqrt(np.where(2 * columns % basis.size[-1], 2, 1) / math.prod(basis.size))
