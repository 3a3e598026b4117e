"""What a finished input looks like: a line for people, and a record for programs."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from tvcli.cli.console import rounded
from tvcli.cli.paths import STREAM, label
from tvcli.cli.request import Task
from tvcli.cli.restore_file import Outcome
from tvcli.options import flag_name
from tvcli.report import Report

_GUIDES = ("strength", "noise_level", "scale")  # of the automatic choice, so a chosen number replaces them


def repeating_flags(task: Task, typed: Mapping[str, Any], report: Report | None = None) -> list[str]:
    """What the user typed that shapes the result, with the numbers that tvcli chose in place of the rest."""
    chosen = report.chosen if report else {}
    replaced = ("jobs", *chosen, *(_GUIDES if chosen else ()))
    options = {"psf": task.psf, "mask": task.mask, **chosen}
    options |= {name: value for name, value in typed.items() if name not in replaced}
    options |= {name: value for name, value in asdict(task.encoding).items() if value}
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag_name(name if value else f"no_{name}"))
        elif value is not None:
            text = repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
            words += [flag_name(name), text]
    return words


def route(task: Task) -> str:
    outputs = ("standard output" if out.name == STREAM else out.name for out in task.outputs.values())
    return f"{label(task.input)} -> {', '.join(outputs)}"


def summary_line(task: Task, report: Report, flags: list[str]) -> str:
    proven = report.certificate.kind == "bound"
    accuracy = f"{'proven within' if proven else 'estimated error'} {rounded(report.certificate.value, 2)}"
    if "tiles" in report.details:
        accuracy += f" per tile ({report.details['tiles']} tiles)"
    iterations = f"{report.iterations} iteration{'s' * (report.iterations != 1)}"
    line = f"{route(task)}: {report.algorithm}, {iterations}, {report.seconds:.2f} s, {accuracy}"
    return f"{line}; repeat with {shlex.join(flags)}" if flags else line


def file_names(task: Task) -> dict[str, Any]:
    return {"input": task.input} | {key: out.name for key, out in task.outputs.items()}


def json_record(outcome: Outcome, flags: list[str]) -> dict[str, Any]:
    report = outcome.report
    record = (
        {"input": outcome.task.input, "error": outcome.error} if outcome.error else file_names(outcome.task)
    )
    if report is None:
        return record
    return record | {
        "algorithm": report.algorithm,
        "backend": report.backend,
        "tv": report.tv,
        "color": report.color,
        "boundary": report.boundary,
        "lambda": report.lam,
        "sigma": report.sigma,
        "iterations": report.iterations,
        "converged": report.converged,
        "energy": report.energy,
        "seconds": report.seconds,
        "certificate": asdict(report.certificate),
        "details": report.details,
        "repeat": flags,
        "notices": report.notices,
        "warnings": outcome.warnings,
    }
