"""Total variation: norms of first differences."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tvcli.core import operators
from tvcli.core.functions import Norm
from tvcli.core.grid import Grid
from tvcli.core.problem import Term

if TYPE_CHECKING:
    from tvcli.core.model import Model


def isotropic(model: Model, grid: Grid) -> tuple[Term, ...]:
    return (Term(Norm(), {0: operators.gradient(grid, model.mix)}),)


def anisotropic(model: Model, grid: Grid) -> tuple[Term, ...]:
    return (Term(Norm(joint=False), {0: operators.gradient(grid, model.mix)}),)


def upwind(model: Model, grid: Grid) -> tuple[Term, ...]:
    return (Term(Norm(one_sided=True), {0: operators.upwind_differences(grid, model.mix)}),)


def huber(model: Model, grid: Grid) -> tuple[Term, ...]:
    norm = Norm(huber=model.huber_eps or model.value_range / 255)
    return (Term(norm, {0: operators.gradient(grid, model.mix)}),)
