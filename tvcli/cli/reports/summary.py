"""What a finished input looks like: a line for people, and a record for programs."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from tvcli import __version__
from tvcli.cli import paths
from tvcli.cli.console import rounded
from tvcli.cli.flags import as_words
from tvcli.cli.paths import file_wins
from tvcli.cli.request import Request
from tvcli.cli.restore_file import FileResult
from tvcli.core.psf import is_named, size_text
from tvcli.files.provenance import provenance
from tvcli.kernels import sweep
from tvcli.options.plan import Plan
from tvcli.pipeline.masks import is_mask_name
from tvcli.report import Report

_GUIDES = ("strength", "noise_level", "scale")  # of the automatic choice, so a chosen number replaces them
_METHODS = {
    "tv": "total variation",
    "steered": "steered total variation",
    "collaborative": "collaborative filtering",
    "plug-and-play": "Wiener steps and collaborative filtering",
    "fluorescence": "the fluorescence model",
}
_OF_THE_MACHINE = ("jobs", "scheduler")
_OF_THE_ENCODING = ("dtype", "keep_values", "quality")


def repeating_flags(request: Request, typed: Mapping[str, Any], report: Report | None = None) -> list[str]:
    """List the flags that repeat the run: those typed, with tvcli's chosen numbers in place of their guides."""
    chosen = report.chosen if report else {}
    replaced = ("jobs", *chosen, *(_GUIDES if chosen else ()))
    options = {"psf": request.psfs, "mask": request.mask, **chosen}
    options |= {name: value for name, value in typed.items() if name not in replaced}
    options |= {name: value for name, value in asdict(request.encoding).items() if value}
    return as_words(options)


def record_of_run(job: str, typed: Mapping[str, Any], flags: Mapping[str, Any]) -> str:
    """Word the line that each output carries. It names no file or machine, so a rebuild gives the same bytes."""
    mask = flags.get("mask")
    options = {
        "psf": tuple(psf if is_named(file_wins(psf)) else "FILE" for psf in flags.get("psf", ())),
        "mask": mask and (mask if is_mask_name(mask) else "FILE"),
        **{name: value for name, value in typed.items() if name not in _OF_THE_MACHINE},
        "noise_from": typed.get("noise_from") and "FILE",
        **{name: flags[name] for name in _OF_THE_ENCODING},
    }
    return provenance(job, as_words(options))


def route(request: Request) -> str:
    return paths.route(request.input, (out.name for out in request.outputs.values()))


def _finding(plan: Plan, report: Report) -> str:
    """Say what a run with no number found, and what it did."""
    details, by = report.details, _METHODS.get(report.method, report.method)
    if "mask-empty" in details.get("notice_codes", ()) and plan.only_fills:
        return "copied it, as the mask marks nothing"
    if plan.only_fills:
        return "filled the holes with texture" if plan.fill == "texture" else "filled the holes smoothly"
    if "artefact" in details:
        return details["artefact"]["description"]
    if plan.model is not None:
        return f"split off the texture by the {plan.model} model"
    if report.psf is not None and report.psf.size == 1:
        return "found no blur, and left it as it is"
    if not report.lam:
        return "found nothing to remove"
    if plan.noise.row.robust:
        found = "took the noise for impulses"
    elif any(noise["law"] == "jpeg" for noise in details.get("noise", ())):
        found = "found JPEG artefacts"
    elif report.sigma:
        verb = "found noise of" if plan.noise.level is None else "took the noise to be"
        found = f"{verb} about {rounded(report.sigma, 2)}"
    else:
        found = "found noise"
    if report.psf is not None:
        light = " in linear light" * bool(details.get("linear"))
        count = details.get("psf_count")
        psfs = f"{count} PSFs of up to" if count else "a PSF of"
        return (
            f"{found}, and deblurred{light} with {psfs} {size_text(report.psf.shape[bool(count) :])} by {by}"
        )
    if "removed" in details:
        return f"{found}, and took out {rounded(details['removed'], 2)} by {by}"
    return f"{found}, and denoised by {by} while filling the holes"


def _accuracy(plan: Plan, report: Report) -> str:
    """Say how near the solver came. Only a bound on a problem that the user stated is called a proof."""
    stated = report.method == "tv" and not isinstance(plan.sigma, str)
    tiles = report.details.get("tiles")
    if math.isnan(error := report.certificate.value):
        return "no error estimate, as the texture is copied"
    if report.method == "collaborative":  # its certificate covers only a small last step
        return "no error estimate for the collaborative filter"
    words = "proven within" if stated and report.certificate.kind == "bound" else "estimated error"
    scope = f" per tile ({tiles} tiles)" if tiles else ""
    if plan.keep_flux or plan.keep_grain:
        scope += f" before the {'flux' if plan.keep_flux else 'grain'} was put back"
    return f"{words} {rounded(error, 2)}{scope}"


def summary_line(request: Request, plan: Plan, report: Report, flags: list[str]) -> str:
    """Write the one line about a finished input. The solver's figures appear only where a number was given."""
    time = f"{report.seconds:.2f} s"
    if plan.solver.backend != "numpy" and not sweep.available():
        time += " without the C kernels, which are not installed"
    if plan.has_number:
        iterations = f"{report.iterations} iteration{'s' * (report.iterations != 1)}"
        line = f"{report.algorithm}, {iterations}, {time}, {_accuracy(plan, report)}"
    else:
        line = f"{_finding(plan, report)}; {time}"
    repeats = flags and (plan.has_number or report.chosen)
    return f"{route(request)}: {line}" + f"; repeat with {shlex.join(flags)}" * bool(repeats)


def file_names(request: Request) -> dict[str, Any]:
    return {"input": request.input} | {key: out.name for key, out in request.outputs.items()}


def json_record(outcome: FileResult, flags: list[str]) -> dict[str, Any]:
    report = outcome.report
    record: dict[str, Any] = (
        {"input": outcome.request.input, "error": outcome.error}
        if outcome.error
        else file_names(outcome.request)
    )
    if report is None:
        return record
    # The keys are the report's fields, but the chosen options appear as flags, and the PSF is left to --psf-out.
    record["version"] = __version__
    for name, value in vars(report).items():
        if name not in ("chosen", "notices", "psf"):
            record["lambda" if name == "lam" else name] = value
    record["certificate"] = asdict(report.certificate)
    return record | {"repeat": flags, "notices": report.notices, "warnings": outcome.warnings}
