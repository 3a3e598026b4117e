"""From an array in its own units and axis order to solved blocks, and back. The API and the command share it."""

from tvcli.pipeline.memory import working_bytes
from tvcli.pipeline.run import picture_noise, restore
from tvcli.pipeline.source import Source, stated_layout
from tvcli.pipeline.survey import value_limits

__all__ = ["Source", "picture_noise", "restore", "stated_layout", "value_limits", "working_bytes"]
