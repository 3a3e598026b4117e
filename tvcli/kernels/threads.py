"""Sharing one sweep between threads. The C code releases the interpreter lock."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

Part = TypeVar("Part")
_LEAST_SAMPLES = 50_000  # picked: for fewer, waking a thread costs more than it saves


class _Worker:
    """A thread that sleeps between calls. Waking it is much quicker than starting one, and it keeps its core."""

    def __init__(self) -> None:
        self.calls: SimpleQueue[Callable[[], None]] = SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while True:
            self.calls.get()()


_idle: list[_Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # threads do not survive a fork


def in_parallel(work: Callable[[Part], object], parts: Sequence[Part]) -> None:
    """One thread for each part, the caller's included."""
    outcomes: SimpleQueue[BaseException | None] = SimpleQueue()

    def run(part: Part, worker: _Worker | None) -> None:
        failure = None
        try:
            work(part)
        except BaseException as error:
            failure = error
        if worker is not None:
            _idle.append(worker)
        outcomes.put(failure)

    for part in parts[1:]:
        try:
            worker = _idle.pop()
        except IndexError:
            worker = _Worker()
        worker.calls.put(partial(run, part, worker))
    run(parts[0], None)
    for failure in [outcomes.get() for _ in parts]:
        if failure is not None:
            raise failure


def even_ranges(size: int, count: int) -> list[tuple[int, int]]:
    """Cut 0..size into at most `count` nearly equal ranges, none empty."""
    count = max(1, min(count, size))
    return [(size * i // count, size * (i + 1) // count) for i in range(count)]


def bands_of_rows(shape: Sequence[int], threads: int) -> list[tuple[int, int]]:
    """Share the rows of an array between as many of the threads as its size is worth."""
    return even_ranges(shape[-2], min(threads, math.prod(shape) // _LEAST_SAMPLES))
