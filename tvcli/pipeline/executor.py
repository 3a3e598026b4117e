"""Who solves the pieces: this machine's threads, unless there is a cluster."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

from tvcli.driver import SolveOptions
from tvcli.layout import Sink
from tvcli.pipeline.block import BlockResult
from tvcli.pipeline.tiled.task import TileTask
from tvcli.report import Observer


class Executor(Protocol):
    def solve(
        self, tasks: Iterable[TileTask], sinks: Sequence[Sink | None], options: SolveOptions, workers: int
    ) -> Iterator[list[BlockResult]]:
        """Solve and store the pieces, at most `workers` at a time. Outcomes come as they are finished."""


class ThreadExecutor:
    def solve(
        self, tasks: Iterable[TileTask], sinks: Sequence[Sink | None], options: SolveOptions, workers: int
    ) -> Iterator[list[BlockResult]]:
        halt = _Halt(options.observer)
        shared = replace(options, threads=max(options.threads // workers, 1), observer=halt)

        def solve(task: TileTask) -> list[BlockResult]:
            halt.check_cancelled()
            outputs, outcomes = task.solve(shared)
            task.store(outputs, sinks)
            return outcomes

        return map(solve, tasks) if workers == 1 else _on_threads(solve, iter(tasks), workers, halt)


def _on_threads(
    solve: Callable[[TileTask], list[BlockResult]], tasks: Iterator[TileTask], workers: int, halt: _Halt
) -> Iterator[list[BlockResult]]:
    from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

    with ThreadPoolExecutor(workers) as pool:
        try:
            running = {pool.submit(solve, task) for task in itertools.islice(tasks, 2 * workers)}
            while running:
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                for future in finished:
                    yield future.result()
                    running |= {pool.submit(solve, task) for task in itertools.islice(tasks, 1)}
        finally:
            halt.wanted.set()


class _Halt(Observer):
    """Ends the other threads' solves once one has failed, or the caller has been interrupted."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self.wanted = observer, threading.Event()
        self.every_iteration = observer.every_iteration

    def check_cancelled(self) -> None:
        if self.wanted.is_set():
            raise InterruptedError
        self._observer.check_cancelled()

    def progress(self, progress: Any) -> None:
        self._observer.progress(progress)

    def pieces(self, done: int, total: int) -> None:
        self._observer.pieces(done, total)

    def sharp_enough(self, step: int, residual: float, image: Any) -> bool | None:
        return self._observer.sharp_enough(step, residual, image)
