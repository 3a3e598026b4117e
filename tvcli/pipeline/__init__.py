"""Runs a job on an array: converts axes and units, cuts it into blocks, solves them and stores the results."""

from tvcli.pipeline.geometry import Inputs, stated_layout
from tvcli.pipeline.memory import memory_budget, short_of_memory
from tvcli.pipeline.run import run_job
from tvcli.pipeline.tiled.plan import output_chunks

__all__ = [
    "Inputs",
    "memory_budget",
    "output_chunks",
    "run_job",
    "short_of_memory",
    "stated_layout",
]
