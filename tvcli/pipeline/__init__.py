"""From an array in its own units and axis order to solved blocks, and back. The API and the command share it."""

from tvcli.pipeline.geometry import Source, stated_layout
from tvcli.pipeline.memory import memory_budget, working_bytes
from tvcli.pipeline.run import picture_noise, restore
from tvcli.pipeline.tiled.plan import output_chunks, short_of_memory
from tvcli.pipeline.value_range import value_limits

__all__ = [
    "Source",
    "memory_budget",
    "output_chunks",
    "picture_noise",
    "restore",
    "short_of_memory",
    "stated_layout",
    "value_limits",
    "working_bytes",
]
