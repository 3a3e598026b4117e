"""Which of a run's files are held in memory, and which are read and written by window."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tvcli import files, jobs, pipeline
from tvcli.cli import signals
from tvcli.cli.paths import STREAM, is_stored
from tvcli.cli.request import Request
from tvcli.errors import TvcliError
from tvcli.files import Output
from tvcli.files.reading import identify
from tvcli.layout import Layout, Window, bare_layout
from tvcli.options.plan import Plan
from tvcli.options.values import Amount
from tvcli.records import record

_MEGABYTE = 1 << 20
_PROCESS, _SCIPY, _DASK = (size * _MEGABYTE for size in (48, 40, 64))
_WORTH_STREAMING = 64 * _MEGABYTE
_SAMPLING_BYTES = 700  # for each sample, while the noise is estimated and a weight is chosen
_SAMPLED_PIXELS = 42_000
_MASK_BYTES = 4  # for each pixel, while a mask is inverted and grown
_PREVIEW_BYTES = 32  # for each sample of the plane that is drawn


@record
class Handling:
    """How one request's files are read and written."""

    held: int  # bytes that are not the solvers' to use
    lazy: bool = False  # the input is read by window
    streamed: tuple[str, ...] = ()  # outputs in these formats are written by window


@record
class _Header:
    """What is known of a file before it is decoded."""

    format: str
    shape: tuple[int, ...]
    itemsize: int
    layout: Layout  # a guess from the shape

    def side(self, axis: str) -> int:
        return dict(zip(self.layout.axes, self.shape, strict=True)).get(axis, 1)

    @property
    def pixels(self) -> int:
        return math.prod(self.shape) // self.side("S")

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.itemsize


def _header(source: files.InputFile, axes: str | None = None) -> _Header | None:
    """Read the header. Return None for a pipe, which is in memory already, and for a bad file."""
    if isinstance(source.content, Path):
        with suppress(TvcliError, OSError):
            shape, dtype = files.peek(source)
            return _Header(identify(source), shape, dtype.itemsize, bare_layout(shape, 1.0, axes))
    return None


def _named_header(name: str, axes: str | None = None) -> _Header | None:
    """Read a header by name, without opening a pipe, which can be read only once."""
    if is_stored(name):
        with suppress(TvcliError):
            return _header(files.open_input(Path(name)), axes)
    return None


def process_bytes(plan: Plan, formats: tuple[str | None, ...] = ()) -> int:
    """Estimate the memory of Python and the libraries that the run loads."""
    plain = plan.job == "denoise" and plan.solver.algorithm == "pdhg"
    libraries = sum(files.FORMATS[format].library_megabytes for format in set(formats) if format)
    return _PROCESS + _SCIPY * (not plain) + libraries * _MEGABYTE + _DASK * bool(plan.machine.scheduler)


def bytes_needed(request: Request, plan: Plan) -> int:
    """Estimate, from the headers, the memory to hold a request's files and solve without tiles."""
    header = _named_header(request.input, plan.axes)
    psfs = filter(None, map(_named_header, request.psfs))
    kernel = files.PSF_SAMPLE_BYTES * sum(math.prod(psf.shape) for psf in psfs)
    return kernel + (0 if header is None else _untiled_bytes(request, plan, header))


def reserve_for_psf(plan: Plan, handling: Handling, size: int) -> None:
    """Refuse a PSF file whose reading would not fit beside what the run holds."""
    if handling.held + size > (budget := pipeline.memory_budget(plan)):
        raise pipeline.short_of_memory(
            plan, "reading the PSF", handling.held + size, budget, ", or crop the PSF"
        )


def _untiled_bytes(request: Request, plan: Plan, header: _Header) -> int:
    held, peak = _file_bytes(request, header, Handling(0))
    with suppress(TvcliError):
        held += jobs.working_bytes(plan, header.shape, header.layout)
    return max(held, peak)


def _file_bytes(request: Request, header: _Header, handling: Handling) -> tuple[int, int]:
    """Estimate the files' memory during the solve, and at the peak of reading or writing them."""
    itemsize = (
        header.itemsize
        if request.encoding.dtype in (None, "same")
        else np.dtype(request.encoding.dtype).itemsize
    )
    whole = [] if handling.lazy else [(header.format, header.bytes)]
    for output in request.outputs.values():
        if (format := output.format or header.format) not in handling.streamed or output.name == STREAM:
            whole.append((format, math.prod(header.shape) * itemsize))
    held, marks = (
        sum(size for _, size in whole),
        _MASK_BYTES * header.pixels * bool(request.mask and not handling.lazy),
    )
    mask = _named_header(request.companions["mask"]) if "mask" in request.companions else None
    if mask and mask.format not in files.WINDOWED_FORMATS:
        marks = max(marks, mask.pixels)
        whole.append((mask.format, mask.bytes))
    passing = [size * files.FORMATS[format].coding_cost for format, size in whole]
    if request.preview:
        passing.append(_PREVIEW_BYTES * math.prod(map(header.side, "YXS")))
    return held + marks, held + marks + max(passing, default=0)


def choose_handling(request: Request, plan: Plan, source: files.InputFile) -> Handling:
    """Decide from the header which files to stream, and refuse a job that cannot fit before decoding it."""
    header = _header(source, plan.axes)
    formats = (header.format if header else None, *(output.format for output in request.outputs.values()))
    process = process_bytes(plan, formats)
    if header is None or _over_limit(request, plan, header):
        return Handling(process)  # a pipe, or a file that will be refused when it is read
    budget, windowed = pipeline.memory_budget(plan), header.format in files.WINDOWED_FORMATS
    cut = (
        plan.machine.tile
        or plan.machine.scheduler
        or process + _untiled_bytes(request, plan, header) > budget
    )
    large = cut and _file_bytes(request, header, Handling(0))[1] > min(_WORTH_STREAMING, budget // 8)
    lazy = windowed and bool(large or plan.machine.scheduler or header.pixels > _limit(request))
    streamed = tuple(files.WINDOWED_FORMATS) if large else ("zarr",) if plan.machine.scheduler else ()
    handling = Handling(0, lazy, () if request.preview else streamed)  # a preview is drawn from the result
    held, peak = _file_bytes(request, header, handling)
    if plan.lam is None and not isinstance(plan.sigma, Amount):
        peak = max(peak, held + _SAMPLING_BYTES * header.side("S") * min(header.pixels, _SAMPLED_PIXELS))
    if process + peak > budget:
        if held < _MEGABYTE or (windowed and not large and held < process // 8):
            raise pipeline.short_of_memory(plan, "even starting the job", process + peak, budget)
        way_out = (
            "drop --preview"
            if request.preview
            else "use .tif, .npy, .zarr, .fits, .nii or .mrc files, which stream"
        )
        raise pipeline.short_of_memory(
            plan, "holding its files whole", process + peak, budget, f", or {way_out}"
        )
    return replace(handling, held=process + held)


def _limit(request: Request) -> int:
    return request.max_pixels or files.DEFAULT_MAX_PIXELS


def _over_limit(request: Request, plan: Plan, header: _Header) -> bool:
    """Whether the file has too many pixels. The default limit does not apply to a windowed file known to be large."""
    if header.pixels <= _limit(request):
        return False
    known = (
        plan.machine.tile
        or plan.machine.max_memory
        or plan.machine.scheduler
        or os.path.getsize(files.split_member(request.input)[0]) >= header.pixels
    )
    return not (known and request.max_pixels is None and header.format in files.WINDOWED_FORMATS)


@dataclass(eq=False)
class StreamedOutput(Output):
    """An output that is written to disk by window, by this process or by workers that hold pickled copies."""

    @property
    def losses(self) -> list[str]:
        return self.result.pixels.warnings  # type: ignore[union-attr]

    def finish(self) -> None:
        self.result.pixels.finish()  # type: ignore[union-attr]

    def lends(self, window: Window) -> bool:
        """Whether another process may write this window."""
        sink: Any = self.result.pixels
        readable = not self.signed or getattr(self.source.pixels, "shareable", False)
        return sink.shareable and readable and sink.takes_whole_chunks(window)

    def reachable(self) -> bool:
        stores: list[Any] = [self.result.pixels, *[self.source.pixels] * self.signed]
        return all(store.reachable() for store in stores)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the source's pixels, unless this is a texture or residual, which reads them."""
        source = self.source if self.signed else replace(self.source, pixels=None)  # type: ignore[arg-type]
        return vars(self) | {"source": source, "_clipped": {}}

    def receipt(self) -> Mapping[str, tuple[int, float, float, float]]:
        """A copy's counts of clipped samples, for the original's `accept_receipt`."""
        return self._clipped

    def accept_receipt(self, receipt: Mapping[str, tuple[int, float, float, float]]) -> None:
        self._clipped.update(receipt)


@contextmanager
def streamed_outputs(
    outputs: Mapping[str, Output], plan: Plan, handling: Handling
) -> Iterator[dict[str, Output]]:
    """Open on disk those outputs that stream, and yield all. They appear if the block ends without an exception."""
    with ExitStack() as stack:
        opened = dict(outputs)
        for key, output in outputs.items():
            like, path = output.result, Path(output.name)
            if output.name != STREAM and like.format in handling.streamed:
                chunks = pipeline.output_chunks(plan, like.pixels.shape, like.layout)
                stack.enter_context(signals.writing(path))
                sink: Any = stack.enter_context(
                    files.create_image(path, like, output.depth.dtype, like.format, chunks=chunks)
                )
                opened[key] = StreamedOutput(**vars(replace(output, result=replace(like, pixels=sink))))
        yield opened
