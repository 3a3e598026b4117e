"""Sharing one sweep between threads. The C code releases the interpreter lock."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

Part = TypeVar("Part")


def in_parallel(work: Callable[[Part], object], parts: Sequence[Part]) -> None:
    """One thread for each part, the caller's included. No pool: nothing outlives the call, or breaks in a fork."""
    failures: list[BaseException] = []

    def guarded(part: Part) -> None:
        try:
            work(part)
        except BaseException as failure:
            failures.append(failure)

    threads = [threading.Thread(target=guarded, args=(part,), daemon=True) for part in parts[1:]]
    for thread in threads:
        thread.start()
    guarded(parts[0])
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]


def even_ranges(size: int, count: int) -> list[tuple[int, int]]:
    """Cut 0..size into at most `count` nearly equal ranges, none empty."""
    count = max(1, min(count, size))
    return [(size * i // count, size * (i + 1) // count) for i in range(count)]
