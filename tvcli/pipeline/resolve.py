"""What is decided once for a whole image: how its colours are solved, its working units, and its model."""

from __future__ import annotations

import math

import numpy as np

from tvcli import catalog
from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.errors import InputError
from tvcli.layout import Layout, Samples
from tvcli.pipeline.channels import Channel, Units
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.value_range import RangeFinder, ValueRange, find_range, range_of_windows
from tvcli.plan import Plan
from tvcli.values import Amount

_SINGLE_PRECISION_TOL = 1e-5  # below it, even reading the data in float32 would matter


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
        "opponent" if rgb and catalog.ALGORITHMS[plan.algorithm].couples_channels else "separate"
    )


def open_channel(
    plan: Plan,
    inputs: Inputs,
    geometry: Geometry,
    index: int,
    mask: Samples | None,
    colour: str,
    range_finder: RangeFinder = range_of_windows,
) -> tuple[Channel, Model]:
    """The channel, and its model without weights."""
    layout = inputs.layout
    if "Z" in geometry.spatial and not catalog.ALGORITHMS[plan.algorithm].volumes:
        raise InputError(
            f"{plan.algorithm} cannot solve a stack in 3-D; add --slices or use --algorithm auto"
        )
    found = find_range(inputs.samples, layout, geometry, index, mask, range_finder)
    if catalog.NOISE_MODELS[plan.noise].counts and found.low < 0:
        raise InputError(
            f"--noise poisson needs counts, but a sample is {found.low:g}; remove the offset or use --noise gaussian"
        )
    spread = found.high - found.low or abs(found.high) or 1.0
    if not math.isfinite(spread):
        raise InputError("the picture's range overflows; mark its extreme samples as NaN")
    units = _units(plan, found, spread, colour)
    colours = geometry.side("S") - layout.alpha
    groups = [slice(c, c + 1) for c in range(colours)] if colour == "separate" else [slice(0, colours)]
    filler = found.low / 2 + found.high / 2
    channel = Channel(inputs.samples, layout, geometry, mask, found.has_invalid, units, filler, tuple(groups))
    model = Model(
        value_range=spread / units.scale,
        limits=((found.low - units.offset) / units.scale, (found.high - units.offset) / units.scale),
        rotated=units.rotated,
        tv=plan.tv,
        boundary=plan.boundary,
        noise=plan.noise,
        gain=plan.gain / units.scale,
        decomposition=plan.model,
        spacing=geometry.spacing(layout, plan.spacing is not None),
        mix=_mix(plan, colour, units),
        huber_eps=in_working_units(plan.huber_eps, channel),
        tgv_ratio=plan.tgv_ratio,
    )
    return channel, model


def _units(plan: Plan, found: ValueRange, spread: float, colour: str) -> Units:
    """Ordinary pictures are solved as they are. Others are brought to where float32 serves them."""
    scale = 1.0 if 2**-16 < spread < 2**20 else 2.0 ** (math.frexp(spread)[1] - 1)
    shiftable = plan.boundary != "dirichlet" and not catalog.NOISE_MODELS[plan.noise].counts
    offset = found.low if shiftable and min(abs(found.low), abs(found.high)) > 2 * spread else 0.0
    # A sum of squares is the same in any orthonormal basis, and there the colour weights are diagonal.
    rotated = colour == "opponent" and catalog.NOISE_MODELS[plan.noise].quadratic and plan.model != "tv-l1"
    return Units(scale, offset, rotated, np.float32 if plan.tol >= _SINGLE_PRECISION_TOL else np.float64)


def _mix(plan: Plan, colour: str, units: Units) -> Array | None:
    if colour != "opponent":
        return None
    weights = np.diag([1.0, plan.chroma, plan.chroma])
    return weights if units.rotated else weights @ OPPONENT_BASIS


def in_working_units(amount: Amount | None, channel: Channel) -> float | None:
    return None if amount is None else amount.of(channel.layout.full_scale) / channel.units.scale
