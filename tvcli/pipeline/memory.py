"""How much memory a solve takes, and how much there is to give it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tvcli.core.arrays import Shape
from tvcli.errors import InputError
from tvcli.machine import available_memory
from tvcli.methods.base import SLACK, Method
from tvcli.options.plan import Plan
from tvcli.records import record

_SHARE_OF_AVAILABLE = 0.8  # picked: leaves room for other programs
_CONVERSION_BYTES = 12  # derived: for each sample as read, joined with the other channels, and as stored


@record
class Footprint:
    """Estimates the memory of one solve from its shape."""

    methods: Sequence[Method]  # of the groups, which are solved one after another
    samples: int  # of a pixel
    together: int  # how many of them one solve takes
    masked: bool

    def bytes(self, shape: Shape) -> int:
        several = len(self.methods[0].plan.job_row.outputs) > 1
        converting = _CONVERSION_BYTES * self.samples * math.prod(shape) * (2 if several else 1)
        solving = max(method.memory(shape, self.together, self.masked) for method in self.methods)
        return int(SLACK * converting) + solving


def memory_budget(plan: Plan) -> int:
    """Give --max-memory, or most of what is available."""
    return plan.machine.max_memory or int(_SHARE_OF_AVAILABLE * available_memory())


def bytes_text(count: float) -> str:
    """Write a size as --max-memory takes it, rounded up."""
    if count >= 10 << 30:
        return f"{math.ceil(count / (1 << 30))}G"
    return f"{math.ceil(count / (1 << 20))}M" if count >= 1 << 20 else f"{math.ceil(count / 1024)}K"


def short_of_memory(plan: Plan, what: str, need: int, budget: int, way_out: str = "") -> InputError:
    """Make the refusal for a step that needs more than the budget."""
    if plan.machine.max_memory:
        limit = f"--max-memory is {bytes_text(budget)}; raise it"
    else:
        limit = f"{bytes_text(budget)} can be spared; free some, or state more with --max-memory"
    lighter = ", or use --algorithm auto" * (plan.solver.algorithm == "socp")
    return InputError(f"{what} takes {bytes_text(need)} of memory, but {limit}{way_out}{lighter}")
