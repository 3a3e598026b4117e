"""Making a plan from options. Whatever can be refused without the image is refused here, with the way out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from tvcli.errors import UsageError
from tvcli.options import catalog
from tvcli.options.catalog import ALGORITHMS, Algorithm
from tvcli.options.declarations import flag_name, parse_options
from tvcli.options.plan import MachinePlan, NoisePlan, Plan, SolverPlan
from tvcli.options.values import Amount

_NOT_WITH_JPEG = {"lam", "sigma", "noise_level", "noise_from", "color", "chroma", "despike", "temporal"}
_NOT_WITH_RICIAN = {"lam", "sigma", "noise_from", "chroma"}
_WITH_ARTEFACTS = {"model", "full_scale", "axes", "jobs", "tile", "max_memory", "scheduler"}
_TRUE_OF_ARTEFACTS = (("slices", True), ("color", "separate"), ("backend", "numpy"))


def make_plan(job: str, given: Mapping[str, Any]) -> Plan:
    """Check a job's options against each other, and fill in the defaults."""
    stated = parse_options(job, given)
    model = stated.get("model", _default_model(stated)) if job == "decompose" else None
    algorithm = ALGORITHMS[stated.get("algorithm", catalog.default_algorithm(job, model))]
    exact = model is not None or bool(stated.keys() & {"lam", "sigma", "algorithm"})
    rest: dict[str, Any] = {
        "model": model,
        "algorithm": algorithm.name,
        "tv": algorithm.regularisers[0] if exact else "steered",
        "boundary": "free" if job == "deblur" and "free" in algorithm.boundaries else "neumann",
        "tau": catalog.JOBS[job].tau,
        "automatic": not exact,
        "color": "opponent" if "chroma" in stated else None,
    } | stated

    def take(names: Iterable[str]) -> dict[str, Any]:
        return {name: rest.pop(name) for name in names if name in rest}

    kind = rest.pop("noise", None)
    noise = NoisePlan(
        "gaussian" if kind in (None, "jpeg", "rician") else kind,
        kind in (None, "rician"),
        kind == "jpeg",
        rest.pop("noise_level", None),
        rest.pop("noise_from", None),
        **take(("gain", "offset", "read_noise")),
        rician=kind == "rician",
    )
    tuning = take(name for row in ALGORITHMS.values() for name in row.options)
    solver = SolverPlan(tuning=tuning, **take(SolverPlan.__annotations__))
    machine = MachinePlan(**take(MachinePlan.__annotations__))
    plan = Plan(job, noise, solver, machine, frozenset(stated), **rest)
    if model in catalog.ARTEFACTS:
        _check_artefact(model, stated)
        return replace(plan, slices=True, color="separate")
    if given.get("noise") == "auto" and (plan.lam is not None or isinstance(plan.sigma, Amount)):
        raise UsageError(
            "--noise auto measures the noise, and a number states it; drop one, or use --strength"
        )
    for conflict in _conflicts(plan, stated):
        raise UsageError(conflict)
    _check_abilities(plan, algorithm)
    return plan


def _check_artefact(model: str, stated: Mapping[str, Any]) -> None:
    """An artefact's solver is its own, so refuse the options of the others."""
    guide = catalog.ARTEFACTS[model]
    for name, value in stated.items():
        if name not in (guide, *_WITH_ARTEFACTS) and (name, value) not in _TRUE_OF_ARTEFACTS:
            raise UsageError(
                f"--model {model} takes no {flag_name(name)}; drop it, and guide it with --{guide}"
            )


def _default_model(stated: Mapping[str, Any]) -> str:
    if "sigma" in stated:
        return "rof"
    if "mu" in stated:
        return "aujol" if "lam" in stated else "meyer"
    models = ALGORITHMS[stated["algorithm"]].models if "algorithm" in stated else ()
    return models[0] if len(models) == 1 else catalog.DEFAULT_MODEL


def _conflicts(plan: Plan, stated: Mapping[str, Any]) -> Iterator[str]:
    """Options that cannot apply, each with the way out."""
    numbers = [name for name in ("lam", "sigma", "mu") if name in stated]
    if "lam" in stated and "sigma" in stated:
        yield "--lambda and --sigma each set the strength; give one of them"
    for name in ("strength", "noise_level", "noise_from", "scale"):
        if name in stated and numbers and (name, plan.sigma) != ("noise_from", "auto"):
            yield f"{flag_name(name)} guides the automatic weight; drop it or {flag_name(numbers[0])}"
    if (plan.noise.jpeg_only or plan.noise.rician) and plan.job != "denoise":
        yield f"--noise {stated['noise']} is for denoise; run that first, or drop it"
    if plan.noise.rician and (others := sorted(stated.keys() & _NOT_WITH_RICIAN)):
        yield f"--noise rician takes no {flag_name(others[0])}; drop it, and use --noise-level or --strength"
    if plan.noise.jpeg_only and (
        others := sorted(stated.keys() & _NOT_WITH_JPEG) + ["tv"] * (plan.tv != "steered")
    ):
        yield f"--noise jpeg takes its model from the file; drop {flag_name(others[0])}, or use --strength"
    needs = {
        "tau": ("sigma" in stated, "--sigma"),
        "gain": (plan.noise.kind == "poisson", "--noise poisson"),
        "offset": (plan.noise.kind == "poisson", "--noise poisson"),
        "read_noise": (plan.noise.kind == "poisson", "--noise poisson"),
        "noise_from": (
            plan.noise.kind != "impulse" and plan.noise.level is None,
            "noise that is to be measured",
        ),
        "sigma": (not plan.noise.row.counts, "Gaussian or impulse noise (use --lambda)"),
        "noise_level": (plan.noise.kind == "gaussian", "Gaussian noise (use --strength)"),
        "chroma": (plan.color == "opponent", "--color opponent"),
        "huber_eps": (plan.tv == "huber", "--tv huber"),
        "tgv_ratio": (plan.tv == "tgv", "--tv tgv"),
        "rho": (plan.job == "deblur", "deblur"),
        "gamma": (plan.job != "denoise", "inpaint or deblur"),
        "eps_rel": ("tol" not in stated, "no --tol, since each says when to stop"),
    }
    for name, (met, requirement) in needs.items():
        if name in stated and not met:
            yield f"{flag_name(name)} needs {requirement}; change that or drop {flag_name(name)}"
    if plan.noise.row.robust and isinstance(plan.sigma, str):
        yield f"--sigma {plan.sigma} measures Gaussian noise; for impulses give a number, or drop --sigma"
    if plan.noise.row.robust and plan.sigma and plan.tv == "steered":
        yield f"--tv {plan.tv} leaves impulses out, so --sigma cannot bound them; use --lambda, or another --tv"
    if plan.lam is not None and plan.lam.percent and not plan.lam_has_unit:
        yield "--lambda has no unit in this model; give a plain number such as 0.7"
    if plan.linear and plan.noise.row.counts:
        yield "--noise poisson takes the samples for light already; drop it or --linear"
    if plan.boundary == "free" and plan.job != "deblur":
        yield "--boundary free is for deblur; use neumann, periodic or dirichlet"
    if plan.sigma == "dynamic" and (plan.job, plan.solver.algorithm) != ("deblur", "affine-scaling"):
        yield "--sigma dynamic needs deblur with --algorithm affine-scaling; otherwise use --sigma auto"
    if plan.lam == Amount(0) and plan.job in ("deblur", "decompose"):
        yield f"{plan.job} has no stable answer at --lambda 0; give a weight above 0, or none"
    if plan.job == "inpaint" and not numbers and "strength" in stated and not plan.denoises_known:
        yield "inpaint keeps known pixels, so --strength has nothing to scale; add --noise-level or drop it"
    if plan.fill == "texture":
        if {plan.lam, plan.sigma} - {None, Amount(0)} or plan.denoises_known:
            yield "--fill texture keeps the known pixels as they are; denoise in a run of its own, or drop it"
        if plan.boundary == "periodic":
            yield "--fill texture does not wrap around; drop --boundary, or use --fill smooth"
        if plan.machine.tile:
            yield "--fill texture takes one hole at a time, and needs no tiles; drop --tile"
    if plan.model is not None:
        yield from _model_conflicts(plan, plan.model, numbers)
    if plan.machine.tile and (untileable := why_untileable(plan)):
        yield "{}; drop --tile, or {}".format(*untileable)


def why_untileable(plan: Plan) -> tuple[str, str] | None:
    """Give the reason why the picture cannot be cut into tiles, and the way out, if there is one."""
    if plan.model not in (None, *catalog.LOCAL_MODELS):
        reason = f"--model {plan.model} cannot be tiled, since its measure of texture is not local"
        return reason, f"use --model {' or '.join(catalog.LOCAL_MODELS)}"
    if plan.noise.row.robust and plan.sigma not in (None, Amount(0)):
        # The residual jumps as the weight grows, so no one weight for all tiles need meet it.
        return "--sigma with --noise impulse cannot be tiled", "use --lambda"
    if plan.linear and plan.sigma:  # tiles check that sigma can be reached in the file's codes
        return "--sigma with --linear cannot be tiled", "use --lambda"
    return None


def _model_conflicts(plan: Plan, model: str, numbers: list[str]) -> Iterator[str]:
    if plan.tv not in catalog.DECOMPOSITION_REGULARISERS:
        yield f"decompose cannot use --tv {plan.tv}; use isotropic or upwind"
    if plan.states("strength"):
        yield f"--strength is for --model stripes or pattern; with {model}, use --scale"
    weights = ("lam",) if model in catalog.LOCAL_MODELS else ("lam", "mu")
    for name in numbers:
        if name not in weights and (name, model) != ("sigma", "rof"):
            yield f"--model {model} takes {' and '.join(map(flag_name, weights))}; drop {flag_name(name)}"
    either = model in catalog.PENALISED_OR_BOUNDED
    if either and len(numbers) == 2:
        yield f"--model {model} takes --lambda (penalised) or --mu (bounded); give one of them"
    if not either and 0 < len(numbers) < len(weights):
        yield f"--model {model} needs both --lambda and --mu; give both, or --scale instead"


def _inabilities(plan: Plan, row: Algorithm) -> Iterator[tuple[str, str]]:
    """Yield each wish of the plan that the algorithm cannot meet, with what it offers instead."""
    if plan.job not in row.jobs and plan.model not in row.models:
        yield plan.job if plan.model is None else f"--model {plan.model}", ""
    asked = {"tv": plan.tv, "boundary": plan.boundary, "noise": plan.noise.kind, "color": plan.color}
    for name, words in row.choices.items():
        if asked[name] not in (None, *words):
            yield f"--{name} {asked[name]}", f"--{name} {' or '.join(words)}, or "
    if plan.nonnegative and not row.bounds:
        yield "--nonnegative", "--no-nonnegative, or "
    if plan.solver.multiscale and not row.warm_starts:
        yield "--multiscale", "--no-multiscale, or "


def _check_abilities(plan: Plan, algorithm: Algorithm) -> None:
    for wish, instead in _inabilities(plan, algorithm):
        able = [row.name for row in ALGORITHMS.values() if not any(_inabilities(plan, row))]
        raise UsageError(f"{algorithm.name} cannot do {wish}; use {instead}--algorithm {' or '.join(able)}")
    for name in plan.solver.tuning:
        if name not in algorithm.options:
            owner = next(row.name for row in ALGORITHMS.values() if name in row.options)
            raise UsageError(f"{flag_name(name)} belongs to {owner}; add --algorithm {owner} or drop it")
