"""Reading, restoring and writing one input. Nothing is printed, and arguments and results can be pickled."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tvcli import files, jobs, pipeline
from tvcli.cli import console, outputs, streaming
from tvcli.cli.paths import STREAM, about, open_named, read_input
from tvcli.cli.reports.recorder import Recorder
from tvcli.cli.request import Request
from tvcli.core.psf import GivenPsf, is_named
from tvcli.errors import InputError, TvcliError
from tvcli.files.masks import mask_for
from tvcli.files.row_order import aligned
from tvcli.files.to_inputs import make_inputs, psfs_in, with_stated_voxel
from tvcli.options.plan import Plan
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.masks import lazy_mask
from tvcli.records import record
from tvcli.report import Observer, Report

_NO_SUM = "so the parts do not add up there; --dtype float32 keeps them in a .tif or .npy file"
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
    sinks = _prepare_results(request, plan, image, handling)
    notices: list[str] = []
    psfs, handling = _read_psfs(request, plan, image, handling, notices)
    mask: Any = request.mask
    if "mask" in request.companions:
        mask = mask_for(image, Path(mask), notices, lazy=handling.lazy, max_pixels=request.max_pixels)
    other = read_input(request.noise_from, request.max_pixels, lazy=True) if request.noise_from else None
    source, guesses = make_inputs(plan, image, mask, psfs, other)
    notices = [*dict.fromkeys(notices), *guesses]

    geometry = Geometry.of(image.shape, source.layout, plan.slices)
    if psf_place := request.outputs.get("psf_out"):
        outputs.check_holds_psf(psf_place, len(geometry.spatial) + (len(source.psfs) > 1))
    if mask_place := request.outputs.get("mask_out"):
        mask = lazy_mask(plan, source, geometry)
        shape = tuple(map(geometry.side, mask.covered))
        sinks["mask_out"] = outputs.mask_output(mask_place, mask.covered, shape, image, handling.streamed)

    with streaming.streamed_outputs(sinks, plan, handling) as sinks:
        if mask_place:
            outputs.write_mask(sinks["mask_out"], mask)
        result = sinks["output"]
        result.heir = sinks.get("texture")
        recorder = Recorder(request, result, observer)
        parts = [sinks.get(key) for key in plan.job_row.outputs]
        report = jobs.restore(plan, source, parts, recorder, handling.held)
        missed = [] if report.converged else [_shortfall(report, plan)]
        if missed and request.strict:
            error = InputError(f"{missed[0]}; nothing was written")
            raise _Missed(FileResult(request, console.MISSED, error, report))
        others = recorder.finish(report)
        if psf_place:
            others[psf_place.name] = outputs.psf_file(
                psf_place, report.psf, geometry.spatial, source.voxel, result.result
            )
        streamed = [sink for sink in sinks.values() if isinstance(sink, streaming.StreamedOutput)]
        for sink in streamed:  # before any output is renamed, since this may fail
            sink.finish()
        piped, losses = outputs.save([sink for sink in sinks.values() if sink not in streamed], others)

    lost, clipped = _clipped_parts(plan, sinks.values()) if parts[1:] else (result.lost_light(), [])
    report = replace(report, notices=(*notices, *report.notices, *clipped))
    lost += dict.fromkeys(loss for sink in streamed for loss in sink.losses)
    warnings = (*recorder.warnings, *missed, *lost, *losses)
    return FileResult(request, report=report, warnings=warnings, piped=piped, shown=recorder.shown)


def _prepare_results(
    request: Request, plan: Plan, image: files.Image, handling: streaming.Handling
) -> dict[str, files.Output]:
    layout = pipeline.stated_layout(plan, image.shape, image.layout)
    sinks = {
        key: files.prepare_output(
            place.name,
            place.format,
            with_stated_voxel(image, plan, request.psfs),
            layout,
            request.encoding,
            key != "output",
            () if place.name == STREAM else handling.streamed,
            provenance=request.provenance,
            edit=_edit(request, plan),
        )
        for key, place in request.outputs.items()
        if key in plan.job_row.outputs
    }
    if request.outputs["output"].name == STREAM:  # only now is its format known
        request.encoding.check_quality(sink.result.format for sink in sinks.values())
    return sinks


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


def _shortfall(report: Report, plan: Plan) -> str:
    if report.iterations >= plan.solver.max_iter:
        way_out = "raise --max-iter or --tol"
    elif plan.solver.time_limit is not None and report.seconds >= plan.solver.time_limit:
        way_out = "raise --time-limit or --tol"
    else:
        way_out = "raise --tol or try another --algorithm"
    return f"the tolerance was not met in {report.iterations} iterations; {way_out}"


def _clipped_parts(plan: Plan, parts: Iterable[files.Output]) -> tuple[list[str], list[str]]:
    """Count a decomposition's clipped samples. Return warnings where that matters, and notices elsewhere."""
    warnings, notices = [], []
    for part in (part for part in parts if part.clipped):
        text = f"{part.clipped} samples of {Path(part.name).name} were clipped"
        text += "; the texture holds the excess" * bool(part.heir)
        if part.signed:
            warnings.append(f"{text}, {_NO_SUM}")
        elif plan.model == "background":
            warnings.append(f"{text}; {_NOISE_CUT}")
        else:
            notices.append(text)
    return warnings, notices
