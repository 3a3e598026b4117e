"""Regularisers that leave ramps alone: Lysaker, Lundervold and Tai's two, and total generalised variation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tvcli.core import operators
from tvcli.core.functions import Norm
from tvcli.core.grid import Grid
from tvcli.core.problem import Term

if TYPE_CHECKING:
    from tvcli.core.model import Model


def llt(model: Model, grid: Grid) -> tuple[Term, ...]:
    return (Term(Norm(joint=False), {0: operators.second_differences(grid, model.mix, mixed=False)}),)


def llt_mixed(model: Model, grid: Grid) -> tuple[Term, ...]:
    return (Term(Norm(joint=False), {0: operators.second_differences(grid, model.mix, mixed=True)}),)


def tgv(model: Model, grid: Grid) -> tuple[Term, ...]:
    first = Term(Norm(), {0: operators.gradient(grid, model.mix), 1: operators.Identity(-1.0)})
    return first, Term(Norm(model.tgv_ratio), {1: operators.SymmetricGradient(grid)})
