"""The four jobs. Each picks a method for every group of channels, wraps it in stages, and shapes the outputs."""

from __future__ import annotations

import importlib
import math
from collections.abc import Sequence

import numpy as np

from tvcli import pipeline
from tvcli.core.arrays import Shape
from tvcli.core.forward import IDENTITY
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Model
from tvcli.jobs.table import candidates
from tvcli.layout import Layout, Sink
from tvcli.methods.base import Scale
from tvcli.options.plan import Plan
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.memory import Footprint
from tvcli.pipeline.resolve import resolve_colour
from tvcli.report import Observer, Report

_USUAL_PSF = 13  # picked: the side assumed for a PSF that has not been read yet


def restore(
    plan: Plan,
    inputs: pipeline.Inputs,
    sinks: Sequence[Sink | None],
    observer: Observer | None = None,
    held: int = 0,
) -> Report:
    """Run a job, writing each output to its sink as unrounded floats in the input's units.

    `held` is how many bytes of the memory budget the caller needs for itself.
    """
    job = importlib.import_module(f"{__name__}.{plan.job}").JOB(plan)
    return pipeline.run_job(job, inputs, sinks, observer or Observer(), held)


def working_bytes(plan: Plan, shape: Shape, layout: Layout) -> int:
    """Estimate from the header what solving a picture without tiles takes, beside the picture and its result."""
    geometry = Geometry.of(shape, layout, plan.slices, plan.temporal)
    geometry = geometry.joining(plan) or geometry
    frame, samples = geometry.frame_shape, geometry.side("S")
    psf = np.ones((_USUAL_PSF,) * len(frame))
    model = Model(
        1.0, tv=plan.tv, forward=IDENTITY if plan.job_row.forward == "identity" else Convolution(psf)
    )
    footprint = Footprint(
        [row.method(plan, model, Scale()) for row in candidates(plan, frame) if not row.may_pass],
        samples,
        1 if resolve_colour(plan, layout, geometry) == "separate" else samples - layout.alpha,
        plan.job_row.needs_mask or layout.nodata is not None,
    )
    return footprint.bytes(frame) * min(math.prod(shape) // (samples * math.prod(frame)), plan.machine.jobs)
