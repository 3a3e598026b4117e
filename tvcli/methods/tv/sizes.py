"""The halo and the memory that a TV solve needs. benchmarks/scale.py checks both."""

from __future__ import annotations

import math

from tvcli.core.arrays import Shape
from tvcli.core.model import Model
from tvcli.core.noise_models import noise_model
from tvcli.driver import SolveOptions
from tvcli.kernels import sweep
from tvcli.methods.base import SLACK
from tvcli.options import catalog
from tvcli.options.plan import Plan

# These were picked, so that tiles differ from the whole solve by less than the tolerance.
_LEAST_HALO = 12
_PER_WEIGHT = 200  # pixels of halo for a weight as large as the picture's range
_PER_L1_WEIGHT = 12  # an l1 data term erases whatever has a radius under twice its weight
_PER_PSF_WIDTH = 2
SINGLE_TOL = 1e-3  # picked: below this tolerance, the driver may go on in float64
_SWEPT = (7, 9)  # measured: arrays of the image's size that the C sweep holds, in 2-D and 3-D


def reach(model: Model, lam: float, tol: float) -> float:
    """Estimate how many pixels far a cut disturbs the solution, the blur aside."""
    if model.noise_row.robust or model.decomposition == "tv-l1":
        pixels = _PER_L1_WEIGHT * lam
    else:
        brightest = model.limits[1] if model.limits else model.value_range
        pixels = _PER_WEIGHT * lam * noise_model(model.noise).variance(brightest) / model.value_range
    pixels *= max(catalog.DEFAULT_TOL / tol, 1.0) ** 0.25
    # Under Dirichlet's rule, a tile on the border is pulled towards zero at its cuts too.
    return 2 * pixels if model.boundary == "dirichlet" else pixels


def halos(model: Model, reach: float, options: SolveOptions, axes: int) -> Shape:
    """Give a tile's halo along each axis: for the stencil, the weight's reach and the blur."""
    fixed = _LEAST_HALO + model.regulariser.halo[axes - 2]
    # A cut that cannot be left free is taken for a border, and rings.
    free = model.boundary in ("free", "periodic") and "free" in options.algorithm_row.boundaries
    per_width = _PER_PSF_WIDTH * (1 if free else 2)
    return tuple(
        4 * math.ceil((fixed + reach / step + per_width * (width - 1)) / 4)
        for step, width in zip(model.spacing or [1.0] * axes, model.forward.widths(axes), strict=True)
    )


def memory(plan: Plan, model: Model, shape: Shape, channels: int, masked: bool) -> int:
    """Estimate a solve's bytes from the catalogue's counts of arrays."""
    solver, regulariser, widths = plan.solver, model.regulariser, model.forward.widths(len(shape))
    unknown = tuple(side + width - 1 for side, width in zip(shape, widths, strict=True))
    fields = 1 + (plan.model not in (None, *catalog.LOCAL_MODELS))  # a texture's field doubles the unknowns
    if solver.algorithm == "socp":
        from tvcli.solvers.socp.memory import needed_bytes

        ties = tuple(max(regulariser.stencil, width - 1) for width in widths)
        return needed_bytes(unknown, ties, fields, plan.boundary == "periodic")
    plain = plan.noise.kind == "gaussian" and plan.model in (None, "rof") and model.forward.is_identity
    first_order = plan.tv in ("isotropic", "anisotropic") and channels in sweep.CHANNELS
    if plain and first_order and not masked and runs_in_c(plan):
        arrays = _SWEPT[len(shape) - 2] + bool(solver.multiscale)
    else:
        arrays = fields * regulariser.arrays[len(shape) - 2] + catalog.ALGORITHMS[solver.algorithm].arrays
        arrays += catalog.FORWARD_OPERATORS[model.forward.name]
    samples = channels * math.prod(side + max(regulariser.halo[0], 2) for side in unknown)
    return int(SLACK * arrays * samples * (4 if solver.tol >= SINGLE_TOL else 8))


def runs_in_c(plan: Plan) -> bool:
    return plan.solver.algorithm == "pdhg" and plan.solver.backend != "numpy" and sweep.available()
