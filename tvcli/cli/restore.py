"""The commands denoise, inpaint, deblur and decompose."""

from __future__ import annotations

import os
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import click
import numpy as np

from tvcli import files
from tvcli.cli import console, outputs, signals
from tvcli.cli.folders import expand_folders
from tvcli.cli.paths import STREAM, is_stored, label, open_named
from tvcli.cli.progress import Bar, BatchBar, Dialogue, SolveBar
from tvcli.cli.reports import summary
from tvcli.cli.request import Request, make_requests
from tvcli.cli.restore_file import FileResult, restore_file
from tvcli.core.arrays import Shape
from tvcli.errors import InputError, TvcliError, UsageError
from tvcli.files.reading import identify
from tvcli.jobs.table import candidates
from tvcli.layout import Layout
from tvcli.options.declarations import flags_of
from tvcli.options.plan import Plan
from tvcli.options.planning import make_plan
from tvcli.pipeline.geometry import Geometry, stated_layout
from tvcli.records import record

_INTERACTIVE = {"algorithm": "affine-scaling", "sigma": "dynamic"}


def restore_inputs(flags: Mapping[str, Any]) -> int:
    context = click.get_current_context()
    job = str(context.command.name)
    typed = _solving_options(job, context.params)
    plan = make_plan(job, typed)
    listing = expand_folders(flags["inputs"], bool(flags["recursive"]), flags["out_dir"])
    requests = make_requests(job, flags, listing, summary.record_of_run(job, typed, flags))
    reporter = _Reporter(plan, typed, bool(flags["json"]), bool(flags["quiet"]))
    for notice in () if reporter.quiet else listing.notices:
        console.say(notice)
    waiting = []
    for request in requests:
        if flags["skip_existing"] and request.is_done():
            reporter.skipped(request)
        else:
            waiting.append(request)
    if flags["dry_run"]:
        statuses = [reporter.planned(request) for request in waiting]
    else:
        if flags["out_dir"]:
            outputs.make_folder(flags["out_dir"])
            for subfolder in {listing.subfolders.get(request.input, "") for request in waiting} - {""}:
                outputs.make_folder(os.path.join(flags["out_dir"], subfolder))
        with closing(_run(waiting, plan, not reporter.quiet)) as outcomes:
            statuses = [reporter.finished(outcome) for outcome in outcomes]
    if len(statuses) > 1 and (failed := sum(status != console.DONE for status in statuses)):
        console.error(f"{failed} of {len(statuses)} inputs failed")
    return console.worst(statuses)


def _solving_options(job: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Pick out the plan's options as typed, and add those that --interactive implies."""
    typed = {name: given[name] for name in flags_of(job) if given[name] is not None}
    if job == "deblur" and not given["mask"] and typed.keys() & {"invert_mask", "grow"}:
        raise UsageError("--invert-mask and --grow change a mask; add --mask or drop them")
    if given.get("interactive"):
        if "lam" in typed or any(typed.get(name, value) != value for name, value in _INTERACTIVE.items()):
            raise UsageError("--interactive means --algorithm affine-scaling --sigma dynamic; drop the other")
        typed |= _INTERACTIVE
    return typed


def _run(requests: Sequence[Request], plan: Plan, show_bar: bool) -> Generator[FileResult]:
    bar: Bar
    if len(requests) > 1:
        from tvcli.cli.batch import restore_files
        from tvcli.cli.dask_batch import restore_on_cluster

        bar, run = (
            BatchBar(plan.job, show_bar, len(requests)),
            restore_on_cluster if plan.machine.scheduler else restore_files,
        )
        with closing(bar), closing(run(requests, plan, bar)) as outcomes:
            for outcome in outcomes:
                yield outcome
                bar.redraw()
    elif requests:
        request, bar = requests[0], SolveBar(label(requests[0].input), show_bar, plan.has_number)
        if request.interactive:
            preview = request.preview or str(signals.scratch_folder() / "preview.png")
            request, plan, bar = replace(request, preview=preview), plan.on_machine(jobs=1), Dialogue(preview)
        with closing(bar):
            outcome = restore_file(request, plan, bar)
        yield outcome


def _checked_frame(request: Request, plan: Plan) -> Shape:
    """Refuse what the names and the header rule out, and return the shape that would be solved at once."""
    for name in request.read:
        if name != STREAM and not os.path.exists(files.split_member(name)[0]):
            raise InputError("there is no such file", name)
    if not is_stored(request.input):
        return 1, 1  # a pipe is left unread, and taken for a plane
    source = open_named(request.input, request.max_pixels)
    dtype, format = files.peek(source)[1], identify(source)
    row = files.FORMATS[format]
    shape: Shape = (1, 1)
    layout = Layout("YX")
    # Only the reader knows the axes, but a photograph need not be decoded to know that it is flat.
    if plan.axes or plan.temporal or row.windowed or row.holds_volumes or format == "dicom":
        image = files.read_image(source, lazy=True)
        shape, layout = image.shape, stated_layout(plan, image.shape, image.layout)
    if request.encoding.dtype not in (None, "same"):
        dtype = np.dtype(request.encoding.dtype)
    for key in request.outputs.keys() & plan.job_row.outputs:
        files.check_holds(request.outputs[key].format or format, shape, dtype, layout)
    return Geometry.of(shape, layout, plan.slices, plan.temporal).frame_shape


@record
class _Reporter:
    """Says what became of each input, and returns the exit status that it earns."""

    plan: Plan
    typed: Mapping[str, Any]
    json: bool
    quiet: bool

    def skipped(self, request: Request) -> None:
        line, newer = f"{summary.route(request)}: skipped, as it exists", request.newer_inputs()
        if newer:
            verb = "are" if newer[1:] else "is"
            console.warn(f"{line}, though {' and '.join(newer)} {verb} newer; delete the output to redo it")
        elif not self.quiet:
            console.say(line)
        if self.json:
            stale = {"newer": newer} if newer else {}
            console.send_json(summary.file_names(request) | {"skipped": True} | stale)

    def planned(self, request: Request) -> int:
        plan = self.plan
        try:
            frame = _checked_frame(request, plan)
        except TvcliError as error:
            return self.finished(FileResult(request, console.status_of(error), error))
        rows = sorted(candidates(plan, frame), key=lambda row: row.is_rare)
        names = list(dict.fromkeys(row.names(plan) for row in rows))
        ways = " or ".join(f"the method {method} ({plan.model or tv} by {by})" for method, by, tv in names)
        decided = ", as the pixels decide" * (len(names) > 1)
        console.say(
            f"{summary.route(request)}: would {plan.job} with {ways}{decided}, {plan.boundary} boundary"
        )
        if self.json:
            facts = [dict(zip(("method", "algorithm", "tv"), each, strict=True)) for each in names]
            others = {"alternatives": facts[1:], "boundary": plan.boundary, "dry_run": True}
            console.send_json(summary.file_names(request) | facts[0] | others)
        return console.DONE

    def finished(self, outcome: FileResult) -> int:
        request, report = outcome.request, outcome.report
        flags = summary.repeating_flags(request, self.typed, report)
        if outcome.piped is not None:
            console.send(outcome.piped)
        if report and not self.quiet:
            for notice in report.notices:
                console.say(f"{label(request.input)}: {notice}")
        for warning in outcome.warnings[outcome.shown :]:
            console.warn(f"{label(request.input)}: {warning}")
        if outcome.error:
            console.error(outcome.error)
        elif report and not self.quiet:
            console.say(summary.summary_line(request, self.plan, report, flags))
        if self.json:
            console.send_json(summary.json_record(outcome, flags))
        return outcome.status
