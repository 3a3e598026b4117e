"""Tiles on a cluster. Workers read and write for themselves where they can; other pixels travel with the task."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tvcli.core.arrays import Array
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.layout import Samples, Sink, Window
from tvcli.pipeline.block import BlockResult, TileTask, store
from tvcli.pipeline.channels import Channel
from tvcli.pipeline.dask.cluster import Cluster
from tvcli.pipeline.executor import Executor
from tvcli.pipeline.value_range import ValueRange, range_of_windows
from tvcli.records import record
from tvcli.report import NO_SHARE, Observer

_WINDOWS_A_TASK = 4  # picked: windows that one task scans for the range


@runtime_checkable
class SharedSink(Sink, Protocol):
    """A sink that other processes may fill, through pickled copies."""

    def lends(self, window: Window) -> bool:
        """Tell whether a copy can safely write this window."""

    def reachable(self) -> bool: ...

    def receipt(self) -> Any:
        """Summarise what a copy wrote, for the original's `accept_receipt`."""

    def accept_receipt(self, receipt: Any) -> None: ...


_Submission = tuple[TileTask, SolveOptions, Sequence[SharedSink | None] | None]


class DaskExecutor(Executor):
    def __init__(self, cluster: Cluster, sinks: Sequence[Sink | None]) -> None:
        super().__init__(sinks)
        self._cluster = cluster
        self._trusts_storage = True  # until a worker does not find the input

    def _shares(self, samples: Samples | None) -> bool:
        return samples is None or (self._trusts_storage and getattr(samples, "shareable", False))

    def _portable(self, samples: Samples, windows: Sequence[Window]) -> Samples:
        return samples if self._shares(samples) else _Excerpt.of(samples, windows)

    def solve(
        self, tasks: Iterable[TileTask], count: int, workers: int, options: SolveOptions
    ) -> Iterator[BlockResult]:
        sinks = self.sinks
        portable = replace(options, observer=Observer(), threads=1, watched=False, share=NO_SHARE)

        def pack(task: TileTask) -> _Submission:
            channel = task.setup.channel
            windows = [channel.geometry.window(task.frame, part) for part, _ in task.tile.parts()]
            samples = self._portable(channel.samples, windows)
            mask = None if channel.mask is None else self._portable(channel.mask, windows)
            setup = replace(task.setup, channel=replace(channel, samples=samples, mask=mask))
            lent = _writable_sinks(sinks, task.window) if task.writes else None
            return replace(task, setup=setup), portable, lent

        while tasks:
            unread = []
            for task, answer in self._cluster.map(_solve, tasks, pack, options.observer, workers):
                if isinstance(answer, InputError):
                    raise InputError(f"a tile could not be solved: {answer}")
                if answer is None:
                    self._trusts_storage = False
                    unread.append(task)
                    continue
                store(answer.outputs, sinks, task.window)
                options.share.part(1 / count).reach(1)
                for sink, receipt in zip(sinks, answer.receipts, strict=False):
                    if isinstance(sink, SharedSink):
                        sink.accept_receipt(receipt)
                yield from answer.results
            tasks = unread

    def find_range(self, channel: Channel, windows: Sequence[Window], observer: Observer) -> ValueRange:
        """Run `range_of_windows`, on the workers if they can read the image."""
        if not (self._shares(channel.samples) and self._shares(channel.mask)):
            return range_of_windows(channel, windows, observer)

        def pack(start: int) -> tuple[Channel, Sequence[Window]]:
            return channel, windows[start : start + _WINDOWS_A_TASK]

        starts = range(0, len(windows), _WINDOWS_A_TASK)
        found = {
            start: answer if isinstance(answer, ValueRange) else range_of_windows(*pack(start), observer)
            for start, answer in self._cluster.map(_find_range, starts, pack, observer)
        }
        return ValueRange.joined([found[start] for start in starts])  # in order, since joining subsamples


def _writable_sinks(sinks: Sequence[Sink | None], window: Window) -> list[SharedSink | None] | None:
    """Give the sinks if a worker can write this window to all of them. None sends the pixels back."""
    lent = [sink if isinstance(sink, SharedSink) and sink.lends(window) else None for sink in sinks]
    return lent if lent.count(None) == list(sinks).count(None) else None


@record
class _Excerpt:
    """Stands in for an array of which only some windows will be read."""

    shape: tuple[int, ...]
    dtype: Any
    windows: Mapping[str, Array]

    @staticmethod
    def of(whole: Any, windows: Sequence[Window]) -> _Excerpt:
        return _Excerpt(
            whole.shape, whole.dtype, {repr(part): np.ascontiguousarray(whole[part]) for part in windows}
        )

    def __getitem__(self, window: Window, /) -> Array:
        return self.windows[repr(window)]


@record
class _Answer:
    results: list[BlockResult]
    outputs: Sequence[Array] = ()
    receipts: Sequence[Any] = ()


def _reachable(*things: Any) -> bool:
    return all(thing.reachable() for thing in things if hasattr(thing, "reachable"))


def _solve(submission: _Submission, observer: Observer) -> _Answer | None:
    task, options, sinks = submission
    if not _reachable(task.setup.channel.samples, task.setup.channel.mask):
        return None
    outputs, results = task.solve(replace(options, observer=observer))
    if sinks is None or not _reachable(*sinks):
        return _Answer(results, outputs)
    store(outputs, sinks, task.window)
    return _Answer(results, receipts=[sink and sink.receipt() for sink in sinks])


def _find_range(question: tuple[Channel, Sequence[Window]], observer: Observer) -> ValueRange | None:
    channel, windows = question
    return range_of_windows(channel, windows, observer) if _reachable(channel.samples, channel.mask) else None
