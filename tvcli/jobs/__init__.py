"""The four jobs. Each file turns its inputs into a model, and a solution into its outputs."""

from __future__ import annotations

import importlib
from collections.abc import Sequence

from tvcli import pipeline
from tvcli.layout import Sink
from tvcli.options.plan import Plan
from tvcli.report import Observer, Report


def restore(
    plan: Plan,
    inputs: pipeline.Inputs,
    sinks: Sequence[Sink | None],
    observer: Observer | None = None,
    held: int = 0,
) -> Report:
    """Write unrounded floats in the input's units to a sink for each of the job's outputs.

    `held` is how many bytes of the memory budget the caller needs for itself.
    """
    job = importlib.import_module(f"{__name__}.{plan.job}").JOB(plan)
    return pipeline.run_job(job, inputs, sinks, observer or Observer(), held)
