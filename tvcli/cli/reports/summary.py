"""What a finished input looks like: a line for people, and a record for programs."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from tvcli import __version__
from tvcli.cli.console import rounded
from tvcli.cli.paths import STREAM, file_wins, label
from tvcli.cli.request import Request
from tvcli.cli.restore_file import FileResult
from tvcli.core.psf import is_named
from tvcli.files.provenance import provenance
from tvcli.options import flag_name
from tvcli.pipeline.masks import is_mask_name
from tvcli.report import Report

_GUIDES = ("strength", "noise_level", "scale")  # of the automatic choice, so a chosen number replaces them
_OF_THE_MACHINE = ("jobs", "scheduler")
_OF_THE_ENCODING = ("dtype", "keep_values", "quality")


def repeating_flags(request: Request, typed: Mapping[str, Any], report: Report | None = None) -> list[str]:
    """What the user typed that shapes the result, with the numbers that tvcli chose in place of the rest."""
    chosen = report.chosen if report else {}
    replaced = ("jobs", *chosen, *(_GUIDES if chosen else ()))
    options = {"psf": request.psfs, "mask": request.mask, **chosen}
    options |= {name: value for name, value in typed.items() if name not in replaced}
    options |= {name: value for name, value in asdict(request.encoding).items() if value}
    return _words(options)


def record_of_run(job: str, typed: Mapping[str, Any], flags: Mapping[str, Any]) -> str:
    """The line that each output carries. It names no file or machine, so a rebuild gives the same bytes."""
    mask = flags.get("mask")
    options = {
        "psf": tuple(psf if is_named(file_wins(psf)) else "FILE" for psf in flags.get("psf", ())),
        "mask": mask and (mask if is_mask_name(mask) else "FILE"),
        **{name: value for name, value in typed.items() if name not in _OF_THE_MACHINE},
        "noise_from": typed.get("noise_from") and "FILE",
        **{name: flags[name] for name in _OF_THE_ENCODING},
    }
    return provenance(job, _words(options))


def _words(options: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag_name(name if value else f"no_{name}"))
        elif isinstance(value, tuple):
            words += [word for each in value for word in (flag_name(name), each)]
        elif value is not None:
            text = repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
            words += [flag_name(name), text]
    return words


def route(request: Request) -> str:
    outputs = ("standard output" if out.name == STREAM else out.name for out in request.outputs.values())
    return f"{label(request.input)} -> {', '.join(outputs)}"


def summary_line(request: Request, report: Report, flags: list[str]) -> str:
    proven = report.certificate.kind == "bound"
    if math.isnan(error := report.certificate.value):
        accuracy = "no error estimate, as the texture is copied"
    else:
        accuracy = f"{'proven within' if proven else 'estimated error'} {rounded(error, 2)}"
    if "tiles" in report.details:
        accuracy += f" per tile ({report.details['tiles']} tiles)"
    iterations = f"{report.iterations} iteration{'s' * (report.iterations != 1)}"
    line = f"{route(request)}: {report.algorithm}, {iterations}, {report.seconds:.2f} s, {accuracy}"
    return f"{line}; repeat with {shlex.join(flags)}" if flags else line


def file_names(request: Request) -> dict[str, Any]:
    return {"input": request.input} | {key: out.name for key, out in request.outputs.items()}


def json_record(outcome: FileResult, flags: list[str]) -> dict[str, Any]:
    report = outcome.report
    record = (
        {"input": outcome.request.input, "error": outcome.error}
        if outcome.error
        else file_names(outcome.request)
    )
    if report is None:
        return record
    return record | {
        "version": __version__,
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
