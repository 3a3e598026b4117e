"""How much memory a solve takes."""

from __future__ import annotations

import math

from tvcli.core.arrays import Shape
from tvcli.layout import Layout
from tvcli.pipeline.source import Geometry
from tvcli.plan import Plan


def working_bytes(plan: Plan, shape: Shape, layout: Layout) -> int:
    """A generous estimate of the peak for one untiled picture, its input and output included."""
    geometry = Geometry.of(shape, layout, plan.slices)
    plain = plan.algorithm == "pdhg" and plan.tv in ("isotropic", "anisotropic")
    per_sample = (48 if plain else 128) * len(geometry.spatial) // 2
    return 8 * math.prod(shape) + per_sample * math.prod(geometry.frame_shape) * geometry.side("S")
