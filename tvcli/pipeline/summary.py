"""One report from the results of many solves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tvcli.core.psf import stacked
from tvcli.methods.base import Findings, Method, Sums
from tvcli.options.plan import Plan
from tvcli.pipeline.block import BlockResult, ChannelSetup
from tvcli.pipeline.tiled.grid import Tiling
from tvcli.report import Certificate, Notice, Report


def summarise(
    plan: Plan,
    colour: str,
    setups: Sequence[ChannelSetup],
    results: Sequence[BlockResult],
    tilings: Sequence[Tiling],
    seconds: float,
    notices: Sequence[Notice],
) -> Report:
    """Join the solves' results and the methods' findings."""
    sums: Counter[str] = Counter()
    for result in results:
        sums.update(result.sums)
    found = [_findings(setup, method, sums) for setup in setups for method in setup.methods]
    notices = list(dict.fromkeys([*notices, *(notice for each in found for notice in each.notices)]))
    worst = max(results, key=lambda result: (result.certificate.kind != "bound", result.certificate.value))
    squares = sum(
        result.samples * (result.certificate.value / (worst.certificate.value or 1)) ** 2
        for result in results
    )
    distance = (worst.certificate.value or 1) * math.sqrt(squares / sum(result.samples for result in results))
    energy = sum(math.nan if result.energy is None else result.energy for result in results)
    lam, psfs = _mean([each.lam for each in found]), [each.psf for each in found if each.psf is not None]
    psf, details = stacked(psfs) if psfs else None, {**worst.details, **_details(plan, found, notices)}
    if psf is not None and psf.ndim > psfs[0].ndim:
        details["psf_count"] = len(psf)
    kind = worst.certificate.kind
    if tilings:  # a bound becomes a gap, since it holds only for a tile's own problem
        kind, distance = "gap" if kind == "bound" else kind, max(each.certificate.value for each in results)
        details |= {
            "tiles": sum(map(len, tilings)),
            "tile": min(tiling.side for tiling in tilings),
            "margin": max(max(tiling.halos) for tiling in tilings),
            "certificate_scope": "tile",
        }
    ((method, algorithm, tv), _), *_ = Counter(each.names for each in found).most_common()
    return Report(
        method=method,
        algorithm=algorithm,
        backend="native" if any(result.backend == "native" for result in results) else "numpy",
        tv=tv,
        color=colour,
        boundary=plan.boundary,
        lam=_mean([result.lam for result in results]) if lam is None else lam,
        sigma=_mean([each.sigma for each in found]),
        iterations=max(result.iterations for result in results),
        converged=all(result.converged for result in results),
        energy=energy if math.isfinite(energy) else None,
        seconds=seconds,
        certificate=Certificate(kind, distance),
        details=details,
        chosen=_chosen(plan, colour, found, notices),
        notices=tuple(notice.text for notice in notices),
        psf=psf,
    )


def _findings(setup: ChannelSetup, method: Method, sums: Sums) -> Findings:
    found = method.describe(sums)
    return found if setup.detector is None else replace(found, noise=setup.detector, repeat={})


def _details(plan: Plan, found: Sequence[Findings], notices: Sequence[Notice]) -> dict[str, Any]:
    """Gather the methods' own figures, with a list for whatever differs between the groups."""
    details: dict[str, Any] = {}
    for each in found:
        details |= {key: details.get(key) or value for key, value in each.details.items()}
    by_group: dict[str, list[Any]] = {
        "lambdas": [each.lam for each in found],
        "sigmas": [each.sigma for each in found],
        "methods": [each.names[0] for each in found],
    }
    optional = {
        "mu": _mean([each.mu for each in found]),
        "model": plan.model,
        "noise": [each.noise for each in found if each.noise],
        "notice_codes": list(dict.fromkeys(notice.code for notice in notices)),
    }
    details |= {key: values for key, values in by_group.items() if len(set(values)) > 1}
    return details | {key: value for key, value in optional.items() if value}


def _mean(values: Sequence[float | None]) -> float | None:
    numbers = [value for value in values if value is not None]
    if len(set(numbers)) <= 1:
        return numbers[0] if numbers else None
    return sum(numbers) / len(numbers)


def _chosen(plan: Plan, colour: str, found: Sequence[Findings], notices: Sequence[Notice]) -> dict[str, Any]:
    """Give the options that repeat the run, or none if no fixed numbers would."""
    chosen = dict(found[0].repeat)
    if not chosen or plan.noise.source is not None or any(each.repeat != chosen for each in found):
        return {}
    if "tv" in chosen and len(found) == 3 and colour == "separate":
        chosen["color"] = colour
    return chosen | {name: value for notice in notices if plan.automatic for name, value in notice.repeat}
