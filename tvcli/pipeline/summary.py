"""One report from the results of many solves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tvcli.options.plan import Plan
from tvcli.pipeline.block import BlockResult
from tvcli.pipeline.tiled.grid import Tiling
from tvcli.report import Certificate, Report


def summarise(
    plan: Plan,
    colour: str,
    results: Sequence[BlockResult],
    resolved: Sequence[dict[str, Any]],
    seconds: float,
    notices: Sequence[str],
) -> Report:
    """`resolved` has each channel's and group's lam, mu and sigma, in the file's units."""
    worst = max(results, key=lambda result: (result.certificate.kind != "bound", result.certificate.value))
    squares = sum(
        result.samples * (result.certificate.value / (worst.certificate.value or 1)) ** 2
        for result in results
    )
    distance = (worst.certificate.value or 1) * math.sqrt(squares / sum(result.samples for result in results))
    energies = [result.energy for result in results if result.energy is not None]
    energy = sum(energies) if len(energies) == len(results) else math.nan
    details = dict(worst.details)
    for name, key in (("lam", "lambdas"), ("sigma", "sigmas")):
        if len({numbers[name] for numbers in resolved}) > 1:
            details[key] = [numbers[name] for numbers in resolved]
    if resolved[0]["mu"] is not None:
        details["mu"] = _mean([numbers["mu"] for numbers in resolved])
    if plan.model is not None:
        details["model"] = plan.model
    if noises := [numbers["noise"] for numbers in resolved if numbers["noise"]]:
        details["noise"] = noises
    counts = {
        key: sum(result.details.get(key, 0) for result in results) for key in ("hot_pixels", "despiked")
    }
    details |= {key: count for key, count in counts.items() if count}
    if plan.despike:
        notices = [*notices, f"{counts['despiked'] or 'no'} hot or dead samples were filled"]
    elif counts["hot_pixels"]:
        notices = [
            *notices,
            f"{counts['hot_pixels']} lone samples look like hot or dead pixels, and were kept; --despike fills them",
        ]
    lam = _mean([numbers["lam"] for numbers in resolved])
    return Report(
        algorithm=plan.solver.algorithm,
        backend="native" if any(result.backend == "native" for result in results) else "numpy",
        tv=plan.tv,
        color=colour,
        boundary=plan.boundary,
        lam=_mean([result.lam for result in results]) if lam is None else lam,
        sigma=_mean([numbers["sigma"] for numbers in resolved]),
        iterations=max(result.iterations for result in results),
        converged=all(result.converged for result in results),
        energy=energy if math.isfinite(energy) else None,
        seconds=seconds,
        certificate=Certificate(worst.certificate.kind, distance),
        details=details,
        chosen={} if plan.noise.source is not None else _chosen(plan, colour, resolved),
        notices=tuple(notices),
    )


def for_tiles(report: Report, results: Sequence[BlockResult], tilings: Sequence[Tiling]) -> Report:
    """A tile's certificate is about its own problem, so the worst of them proves nothing about the picture."""
    kind, worst = report.certificate.kind, max(result.certificate.value for result in results)
    details = {
        **report.details,
        "tiles": sum(map(len, tilings)),
        "tile": min(tiling.side for tiling in tilings),
        "margin": max(max(tiling.halos) for tiling in tilings),
        "certificate_scope": "tile",
    }
    return replace(
        report, certificate=Certificate("gap" if kind == "bound" else kind, worst), details=details
    )


def _mean(values: Sequence[float | None]) -> float | None:
    numbers = [value for value in values if value is not None]
    if len(set(numbers)) <= 1:
        return numbers[0] if numbers else None
    return sum(numbers) / len(numbers)


def _chosen(plan: Plan, colour: str, resolved: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Nothing, if a few numbers cannot say what was chosen: the same command then repeats the run."""
    numbers = resolved[0]
    if (
        not numbers["repeatable"]
        or any(other != numbers for other in resolved)
        or plan.lam is not None
        or plan.mu is not None
    ):
        return {}
    if plan.sigma is not None:
        return {"sigma": numbers["sigma"]} if isinstance(plan.sigma, str) else {}
    if plan.model is not None:
        return {
            "model": plan.model,
            **{name: numbers[name] for name in ("lam", "mu") if numbers[name] is not None},
        }
    return {
        "tv": plan.tv,
        **({"color": colour} if len(resolved) == 3 and colour == "separate" else {}),
        **({"sigma": 0} if numbers["lam"] is None else {"lam": numbers["lam"]}),
    }
