"""A model's weights: as stated, or chosen from the image's noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tvcli.core.model import Model
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.options import catalog
from tvcli.options.plan import Plan
from tvcli.options.values import Amount
from tvcli.pipeline.channels import Channel, LazyFrame
from tvcli.pipeline.noise import NoiseMeter
from tvcli.pipeline.resolve import in_working_units
from tvcli.records import record
from tvcli.strategies.dispatch import solve_block

if TYPE_CHECKING:
    from tvcli.core.noise_profile import NoiseProfile

_WIDEST_WEIGHT = 1e12  # times the range, either way


@record
class Weights:
    """One group's model, in working units, and the noise deviation behind it."""

    model: Model
    sigma: float | None = None
    noise: NoiseProfile | None = None  # as it was measured, in the file's units
    description: Mapping[str, Any] | None = None  # for the report, in place of that noise's
    notices: tuple[str, ...] = ()


def stated_weights(plan: Plan, model: Model, channel: Channel) -> Weights | None:
    """None if no number was given."""
    if plan.lam is not None or plan.mu is not None:
        return Weights(
            replace(model, lam=_stated_lam(plan, model, channel), mu=in_working_units(plan.mu, channel))
        )
    if isinstance(plan.sigma, Amount):
        sigma = in_working_units(plan.sigma, channel) or 0.0
        return Weights(replace(model, residual=plan.tau * sigma), sigma)
    return None


def automatic_weights(
    plan: Plan, model: Model, image: LazyFrame, meter: NoiseMeter, options: SolveOptions
) -> Weights:
    from tvcli.core.noise_profile import NoiseProfile
    from tvcli.estimation.weight import choose_weight, noise_behind_blur

    units, measured, notices = image.channel.units, None, tuple[str, ...]()
    noise = NoiseProfile(in_working_units(plan.noise.level, image.channel) or 0.0)
    if plan.noise.level is None and model.noise_row.quadratic:
        if model.forward.is_identity:
            measured = meter.measure(image.group, "any" if plan.noise.is_automatic else "constant")
            noise = measured.in_units(units.scale, units.offset)
        else:
            noise = noise_behind_blur(
                model, image, lambda allowed: meter.measure(image.group, allowed).in_units(units.scale, 0.0)
            )
            notices = (noise.doubt,) if noise.doubt else ()
    if plan.sigma is not None:
        return Weights(
            replace(model, residual=plan.tau * noise.sigma), noise.sigma, measured, notices=notices
        )
    if model.regulariser.adaptive and model.limits and not noise.is_white:
        model = replace(model, noise_profile=noise.covering(*model.limits))
    trial = options.trial(
        algorithm=catalog.default_algorithm(plan.job, None),
        tol=catalog.DEFAULT_TOL,
        max_iter=catalog.DEFAULT_MAX_ITER,
        multiscale=None,
        tuning={},
    )
    lam = plan.strength * choose_weight(model, image, noise, trial, solve_block)
    model = rounded(plan, replace(model, lam=lam), image.channel)
    return Weights(model, noise.sigma if model.noise_row.quadratic else None, measured, notices=notices)


def _stated_lam(plan: Plan, model: Model, channel: Channel) -> float | None:
    if plan.lam is None:
        return None
    lam = plan.lam.of(channel.layout.full_scale) / _lam_unit(plan, channel)
    if lam == 0 and not (model.forward.is_identity and model.decomposition is None):
        raise InputError("there is no stable answer at --lambda 0; give a weight above 0, or none")
    share = lam / model.value_range if plan.lam_has_unit else lam
    if lam and not 1 / _WIDEST_WEIGHT < share < _WIDEST_WEIGHT:
        raise InputError(
            "--lambda is out of all proportion to the picture's range; give it in the file's units"
        )
    return lam


def _lam_unit(plan: Plan, channel: Channel) -> float:
    return channel.units.scale if plan.lam_has_unit else 1.0


def rounded(plan: Plan, model: Model, channel: Channel) -> Model:
    """Four digits, in the file's units, so that the summary line repeats this very run."""

    def short(weight: float | None, unit: float) -> float | None:
        return weight and float(f"{weight * unit:.4g}") / unit

    return replace(
        model, lam=short(model.lam, _lam_unit(plan, channel)), mu=short(model.mu, channel.units.scale)
    )
