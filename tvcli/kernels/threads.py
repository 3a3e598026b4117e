"""Sharing one sweep between threads. The C code releases the interpreter lock."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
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


_idle: deque[_Worker] = deque()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # threads do not survive a fork


def in_parallel(work: Callable[[Part], object], parts: Sequence[Part], threads: int) -> None:
    """Do the work for each part. The threads, the caller's included, take the next part as they come free."""
    waiting, outcomes = deque(parts), SimpleQueue[BaseException | None]()

    def run(worker: _Worker | None) -> None:
        failure = None
        try:
            while part := _take(waiting):
                work(*part)
        except BaseException as error:
            failure = error
            waiting.clear()
        if worker is not None:
            _idle.append(worker)
        outcomes.put(failure)

    others = max(min(threads, len(parts)) - 1, 0)
    for _ in range(others):
        (worker,) = _take(_idle) or [_Worker()]
        worker.calls.put(partial(run, worker))
    run(None)
    for failure in [outcomes.get() for _ in range(others + 1)]:
        if failure is not None:
            raise failure


def in_turns(work: Callable[[Part], object], bands: Sequence[Part], threads: int) -> None:
    """Do the even bands and then the odd ones, since neighbours add to the same samples."""
    for turn in (bands[::2], bands[1::2]):
        in_parallel(work, turn, threads)


def _take(shared: deque[Part]) -> list[Part]:
    """Take the first item, if another thread has not emptied the queue."""
    try:
        return [shared.popleft()]
    except IndexError:
        return []


def even_ranges(size: int, count: int) -> list[tuple[int, int]]:
    """Cut 0..size into at most `count` nearly equal ranges, none empty."""
    count = max(1, min(count, size))
    return [(size * i // count, size * (i + 1) // count) for i in range(count)]


def bands_of_rows(shape: Sequence[int], threads: int) -> list[tuple[int, int]]:
    """Share the rows of an array between as many of the threads as its size is worth."""
    return even_ranges(shape[-2], min(threads, math.prod(shape) // _LEAST_SAMPLES))
