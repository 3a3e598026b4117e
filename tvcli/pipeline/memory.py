"""How much memory a solve takes. The counts are measured peaks, rounded up; benchmarks/scale.py checks them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tvcli import catalog
from tvcli.core.arrays import Shape
from tvcli.kernels import sweep
from tvcli.layout import Layout
from tvcli.machine import available_memory
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.resolve import resolve_colour
from tvcli.plan import Plan

_SURELY_SINGLE_TOL = 1e-3  # below it, the driver may go on in float64
_SHARE_OF_AVAILABLE = 0.8
_DOOR_BYTES = 12  # for each sample: as read, joined with the other channels, and as stored
_SLACK = 1.2  # for freed blocks that the allocator keeps
_STEERED_PADDING = 12
_USUAL_PSF = 13  # its side, until it has been read

# Arrays of the picture's size, for a plane and for a volume.
_SWEPT = (7, 9)
_BY_REGULARISER = {
    "isotropic": (14, 17),
    "anisotropic": (14, 17),
    "huber": (16, 19),
    "llt": (15, 19),
    "llt-mixed": (19, 31),
    "upwind": (24, 32),
    "tgv": (27, 40),
    "steered": (31, 52),
}
_BY_ALGORITHM = {"admm": 7, "alternating": 14, "nesterov": 22, "multilevel": 72, "affine-scaling": 360}
_FOR_BLUR = 7


@dataclass(frozen=True)
class Footprint:
    """What the memory of one solve depends on, its size aside."""

    plan: Plan
    samples: int  # of a pixel
    together: int  # how many of them one solve takes
    masked: bool
    psf: Shape | None = None

    def bytes(self, shape: Shape) -> int:
        plan, psf = self.plan, self.psf or (1,) * len(shape)
        unknown = tuple(side + width - 1 for side, width in zip(shape, psf, strict=True))
        door = _DOOR_BYTES * self.samples * math.prod(shape) * (2 if plan.model else 1)
        if plan.algorithm == "socp":
            from tvcli.solvers.socp.memory import needed_bytes

            stencil = 1 if plan.tv in ("isotropic", "anisotropic") else 2
            has_field = plan.model not in (None, *catalog.LOCAL_MODELS)
            reach = tuple(max(stencil, width - 1) for width in psf)
            return door + needed_bytes(unknown, reach, 1 + has_field, plan.boundary == "periodic")
        padding = _STEERED_PADDING if plan.tv == "steered" else 2
        size = 4 if plan.tol >= _SURELY_SINGLE_TOL else 8
        array = size * self.together * math.prod(side + padding for side in unknown)
        return int(_SLACK * (door + array * self._arrays(deep=len(shape) == 3)))

    def _arrays(self, deep: bool) -> float:
        """How many arrays of the picture's size are alive at once."""
        plan = self.plan
        gaussian = plan.noise == "gaussian" and plan.model in (None, "rof")
        first_order = plan.tv in ("isotropic", "anisotropic")
        swept = plan.algorithm == "pdhg" and plan.backend != "numpy" and self.together in sweep.CHANNELS
        if swept and gaussian and first_order and not (self.masked or self.psf) and sweep.available():
            return _SWEPT[deep] + bool(plan.multiscale)
        arrays = _BY_REGULARISER[plan.tv][deep] + _BY_ALGORITHM.get(plan.algorithm, 0)
        if plan.model not in (None, *catalog.LOCAL_MODELS):
            arrays += _BY_REGULARISER[plan.tv][deep]  # the texture's field doubles the unknowns
        return arrays + _FOR_BLUR * bool(self.psf)


def working_bytes(plan: Plan, shape: Shape, layout: Layout) -> int:
    """The most that solving a picture without tiles may take, beside the picture and its result."""
    geometry = Geometry.of(shape, layout, plan.slices)
    samples = geometry.side("S")
    together = 1 if resolve_colour(plan, layout, geometry) == "separate" else samples - layout.alpha
    masked, psf = plan.job == "inpaint" or layout.nodata is not None, (_USUAL_PSF,) * len(geometry.spatial)
    footprint = Footprint(plan, samples, together, masked, psf if plan.job == "deblur" else None)
    frames = math.prod(shape) // (samples * math.prod(geometry.frame_shape))
    return footprint.bytes(geometry.frame_shape) * min(frames, plan.jobs)


def memory_budget(plan: Plan) -> int:
    """--max-memory, or most of what is available."""
    return plan.max_memory or int(_SHARE_OF_AVAILABLE * available_memory())


def bytes_text(count: float) -> str:
    """As --max-memory takes it, rounded up."""
    if count >= 10 << 30:
        return f"{math.ceil(count / (1 << 30))}G"
    return f"{math.ceil(count / (1 << 20))}M" if count >= 1 << 20 else f"{math.ceil(count / 1024)}K"
