"""A model is a problem without a picture: names and numbers, which `build_problem` turns into terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvcli import catalog
from tvcli.core import operators
from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.blur import Blur
from tvcli.core.data_terms import L1, L2, DataTerm, L2Ball, Poisson
from tvcli.core.functions import BoundedLength, FieldCost, LargestLength, Norm, SquaredLength, TotalLength
from tvcli.core.grid import Grid
from tvcli.core.problem import Problem, Term

# Rows: brightness, red against blue, green against magenta.
OPPONENT_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_PENALISED: dict[str, Callable[[Array, Mask | None, float], DataTerm]] = {
    "gaussian": L2,
    "impulse": L1,
    "poisson": Poisson,
}


@dataclass(frozen=True, eq=False)
class Block:
    """A picture or a piece of one. Where it is `missing`, `data` holds a finite guess."""

    data: Array
    missing: Mask | None = None

    @property
    def shape(self) -> Shape:
        return self.data.shape[1:]

    def __getitem__(self, window: tuple[slice, ...]) -> Block:
        missing = None if self.missing is None else np.ascontiguousarray(self.missing[window])
        data = np.ascontiguousarray(self.data[(slice(None), *window)])
        return Block(data, missing if missing is not None and missing.any() else None)


class LazyImage(Protocol):
    """A plane or volume that may be too large to hold. A Block is one too."""

    @property
    def shape(self) -> Shape: ...
    def __getitem__(self, window: tuple[slice, ...], /) -> Block: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    value_range: float
    limits: tuple[float, float] | None = (
        None  # the whole picture's least and greatest samples, before rotation
    )
    rotated: bool = False  # the channels are red, green and blue in OPPONENT_BASIS
    tv: str = "isotropic"
    boundary: str = "neumann"
    noise: str = "gaussian"
    gain: float = 1.0  # units per photon; it does not move the minimiser, but it guides the automatic weight
    lam: float | None = None
    residual: float | None = None  # the constrained form's rms residual, tau * sigma
    decomposition: str | None = None
    mu: float | None = None
    psf: Array | None = None
    spacing: tuple[float, ...] | None = None
    mix: Array | None = None  # multiplies the channels before they are differenced
    huber_eps: float | None = None
    tgv_ratio: float = catalog.DEFAULT_TGV_RATIO

    @property
    def exact(self) -> bool:
        """Whether the observed samples must be matched exactly."""
        return not (self.lam or self.residual or self.decomposition)

    def blur(self, frame: Shape) -> Blur | None:
        return None if self.psf is None else Blur(self.psf, frame, self.boundary)

    def grid(self, frame: Shape) -> Grid:
        blur = self.blur(frame)
        boundary = "neumann" if self.boundary == "free" else self.boundary
        return Grid(blur.shape if blur else frame, boundary, self.spacing)


def build_problem(model: Model, block: Block, regulariser: tuple[Term, ...] | None = None) -> Problem:
    """`regulariser` replaces the named one; it must act on `model.grid(block.shape)`."""
    grid = model.grid(block.shape)
    regulariser = regulariser or _regulariser(model, grid)
    return Problem(
        grid,
        _misfit(model, block),
        regulariser,
        model.value_range,
        model.lam,
        model.blur(block.shape),
        _texture(model),
    )


def _regulariser(model: Model, grid: Grid) -> tuple[Term, ...]:
    if model.tv == "upwind":
        return (Term(Norm(one_sided=True), {0: operators.upwind_differences(grid, model.mix)}),)
    if model.tv in ("llt", "llt-mixed"):
        curvature = operators.second_differences(grid, model.mix, mixed=model.tv == "llt-mixed")
        return (Term(Norm(joint=False), {0: curvature}),)
    gradient = operators.gradient(grid, model.mix)
    if model.tv == "tgv":
        strain = Term(Norm(model.tgv_ratio), {1: operators.SymmetricGradient(grid)})
        return Term(Norm(), {0: gradient, 1: operators.Identity(-1.0)}), strain
    norms = {
        "isotropic": Norm(),
        "anisotropic": Norm(joint=False),
        "huber": Norm(huber=model.huber_eps or model.value_range / 255),
    }
    return (Term(norms[model.tv], {0: gradient}),)


def _misfit(model: Model, block: Block) -> DataTerm:
    exact = L2Ball(block.data, block.missing, 0.0)
    if model.decomposition in ("meyer", "osv") or not (model.lam or model.residual):
        return exact
    if model.lam is None:
        return L2Ball(block.data, block.missing, (model.residual or 0.0) * math.sqrt(exact.count))
    noise = "impulse" if model.decomposition == "tv-l1" else model.noise
    return _PENALISED[noise](block.data, block.missing, model.lam)


def _texture(model: Model) -> FieldCost | None:
    lam, mu, upwind = model.lam or 1.0, model.mu, model.tv == "upwind"
    if model.decomposition == "osv":
        return SquaredLength(1 / lam, upwind)
    if mu is None:
        return LargestLength(1 / lam, upwind) if model.decomposition == "meyer" else None
    return TotalLength(mu / lam, upwind) if model.decomposition == "vese-osher" else BoundedLength(mu, upwind)


def known_samples(block: Block) -> Array:
    """(channels, pixels)."""
    return block.data.reshape(len(block.data), -1) if block.missing is None else block.data[:, ~block.missing]
