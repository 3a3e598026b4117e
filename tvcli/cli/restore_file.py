"""Reading, restoring and writing one input. Nothing is printed, and arguments and results can be pickled."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tvcli import files, jobs, pipeline
from tvcli.cli import console, outputs, streaming
from tvcli.cli.paths import STREAM, about, open_named
from tvcli.cli.reports.recorder import Recorder
from tvcli.cli.request import Request
from tvcli.core.arrays import Array
from tvcli.core.psf import GivenPsf, is_named
from tvcli.errors import InputError, TvcliError
from tvcli.files.masks import mask_for
from tvcli.files.row_order import aligned
from tvcli.files.to_inputs import make_inputs, psfs_in, with_stated_voxel
from tvcli.options.plan import Plan
from tvcli.records import record
from tvcli.report import Observer, Report

_NOISE_CUT = (
    "noise cut off at 0 adds light, and --dtype float32 --keep-values keeps it in a .tif or .npy file"
)


@record
class FileResult:
    request: Request
    status: int = console.DONE
    failure: TvcliError | None = None
    report: Report | None = None
    warnings: tuple[str, ...] = ()
    piped: bytes | None = None  # a picture for stdout
    shown: int = 0  # how many of the warnings were printed during the run

    @property
    def error(self) -> str | None:
        """The failure as one line that names the files concerned."""
        request = self.request
        if self.failure is None:
            return None
        return about(self.failure, request.input, request.companions, request.written)


class _Missed(Exception):
    """Carries the outcome of a miss under --strict past the streamed outputs, so that they do not appear."""


def restore_file(request: Request, plan: Plan, observer: Observer | None = None) -> FileResult:
    """Read, restore and write. A failure is an outcome too, so that a batch carries on."""
    try:
        return _restore(request, plan, observer or Observer())
    except _Missed as missed:
        return missed.args[0]
    except Exception as failure:
        error = console.explain(failure)
        # A copy has no traceback, which would keep the run's arrays alive.
        return FileResult(request, console.status_of(error), type(error)(error.cause, error.file, error.code))


def _restore(request: Request, plan: Plan, observer: Observer) -> FileResult:
    outputs.check_writable(request.written, request.force)
    image, handling = _read(request, plan)
    layout = pipeline.stated_layout(plan, image.shape, image.layout)
    sinks = {}
    for key, place in request.outputs.items():
        if key not in plan.job_row.outputs:
            continue
        streamed = () if place.name == STREAM else handling.streamed
        sinks[key] = files.prepare_output(
            place.name,
            place.format,
            with_stated_voxel(image, plan, request.psfs),
            layout,
            request.encoding,
            key != "output",
            streamed,
            provenance=request.provenance,
            edit=_edit(request, plan),
        )
    if request.outputs["output"].name == STREAM:  # only now is its format known
        request.encoding.check_quality(sink.result.format for sink in sinks.values())
    companions = request.companions
    notices: list[str] = []
    psfs, handling = _read_psfs(request, plan, image, handling, notices)
    mask: Any = request.mask
    if "mask" in companions:
        mask = mask_for(image, Path(mask), notices, lazy=handling.lazy, max_pixels=request.max_pixels)
    other = request.noise_from and files.read_image(
        open_named(request.noise_from, request.max_pixels), lazy=True
    )
    source, guesses = make_inputs(plan, image, mask, psfs, other or None)
    psf_file = None
    if place_for_psf := request.outputs.get("psf_out"):
        from tvcli.cli import psf_output

        psf_file = psf_output.prepare(place_for_psf, plan, source, sinks["output"].result)
    if place_for_mask := request.outputs.get("mask_out"):
        from tvcli.cli import mask_output

        sinks["mask_out"] = mask_output.prepare(place_for_mask, plan, source, image, handling.streamed)
    with streaming.streamed_outputs(sinks, plan, handling) as opened:
        if place_for_mask:
            mask_output.write(opened["mask_out"], plan, source)
        outcome = _solve_and_save(request, plan, source, opened, handling.held, observer, psf_file)
    assert outcome.report
    report = replace(outcome.report, notices=(*dict.fromkeys(notices), *guesses, *outcome.report.notices))
    return replace(outcome, report=report)


def _read_psfs(
    request: Request, plan: Plan, picture: files.Image, handling: streaming.Handling, notices: list[str]
) -> tuple[list[GivenPsf], streaming.Handling]:
    psfs = []
    for name in request.psfs:
        if is_named(name):
            psfs.append(GivenPsf(name))
            continue
        image = files.open_psf(
            Path(name), request.max_pixels, partial(streaming.reserve_for_psf, plan, handling), notices
        )
        handling = replace(handling, held=handling.held + image.array().nbytes)
        psfs += psfs_in(aligned(image, picture, notices), Path(name).name)
    return psfs, handling


def _edit(request: Request, plan: Plan) -> files.Edit:
    if plan.only_fills:
        return "fill"
    if request.mask or len(plan.job_row.outputs) > 1:
        return "repaint"
    return "copy" if not request.psfs and plan.lam is not None and plan.lam.of(1) == 0 else "filter"


def _read(request: Request, plan: Plan) -> tuple[files.Image, streaming.Handling]:
    """Open and parse the input once, and decide whether to stream it. Its undecoded bytes are freed on return."""
    source = open_named(request.input, request.max_pixels)
    handling = streaming.choose_handling(request, plan, source)
    return files.read_image(source, lazy=handling.lazy), handling


def _solve_and_save(
    request: Request,
    plan: Plan,
    source: pipeline.Inputs,
    sinks: Mapping[str, files.Output],
    held: int,
    observer: Observer,
    psf_file: Callable[[Array], dict[str, bytes]] | None,
) -> FileResult:
    sinks["output"].heir = sinks.get("texture")
    recorder = Recorder(request, sinks["output"], observer)
    keys = plan.job_row.outputs
    report = jobs.restore(plan, source, [sinks.get(key) for key in keys], recorder, held)

    warnings = recorder.warnings
    if not report.converged:
        if request.strict:
            error = InputError(f"{_shortfall(report, plan)}; nothing was written")
            raise _Missed(FileResult(request, console.MISSED, error, report))
        warnings.append(_shortfall(report, plan))
    if len(keys) > 1:
        clipped = [sink for sink in sinks.values() if sink.clipped]
        warnings += [_clipping(sink) for sink in clipped if sink.signed]
        notices = [_clipping(sink) for sink in clipped if not sink.signed]
        if plan.model == "background":
            warnings += [f"{notices.pop()}; {_NOISE_CUT}"] if notices else []
        report = replace(report, notices=(*report.notices, *notices))
    else:
        warnings += sinks["output"].lost_light()
    streamed = [sink for sink in sinks.values() if isinstance(sink, streaming.StreamedOutput)]
    warnings += dict.fromkeys(loss for sink in streamed for loss in sink.losses)
    others = {**recorder.finish(report), **(psf_file(report.psf) if psf_file else {})}
    piped, losses = outputs.save([sink for sink in sinks.values() if sink not in streamed], others)
    return FileResult(
        request, report=report, warnings=(*warnings, *losses), piped=piped, shown=recorder.shown
    )


def _shortfall(report: Report, plan: Plan) -> str:
    if report.iterations >= plan.solver.max_iter:
        way_out = "raise --max-iter or --tol"
    elif plan.solver.time_limit is not None and report.seconds >= plan.solver.time_limit:
        way_out = "raise --time-limit or --tol"
    else:
        way_out = "raise --tol or try another --algorithm"
    return f"the tolerance was not met in {report.iterations} iterations; {way_out}"


def _clipping(output: files.Output) -> str:
    text = f"{output.clipped} samples of {Path(output.name).name} were clipped"
    if output.signed:
        return f"{text}, so the parts do not add up there; --dtype float32 keeps them in a .tif or .npy file"
    return f"{text}; the texture holds the excess" if output.heir else text
