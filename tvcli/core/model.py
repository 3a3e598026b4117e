"""A model: the names and numbers of a problem, without its image. `build_problem` turns it into terms."""

from __future__ import annotations

import importlib
import math
from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.data_terms import DataTerm, L1Ball, L2Ball
from tvcli.core.forward import IDENTITY, Forward, ForwardOperator
from tvcli.core.forward.convolution import Convolution
from tvcli.core.functions import (
    BoundedLength,
    BoundedRmsLength,
    FieldCost,
    LargestLength,
    SquaredLength,
    TotalLength,
)
from tvcli.core.grid import Grid
from tvcli.core.noise_models import noise_model
from tvcli.core.problem import Problem, Term
from tvcli.options import catalog
from tvcli.records import record

# Rows: brightness, red against blue, green against magenta.
OPPONENT_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@record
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


@record
class Model:
    value_range: float
    limits: tuple[float, float] | None = None  # the whole image's extreme samples, before rotation
    rotated: bool = False  # the channels are red, green and blue in OPPONENT_BASIS
    tv: str = "isotropic"
    boundary: str = "neumann"
    noise: str = "gaussian"
    gain: float = 1.0  # units per photon; it does not move the minimiser, but it guides the automatic weight
    floor: float | None = None  # of the result, before rotation
    burnt: Mask | None = None  # one block's samples, before rotation, that were at least that bright
    lam: float | None = None
    residual: float | None = None  # the constrained form's tau * sigma: an rms, or for impulses a mean size
    decomposition: str | None = None
    mu: float | None = None
    forward: Forward = IDENTITY
    spacing: tuple[float, ...] | None = None
    mix: Array | None = None  # multiplies the channels before they are differenced
    huber_eps: float | None = None
    tgv_ratio: float = catalog.DEFAULT_TGV_RATIO

    @property
    def exact(self) -> bool:
        """Whether the observed samples must be matched exactly."""
        return not (self.lam or self.residual) and self.decomposition in (None, "rof")

    @property
    def holds_known(self) -> bool:
        """Whether the result has the known samples as they are, and only fills the others."""
        return self.exact and self.forward.is_identity

    @property
    def psf(self) -> Array | None:
        return self.forward.psf if isinstance(self.forward, Convolution) else None

    @property
    def regulariser(self) -> catalog.Regulariser:
        return catalog.REGULARISERS[self.tv]

    @property
    def noise_row(self) -> catalog.NoiseRow:
        return catalog.NOISE_MODELS[self.noise]

    def operator(self, frame: Shape) -> ForwardOperator | None:
        return self.forward.operator(frame, self.boundary)

    def grid(self, frame: Shape) -> Grid:
        operator = self.operator(frame)
        boundary = "neumann" if self.boundary == "free" else self.boundary
        return Grid(operator.shape if operator else frame, boundary, self.spacing)


def build_problem(model: Model, block: Block, regulariser: tuple[Term, ...] | None = None) -> Problem:
    """`regulariser` replaces the named one; it must act on `model.grid(block.shape)`."""
    grid, forward = model.grid(block.shape), model.operator(block.shape)
    regulariser = regulariser or _regulariser(model, grid)
    return Problem(
        grid,
        _data_term(model, block),
        regulariser,
        model.value_range,
        model.lam,
        forward,
        _texture(model),
        model.floor,
        model.burnt,
        OPPONENT_BASIS if model.rotated else None,
    )


def _regulariser(model: Model, grid: Grid) -> tuple[Term, ...]:
    module = importlib.import_module(f"tvcli.core.regularisers.{model.regulariser.module}")
    return getattr(module, model.tv.replace("-", "_"))(model, grid)


def _data_term(model: Model, block: Block) -> DataTerm:
    exact = L2Ball(block.data, block.missing, 0.0)
    if model.decomposition in ("meyer", "osv") or not (model.lam or model.residual):
        return exact
    if model.lam is None and model.noise_row.robust:
        return L1Ball(block.data, block.missing, (model.residual or 0.0) * exact.count)
    if model.lam is None:
        return L2Ball(block.data, block.missing, (model.residual or 0.0) * math.sqrt(exact.count))
    noise = "impulse" if model.decomposition == "tv-l1" else model.noise
    return noise_model(noise).data_term(block.data, block.missing, model.lam)


def _texture(model: Model) -> FieldCost | None:
    lam, mu, upwind = model.lam or 1.0, model.mu, model.tv == "upwind"
    if model.decomposition == "osv":
        return SquaredLength(1 / lam, upwind) if mu is None else BoundedRmsLength(mu, upwind)
    if mu is None:
        return LargestLength(1 / lam, upwind) if model.decomposition == "meyer" else None
    return TotalLength(mu / lam, upwind) if model.decomposition == "vese-osher" else BoundedLength(mu, upwind)


def known_samples(block: Block) -> Array:
    """Give the observed samples as (channels, pixels)."""
    return block.data.reshape(len(block.data), -1) if block.missing is None else block.data[:, ~block.missing]
