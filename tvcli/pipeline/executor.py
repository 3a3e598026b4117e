"""Running frames or tiles on this machine's threads."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from tvcli.driver import SolveOptions
from tvcli.report import Observer

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def map_on_threads(
    work: Callable[[Item, SolveOptions], Answer], items: Iterable[Item], options: SolveOptions, workers: int
) -> Iterator[Answer]:
    """Run `workers` items at a time, sharing the threads of `options`. Yields results as they finish."""
    if workers == 1:
        for item in items:
            options.observer.check_cancelled()
            yield work(item, options)
        return
    from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

    halt, waiting = _Halt(options.observer), iter(items)
    shared = replace(options, threads=max(options.threads // workers, 1), observer=halt)

    def run(item: Item) -> Answer:
        halt.check_cancelled()
        return work(item, shared)

    with ThreadPoolExecutor(workers) as pool:
        try:
            running = {pool.submit(run, item) for item in itertools.islice(waiting, 2 * workers)}
            while running:
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                for future in finished:
                    yield future.result()
                    running |= {pool.submit(run, item) for item in itertools.islice(waiting, 1)}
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
