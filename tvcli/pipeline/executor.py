"""Running a job's heavy steps on this machine's threads."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from tvcli.driver import SolveOptions
from tvcli.layout import Sink
from tvcli.pipeline.block import BlockResult, TileTask, store
from tvcli.pipeline.value_range import range_of_windows
from tvcli.report import Observer


class Executor:
    """Finds ranges, and solves tiles into the sinks. A subclass does both on a cluster."""

    find_range = staticmethod(range_of_windows)

    def __init__(self, sinks: Sequence[Sink | None]) -> None:
        self.sinks = sinks

    def solve(
        self, tasks: Iterable[TileTask], count: int, workers: int, options: SolveOptions
    ) -> Iterator[BlockResult]:
        """Solve `count` tasks, at most `workers` at a time, and yield their results as they finish."""

        def run(task: TileTask, options: SolveOptions) -> list[BlockResult]:
            options.observer.check_cancelled()
            outputs, results = task.solve(options.part(1 / count))
            store(outputs, self.sinks, task.window)
            return results

        if (workers := min(workers, count)) == 1:
            for task in tasks:
                yield from run(task, options)
            return
        from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

        halt, waiting = _Halt(options.observer), iter(tasks)
        shared = replace(options, threads=max(options.threads // workers, 1), observer=halt)
        with ThreadPoolExecutor(workers) as pool:
            try:
                running = {pool.submit(run, task, shared) for task in itertools.islice(waiting, 2 * workers)}
                while running:
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    for future in finished:
                        yield from future.result()
                        running |= {pool.submit(run, task, shared) for task in itertools.islice(waiting, 1)}
            finally:
                halt.wanted.set()


class _Halt(Observer):
    """Ends the other threads' solves once one has failed, or the caller has been interrupted."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self.wanted = observer, threading.Event()

    def check_cancelled(self) -> None:
        if self.wanted.is_set():
            raise InterruptedError
        self._observer.check_cancelled()
