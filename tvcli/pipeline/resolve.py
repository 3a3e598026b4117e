"""What is decided once for a whole picture: colour, units, noise and weights."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tvcli import catalog
from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Model
from tvcli.core.psf import prepare_psf
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.layout import Layout, Samples
from tvcli.pipeline.channels import Channel, LazyFrame, Units
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.value_range import RangeFinder, ValueRange, find_range, range_of_windows
from tvcli.plan import Plan, denoises_known_pixels
from tvcli.strategies.dispatch import solve_block
from tvcli.values import Amount

_SINGLE_PRECISION_TOL = 1e-5  # below it, even reading the data in float32 would matter
_WIDEST_WEIGHT = 1e12  # times the range, either way


@dataclass(frozen=True, eq=False)
class Weights:
    """One group's model, in working units, and the noise deviation behind it."""

    model: Model
    sigma: float | None = None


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
    source: Inputs,
    geometry: Geometry,
    index: int,
    mask: Samples | None,
    colour: str,
    range_finder: RangeFinder = range_of_windows,
) -> tuple[Channel, Model]:
    """The channel, and its model without weights."""
    layout = source.layout
    if "Z" in geometry.spatial and not catalog.ALGORITHMS[plan.algorithm].volumes:
        raise InputError(
            f"{plan.algorithm} cannot solve a stack in 3-D; add --slices or use --algorithm auto"
        )
    found = find_range(source.samples, layout, geometry, index, mask, range_finder)
    if plan.noise == "poisson" and found.low < 0:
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
    channel = Channel(source.samples, layout, geometry, mask, found.has_invalid, units, filler, tuple(groups))
    model = Model(
        value_range=spread / units.scale,
        limits=((found.low - units.offset) / units.scale, (found.high - units.offset) / units.scale),
        rotated=units.rotated,
        tv=plan.tv,
        boundary=plan.boundary,
        noise=plan.noise,
        gain=plan.gain / units.scale,
        decomposition=plan.model,
        psf=prepare_psf(source.psf, geometry.frame_shape) if plan.job == "deblur" else None,
        spacing=geometry.spacing(layout, plan.spacing is not None),
        mix=_mix(plan, colour, units),
        huber_eps=_working(plan.huber_eps, channel),
        tgv_ratio=plan.tgv_ratio,
    )
    return channel, model


def _units(plan: Plan, found: ValueRange, spread: float, colour: str) -> Units:
    """Ordinary pictures are solved as they are. Others are brought to where float32 serves them."""
    scale = 1.0 if 2**-16 < spread < 2**20 else 2.0 ** (math.frexp(spread)[1] - 1)
    shiftable = plan.boundary != "dirichlet" and plan.noise != "poisson"
    offset = found.low if shiftable and min(abs(found.low), abs(found.high)) > 2 * spread else 0.0
    # A sum of squares is the same in any orthonormal basis, and there the colour weights are diagonal.
    rotated = colour == "opponent" and plan.noise == "gaussian" and plan.model != "tv-l1"
    return Units(scale, offset, rotated, np.float32 if plan.tol >= _SINGLE_PRECISION_TOL else np.float64)


def _mix(plan: Plan, colour: str, units: Units) -> Array | None:
    if colour != "opponent":
        return None
    weights = np.diag([1.0, plan.chroma, plan.chroma])
    return weights if units.rotated else weights @ OPPONENT_BASIS


def _working(amount: Amount | None, channel: Channel) -> float | None:
    return None if amount is None else amount.of(channel.layout.full_scale) / channel.units.scale


def resolve_weights(plan: Plan, model: Model, image: LazyFrame, options: SolveOptions) -> Weights:
    channel = image.channel
    if plan.lam is not None or plan.mu is not None:
        return Weights(replace(model, lam=_stated_lam(plan, model, channel), mu=_working(plan.mu, channel)))
    if isinstance(plan.sigma, Amount):
        sigma = _working(plan.sigma, channel) or 0.0
        return Weights(replace(model, residual=plan.tau * sigma), sigma)
    if plan.sigma == "dynamic":
        sigma = _dynamic_sigma(model, image, options)
        return Weights(replace(model, residual=plan.tau * sigma), sigma)
    if plan.model is not None and plan.sigma is None:
        from tvcli.estimation.texture_scale import weigh_for_scale

        return Weights(
            _rounded(plan, weigh_for_scale(model, image, plan.scale or catalog.DEFAULT_SCALE), channel)
        )
    if plan.job == "inpaint" and plan.sigma is None and not denoises_known_pixels(plan):
        return Weights(model)
    return _automatic(plan, model, image, options)


def _dynamic_sigma(model: Model, image: LazyFrame, options: SolveOptions) -> float:
    from tvcli.estimation.dynamic_sigma import dynamic_sigma

    units = image.channel.units

    def sharp_enough(step: int, residual: float, sharpened: Array) -> bool | None:
        options.observer.check_cancelled()
        shown = units.to_file(sharpened, sharpened.dtype)[0].copy()
        return options.observer.sharp_enough(step, residual * units.scale, shown)

    return float(f"{dynamic_sigma(model, image, sharp_enough) * units.scale:.4g}") / units.scale


def _automatic(plan: Plan, model: Model, image: LazyFrame, options: SolveOptions) -> Weights:
    from tvcli.estimation.noise import Noise, estimate_noise
    from tvcli.estimation.weight import choose_weight

    stated = _working(plan.noise_level, image.channel)
    noise = estimate_noise(image, model) if stated is None else Noise(stated)
    if plan.sigma is not None:
        return Weights(replace(model, residual=plan.tau * noise.sigma), noise.sigma)
    algorithm = catalog.default_algorithm(plan.job, None)
    trial = options.trial(
        algorithm=algorithm,
        tol=catalog.DEFAULT_TOL,
        max_iter=catalog.DEFAULT_MAX_ITER,
        multiscale=None,
        tuning={},
    )
    lam = plan.strength * choose_weight(model, image, noise, trial, solve_block)
    model = _rounded(plan, replace(model, lam=lam), image.channel)
    return Weights(model, noise.sigma if plan.noise == "gaussian" else None)


def _stated_lam(plan: Plan, model: Model, channel: Channel) -> float | None:
    if plan.lam is None:
        return None
    lam = plan.lam.of(channel.layout.full_scale) / _lam_unit(plan, channel)
    if lam == 0 and plan.job in ("deblur", "decompose"):
        raise InputError(f"{plan.job} has no stable answer at --lambda 0; give a weight above 0, or none")
    share = lam / model.value_range if plan.lam_has_unit else lam
    if lam and not 1 / _WIDEST_WEIGHT < share < _WIDEST_WEIGHT:
        raise InputError(
            "--lambda is out of all proportion to the picture's range; give it in the file's units"
        )
    return lam


def _lam_unit(plan: Plan, channel: Channel) -> float:
    return channel.units.scale if plan.lam_has_unit else 1.0


def _rounded(plan: Plan, model: Model, channel: Channel) -> Model:
    """Four digits, in the file's units, so that the summary line repeats this very run."""

    def short(weight: float | None, unit: float) -> float | None:
        return weight and float(f"{weight * unit:.4g}") / unit

    return replace(
        model, lam=short(model.lam, _lam_unit(plan, channel)), mu=short(model.mu, channel.units.scale)
    )
