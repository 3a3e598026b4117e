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
from tvcli.core.psf import is_named, size_text
from tvcli.files.provenance import provenance
from tvcli.kernels import sweep
from tvcli.options.declarations import flag_name
from tvcli.options.plan import Plan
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


def _finding(plan: Plan, report: Report) -> str:
    """What a run with no number found, and what it did about it."""
    if plan.job_row.needs_mask and report.lam is None:
        return "filled the holes with texture" if plan.fill == "texture" else "filled the holes smoothly"
    if plan.model is not None:
        return f"split off the texture by the {plan.model} model"
    if plan.noise.row.robust:
        found = "took the noise for impulses"
    elif plan.noise.level is not None:
        found = f"took the noise to be {rounded(report.sigma or 0)}"
    elif report.sigma == 0 or not report.lam:
        return "found nothing to remove"
    else:
        level = f" of {rounded(report.sigma)}" if report.sigma else ""
        # A doubt follows the semicolon, and has a notice of its own.
        kinds = {noise["description"].partition(";")[0] for noise in report.details.get("noise", ())}
        found = f"found noise{level}" + (f" [{kinds.pop()}]" if len(kinds) == 1 else "")
    if report.psf is not None:
        return f"{found}, and deblurred with a PSF of {size_text(report.psf.shape)}"
    return f"{found}, and removed it" + " around the filled holes" * plan.job_row.needs_mask


def summary_line(request: Request, plan: Plan, report: Report, flags: list[str]) -> str:
    proven = report.certificate.kind == "bound"
    if math.isnan(error := report.certificate.value):
        accuracy = "no error estimate, as the texture is copied"
    else:
        accuracy = f"{'proven within' if proven else 'estimated error'} {rounded(error, 2)}"
    if "tiles" in report.details:
        accuracy += f" per tile ({report.details['tiles']} tiles)"
    iterations = f"{report.iterations} iteration{'s' * (report.iterations != 1)}"
    if report.details.get("stopped_early"):
        iterations += " until it settled"
    lead = "" if plan.has_number else f"{_finding(plan, report)}; "
    slow = " without the C kernels, which are not installed" * (
        plan.solver.backend != "numpy" and not sweep.available()
    )
    line = (
        f"{route(request)}: {lead}{report.algorithm}{slow}, {iterations}, {report.seconds:.2f} s, {accuracy}"
    )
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
