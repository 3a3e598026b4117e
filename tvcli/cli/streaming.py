"""Which of a run's files are held in memory, and which are read and written by window."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tvcli import files, pipeline
from tvcli.cli import interrupts
from tvcli.cli.names import STREAM
from tvcli.cli.outputs import Output
from tvcli.cli.tasks import Task
from tvcli.errors import TvcliError
from tvcli.files.reading import identify
from tvcli.files.source import open_source
from tvcli.layout import Layout, Window, bare_layout
from tvcli.plan import Plan

_MEGABYTE = 1 << 20
_PROCESS, _SCIPY, _ZARR, _DASK = (size * _MEGABYTE for size in (48, 40, 40, 64))
_WORTH_STREAMING = 64 * _MEGABYTE
_CODING = 3  # decoding or encoding a whole picture takes up to this many times its size
_MASK_BYTES = 4  # for each pixel, while a mask is inverted and grown
_PREVIEW_BYTES = 32  # for each sample of the plane that is drawn


@dataclass(frozen=True)
class Handling:
    held: int  # bytes that are not the solvers' to use
    lazy: bool = False  # the input is read by window
    streamed: tuple[str, ...] = ()  # outputs in these formats are written by window


@dataclass(frozen=True)
class _Header:
    format: str
    shape: tuple[int, ...]
    itemsize: int
    layout: Layout  # a guess from the shape

    @property
    def pixels(self) -> int:
        return math.prod(self.shape[: len(self.layout.axes.removesuffix("S"))])

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.itemsize


def _header(name: str, axes: str | None = None) -> _Header | None:
    """A pipe can be read only once, and a bad file will fail soon enough."""
    if name != STREAM and (os.path.isfile(name) or os.path.isdir(name)):
        with suppress(TvcliError, OSError):
            shape, dtype = files.peek(Path(name))
            return _Header(
                identify(open_source(Path(name))), shape, dtype.itemsize, bare_layout(shape, 1.0, axes)
            )
    return None


def process_bytes(plan: Plan, formats: tuple[str | None, ...] = ()) -> int:
    """Python with the libraries that the run loads."""
    plain = plan.job == "denoise" and plan.algorithm == "pdhg"
    return _PROCESS + _SCIPY * (not plain) + _ZARR * ("zarr" in formats) + _DASK * bool(plan.scheduler)


def bytes_needed(task: Task, plan: Plan) -> int:
    """To hold a task's files and solve without tiles, as far as the header tells."""
    header = _header(task.input, plan.axes)
    return 0 if header is None else _untiled_bytes(task, plan, header)


def _untiled_bytes(task: Task, plan: Plan, header: _Header) -> int:
    held, peak = _file_bytes(task, header, Handling(0))
    with suppress(TvcliError):
        held += pipeline.working_bytes(plan, header.shape, header.layout)
    return max(held, peak)


def _file_bytes(task: Task, header: _Header, handling: Handling) -> tuple[int, int]:
    """What the files take while the picture is solved, and at the peak of reading or writing them."""
    itemsize = {"uint8": 1, "uint16": 2, "float32": 4, "float64": 8}.get(
        task.encoding.dtype or "", header.itemsize
    )
    sizes = [0 if handling.lazy else header.bytes]
    for output in task.outputs.values():
        if output.name == STREAM or (output.format or header.format) not in handling.streamed:
            sizes.append(math.prod(header.shape) * itemsize)
    mask = _header(task.companions["mask"]) if "mask" in task.companions else None
    marks = _MASK_BYTES * header.pixels if task.mask and not handling.lazy else 0
    decoded = 0
    if mask and mask.format not in files.WINDOWED_FORMATS:
        marks, decoded = max(marks, mask.pixels), _CODING * mask.bytes
    plane = math.prod(
        side for side, axis in zip(header.shape, header.layout.axes, strict=True) if axis in "YXS"
    )
    held = sum(sizes) + marks
    return held, held + max((_CODING - 1) * max(sizes), decoded, _PREVIEW_BYTES * plane * bool(task.preview))


def choose_handling(task: Task, plan: Plan) -> Handling:
    """From the header alone, so that a file that cannot fit is refused before it is decoded."""
    header = _header(task.input, plan.axes)
    formats = (header.format if header else None, *(output.format for output in task.outputs.values()))
    process = process_bytes(plan, formats)
    if header is None or _over_limit(task, plan, header):
        return Handling(process)  # reading it refuses it
    budget, windowed = pipeline.memory_budget(plan), header.format in files.WINDOWED_FORMATS
    cut = plan.tile or plan.scheduler or process + _untiled_bytes(task, plan, header) > budget
    large = cut and _file_bytes(task, header, Handling(0))[1] > min(_WORTH_STREAMING, budget // 8)
    lazy = windowed and bool(large or plan.scheduler or header.pixels > _limit(task))
    streamed = tuple(files.WINDOWED_FORMATS) if large else ("zarr",) if plan.scheduler else ()
    handling = Handling(0, lazy, () if task.preview else streamed)  # a preview is drawn from the result
    held, peak = _file_bytes(task, header, handling)
    if process + peak > budget:
        whole = peak > _MEGABYTE
        what = "holding its files whole" if whole else "starting up"
        way_out = (
            ", or drop --preview" if task.preview else ", or use .tif, .npy or .zarr files, which stream"
        )
        raise pipeline.short_of_memory(plan, what, process + peak, budget, way_out * whole)
    return replace(handling, held=process + held)


def _limit(task: Task) -> int:
    return task.max_pixels or files.DEFAULT_MAX_PIXELS


def _over_limit(task: Task, plan: Plan, header: _Header) -> bool:
    """The default limit guards against small files that claim to be vast. It spares one that is known to be."""
    if header.pixels <= _limit(task):
        return False
    known = plan.tile or plan.max_memory or plan.scheduler or os.path.getsize(task.input) >= header.pixels
    return not (known and task.max_pixels is None and header.format in files.WINDOWED_FORMATS)


@dataclass(eq=False)
class StreamedOutput(Output):
    """Its result's pixels are a sink on disk. Pickled copies of it may write for it."""

    @property
    def losses(self) -> list[str]:
        return self.result.pixels.warnings  # type: ignore[union-attr]

    def lends(self, window: Window) -> bool:
        sink: Any = self.result.pixels
        readable = not self.signed or getattr(self.source.pixels, "shareable", False)
        return sink.shareable and readable and sink.takes_whole_chunks(window)

    def reachable(self) -> bool:
        stores: list[Any] = [self.result.pixels, *[self.source.pixels] * self.signed]
        return all(store.reachable() for store in stores)

    def __getstate__(self) -> dict[str, Any]:
        """Only a texture or residual looks at the source's pixels."""
        source = self.source if self.signed else replace(self.source, pixels=None)  # type: ignore[arg-type]
        return vars(self) | {"source": source, "_clipped": {}}

    def receipt(self) -> Mapping[str, int]:
        return self._clipped

    def settle(self, receipt: Mapping[str, int]) -> None:
        self._clipped.update(receipt)


@contextmanager
def streamed_outputs(
    outputs: Mapping[str, Output], plan: Plan, handling: Handling
) -> Iterator[dict[str, Output]]:
    """The outputs, with those that stream opened on disk. They appear if the block ends without an exception."""
    with ExitStack() as stack:
        opened = dict(outputs)
        for key, output in outputs.items():
            like, path = output.result, Path(output.name)
            if output.name != STREAM and like.format in handling.streamed:
                chunks = pipeline.output_chunks(plan, like.pixels.shape, like.layout)
                stack.enter_context(interrupts.writing(path))
                sink: Any = stack.enter_context(
                    files.create_picture(path, like, output.depth.dtype, like.format, chunks=chunks)
                )
                opened[key] = StreamedOutput(**vars(replace(output, result=replace(like, pixels=sink))))
        yield opened
