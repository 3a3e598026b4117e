"""Choosing an image's colour mode, working units and model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.errors import InputError
from tvcli.layout import Layout
from tvcli.options import catalog
from tvcli.options.plan import Plan
from tvcli.pipeline.channels import Channel, Units
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.value_range import ValueRange

_SINGLE_PRECISION_TOL = 1e-5  # picked: a smaller tolerance needs float64
# Picked: the tail's share and the fence's distance, for `ValueRange.without_outliers`.
_FENCE, _IMPULSE_FENCE = (0.005, 3.0), (0.1, 2.0)
# Picked: samples are clamped this many ranges beyond the range. An l1 term is slow to reject a high impulse.
_EXTREME, _EXTREME_IMPULSE = 1e4, 20


def resolve_colour(plan: Plan, layout: Layout, geometry: Geometry) -> str:
    colours = geometry.side("S") - layout.alpha
    rgb = layout.colour == "rgb" and colours == 3
    if plan.color == "opponent" and not rgb and colours > 1:
        raise InputError(
            f"--color opponent needs RGB, not {colours} samples of {layout.colour}; use --color coupled"
        )
    if colours == 1:
        return "separate"
    return plan.color or (
        "opponent" if rgb and catalog.ALGORITHMS[plan.solver.algorithm].couples_channels else "separate"
    )


def robust_range(plan: Plan, found: ValueRange) -> tuple[float, float]:
    """Give the range without outliers, which scales all tolerances. Impulse noise gets a nearer fence."""
    return found.without_outliers(*(_IMPULSE_FENCE if plan.noise.row.robust else _FENCE))


def open_channel(plan: Plan, channel: Channel, found: ValueRange, colour: str) -> tuple[Channel, Model]:
    """Give the channel its units and groups, and make its model without weights."""
    geometry = channel.geometry
    if len(geometry.spatial) == 3 and not catalog.ALGORITHMS[plan.solver.algorithm].volumes:
        way_out = "drop --temporal" if plan.temporal else "add --slices"
        raise InputError(
            f"{plan.solver.algorithm} cannot solve a stack in 3-D; {way_out} or use --algorithm auto"
        )
    low, high = robust_range(plan, found)
    spread = high - low or abs(high) or 1.0
    if not math.isfinite(spread):
        raise InputError("the picture's range overflows; mark its extreme samples as NaN")
    # Under --sigma an impulse's whole height counts against the bound.
    reach = (_EXTREME_IMPULSE if plan.noise.row.robust and not plan.sigma else _EXTREME) * spread
    clamp = low - reach, high + reach
    limits = max(found.low, clamp[0]), min(found.high, clamp[1])
    units = _units(plan, low, high, spread, colour, None if limits == (found.low, found.high) else clamp)
    if (
        plan.noise.row.counts
        and plan.lam is not None
        and not plan.noise.read_noise
        and found.low < units.offset
    ):
        raise InputError(
            f"--noise poisson needs counts, but a sample is {found.low:g}; "
            "state --offset or --read-noise, or drop --lambda"
        )
    apart = tuple(slice(c, c + 1) for c in range(channel.colours.stop))
    channel = replace(
        channel,
        has_invalid=found.has_invalid,
        units=units,
        filler=low / 2 + high / 2,
        groups=apart if colour == "separate" else (channel.colours,),
        # A clamped sample would ring under a blur. Without one, TV treats it as it would the true value.
        drops_extremes=units.clamp is not None and plan.job_row.forward != "identity",
    )
    model = Model(
        value_range=spread / units.scale,
        limits=((limits[0] - units.offset) / units.scale, (limits[1] - units.offset) / units.scale),
        rotated=units.rotated,
        tv=plan.tv,
        boundary=plan.boundary,
        noise=plan.noise.kind,
        gain=(plan.noise.gain or 1.0) / units.scale,
        decomposition=plan.model,
        spacing=geometry.spacing(channel.layout, plan.spacing is not None),
        mix=_mix(plan, colour, units),
        huber_eps=channel.scale.amount(plan.huber_eps),
        tgv_ratio=plan.tgv_ratio,
    )
    return channel, model


def _units(
    plan: Plan, low: float, high: float, spread: float, colour: str, clamp: tuple[float, float] | None
) -> Units:
    """Choose working units: the file's own, unless float32 needs a scale or an offset."""
    scale = 1.0 if 2**-16 < spread < 2**20 else 2.0 ** (math.frexp(spread)[1] - 1)
    offset = low if plan.boundary != "dirichlet" and min(abs(low), abs(high)) > 2 * spread else 0.0
    if plan.noise.row.counts:  # shifted Poisson: read noise counts as extra photons
        offset = (plan.noise.offset or 0.0) - (plan.noise.read_noise or 0.0) ** 2 / (plan.noise.gain or 1.0)
    # A sum of squares is the same in any orthonormal basis, and there the colour weights are diagonal.
    rotated = colour == "opponent" and plan.noise.row.quadratic and plan.model != "tv-l1"
    return Units(
        scale, offset, rotated, np.float32 if plan.solver.tol >= _SINGLE_PRECISION_TOL else np.float64, clamp
    )


def _mix(plan: Plan, colour: str, units: Units) -> Array | None:
    if colour != "opponent":
        return None
    weights = np.diag([1.0, plan.chroma, plan.chroma])
    return weights if units.rotated else weights @ OPPONENT_BASIS
