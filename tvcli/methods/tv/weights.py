"""A TV model's weights: as stated, or chosen from the image's noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from tvcli.core.arrays import Array
from tvcli.driver import Solve
from tvcli.errors import InputError
from tvcli.methods.base import Findings, Method, Subject
from tvcli.options import catalog
from tvcli.options.values import Amount
from tvcli.report import Notice

if TYPE_CHECKING:
    from tvcli.core.noise_profile import NoiseProfile

_WIDEST_WEIGHT = 1e12  # picked: times the range, either way
_MUCH_LEFT_OUT = 0.15  # picked: of the sample


def stated(method: Method) -> Method | None:
    """Put the user's numbers into the model. Returns None if there are none."""
    plan, model, scale = method.plan, method.model, method.scale
    if isinstance(plan.sigma, Amount):
        return constrained(method, scale.amount(plan.sigma) or 0.0)
    if plan.lam is None and plan.mu is None:
        return None
    lam = None if plan.lam is None else plan.lam.of(scale.full_scale) / method.lam_unit
    if (
        lam
        and not 1 / _WIDEST_WEIGHT < lam / (model.value_range if plan.lam_has_unit else 1) < _WIDEST_WEIGHT
    ):
        raise InputError(
            "--lambda is out of all proportion to the picture's range; give it in the file's units"
        )
    if lam == 0 and not (model.forward.is_identity and model.decomposition is None):
        raise InputError("there is no stable answer at --lambda 0; give a weight above 0, or none")
    return method.with_model(replace(model, lam=lam, mu=scale.amount(plan.mu)))


def constrained(method: Method, sigma: float) -> Method:
    """Bound the model's residual by this deviation."""
    model = replace(method.model, residual=method.plan.tau * sigma)
    return replace(method, model=model, found=replace(method.found, sigma=sigma * method.scale.factor))


def rounded(weight: float, unit: float) -> float:
    """Round to four digits in the file's units, so that the printed number repeats this very run."""
    return float(f"{weight * unit:.4g}") / unit


def measure_noise(subject: Subject, found: Findings) -> tuple[NoiseProfile, Findings]:
    """Measure the noise, unless its level was stated, and add it to the findings."""
    from tvcli.core.noise_profile import NoiseProfile
    from tvcli.estimation.weight import noise_behind_blur

    plan, model, scale = subject.plan, subject.model, subject.scale
    if not model.noise_row.quadratic:
        return NoiseProfile(0.0), found
    if (level := scale.amount(plan.noise.level)) is not None:
        noise = NoiseProfile(level)
    elif model.forward.is_identity:
        noise = subject.noise("any" if plan.noise.is_automatic else "constant")
        found = replace(found, noise=scale.described(noise)).noting(*_about_noise(noise, subject))
    else:
        noise = noise_behind_blur(model, subject.image, subject.noise)
    return noise, replace(found, sigma=noise.sigma * scale.factor)


def _about_noise(noise: NoiseProfile, subject: Subject) -> Iterator[Notice]:
    where, sigma = subject.where, noise.sigma * subject.scale.factor
    if not sigma:
        cause = "could be measured between the flat parts" if noise.left_out == 1 else "was found"
        where += f" ({noise.doubt})" if noise.doubt else ""
        yield Notice(
            "no-noise", f"no noise {cause}{where}, so it was left as it is; --noise-level overrules that"
        )
        return
    if noise.doubt:
        way_out = "--strength 2 takes out more, and 0.5 less"
        yield Notice("noise-unsure", f"noise of {sigma:.3g} was found{where}: {noise.doubt}; {way_out}")
    if noise.left_out > _MUCH_LEFT_OUT:
        parts = f"flat, burnt-out or hidden parts{where}"
        yield Notice("noise-in-part", f"{parts} were left out of the noise estimate; --strength scales it")


def choose(subject: Subject, noise: NoiseProfile, solve: Solve) -> float:
    """Choose lam by trial solves, which ignore the user's solver settings so that those change no weight."""
    from tvcli.estimation.weight import choose_weight

    trial = subject.options.trial(
        algorithm=catalog.default_algorithm(subject.plan.job, None),
        tol=catalog.DEFAULT_TOL,
        max_iter=catalog.DEFAULT_MAX_ITER,
        multiscale=None,
        tuning={},
    )
    return choose_weight(subject.model, subject.image, noise, trial, solve)


def for_texture_scale(method: Method, subject: Subject) -> Method:
    """Weigh a decomposition so that its texture takes the detail under --scale."""
    from tvcli.estimation.weight.texture_scale import weigh_for_scale

    model = weigh_for_scale(method.model, subject.image, method.plan.scale or catalog.DEFAULT_SCALE)
    lam = model.lam and rounded(model.lam, method.lam_unit)
    mu = model.mu and rounded(model.mu, method.scale.factor)
    return method.with_model(replace(model, lam=lam, mu=mu))


def dynamic_sigma(subject: Subject) -> float:
    """Find Li and Santosa's deviation, letting the observer judge each step."""
    from tvcli.estimation.weight.dynamic_sigma import dynamic_sigma

    scale, observer = subject.scale, subject.options.observer

    def sharp_enough(step: int, residual: float, sharpened: Array) -> bool | None:
        observer.check_cancelled()
        return observer.sharp_enough(
            step, residual * scale.factor, sharpened[0] * scale.factor + scale.offset
        )

    return rounded(dynamic_sigma(subject.model, subject.image, sharp_enough), scale.factor)
