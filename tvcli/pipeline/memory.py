"""How much memory a solve takes. The counts are measured peaks, rounded up; benchmarks/scale.py checks them."""

from __future__ import annotations

import math

from tvcli.core.arrays import Shape
from tvcli.kernels import sweep
from tvcli.layout import Layout
from tvcli.machine import available_memory
from tvcli.options import catalog
from tvcli.options.plan import Plan
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.resolve import resolve_colour
from tvcli.records import record

_SURELY_SINGLE_TOL = 1e-3  # below it, the driver may go on in float64
_SHARE_OF_AVAILABLE = 0.8
_CONVERSION_BYTES = 12  # for each sample: as read, joined with the other channels, and as stored
_SLACK = 1.2  # for freed blocks that the allocator keeps
_STACK_BYTES = 100  # for each padded voxel
_USUAL_PSF = 13  # its side, until it has been read

_STEERED_DENOISING = ((11, 13), (16, 14))  # arrays for each pixel and for each sample, in 2-D and 3-D
_SWEPT = (7, 9)  # arrays of the image's size that the C sweep holds, in 2-D and 3-D


@record
class Footprint:
    """What the memory of one solve depends on, its size aside."""

    plan: Plan
    samples: int  # of a pixel
    together: int  # how many of them one solve takes
    masked: bool
    forward: str
    widths: Shape  # of the forward operator
    padding: Shape | None = None  # of a fluorescence stack

    def bytes(self, shape: Shape) -> int:
        plan, regulariser = self.plan, catalog.REGULARISERS[self.plan.tv]
        unknown = tuple(side + width - 1 for side, width in zip(shape, self.widths, strict=True))
        converting = _CONVERSION_BYTES * self.samples * math.prod(shape) * (2 if plan.model else 1)
        if self.padding is not None:
            from tvcli.core.fluorescence import padded_shape

            return int(_SLACK * (converting + _STACK_BYTES * math.prod(padded_shape(shape, self.padding))))
        if plan.solver.algorithm == "socp":
            from tvcli.solvers.socp.memory import needed_bytes

            has_field = plan.model not in (None, *catalog.LOCAL_MODELS)
            reach = tuple(max(regulariser.stencil, width - 1) for width in self.widths)
            return converting + needed_bytes(unknown, reach, 1 + has_field, plan.boundary == "periodic")
        padding = 2 if self._is_steered_denoising else max(regulariser.halo[0], 2)
        size = 4 if plan.solver.tol >= _SURELY_SINGLE_TOL else 8
        array = size * self.together * math.prod(side + padding for side in unknown)
        return int(_SLACK * (converting + array * self._arrays(deep=len(shape) == 3)))

    @property
    def _is_steered_denoising(self) -> bool:
        """By the C kernels, in float32."""
        plan = self.plan
        native = (
            plan.solver.algorithm == "pdhg"
            and plan.solver.backend != "numpy"
            and plan.solver.tol >= _SURELY_SINGLE_TOL
        )
        plain = not (self.masked or plan.noise.row.robust or plan.sigma or plan.noise.jpeg_only)
        plain &= self.forward == "identity"
        return catalog.REGULARISERS[plan.tv].adaptive and native and plain and sweep.available()

    def _arrays(self, deep: bool) -> float:
        """How many arrays of the picture's size are alive at once."""
        plan = self.plan
        gaussian = plan.noise.kind == "gaussian" and plan.model in (None, "rof")
        first_order = plan.tv in ("isotropic", "anisotropic")
        swept = (
            plan.solver.algorithm == "pdhg"
            and plan.solver.backend != "numpy"
            and self.together in sweep.CHANNELS
        )
        if (
            swept
            and gaussian
            and first_order
            and not self.masked
            and self.forward == "identity"
            and sweep.available()
        ):
            return _SWEPT[deep] + bool(plan.solver.multiscale)
        if self._is_steered_denoising:
            for_pixel, for_sample = _STEERED_DENOISING[deep]
            return for_pixel / self.together + for_sample
        own = catalog.REGULARISERS[plan.tv].arrays[deep]
        arrays = own + catalog.ALGORITHMS[plan.solver.algorithm].arrays
        if plan.model not in (None, *catalog.LOCAL_MODELS):
            arrays += own  # the texture's field doubles the unknowns
        return arrays + catalog.FORWARD_OPERATORS[self.forward]


def working_bytes(plan: Plan, shape: Shape, layout: Layout) -> int:
    """The most that solving a picture without tiles may take, beside the picture and its result."""
    geometry = Geometry.of(shape, layout, plan.slices, plan.temporal)
    samples = geometry.side("S")
    together = 1 if resolve_colour(plan, layout, geometry) == "separate" else samples - layout.alpha
    masked, forward = plan.job_row.needs_mask or layout.nodata is not None, plan.job_row.forward
    widths = (1 if forward == "identity" else _USUAL_PSF,) * len(geometry.spatial)
    footprint = Footprint(plan, samples, together, masked, forward, widths)
    frames = math.prod(shape) // (samples * math.prod(geometry.frame_shape))
    return footprint.bytes(geometry.frame_shape) * min(frames, plan.machine.jobs)


def memory_budget(plan: Plan) -> int:
    """--max-memory, or most of what is available."""
    return plan.machine.max_memory or int(_SHARE_OF_AVAILABLE * available_memory())


def bytes_text(count: float) -> str:
    """As --max-memory takes it, rounded up."""
    if count >= 10 << 30:
        return f"{math.ceil(count / (1 << 30))}G"
    return f"{math.ceil(count / (1 << 20))}M" if count >= 1 << 20 else f"{math.ceil(count / 1024)}K"
