"""Who solves the pieces: this machine's threads, unless there is a cluster."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

from tvcli.driver import Method
from tvcli.layout import Sink
from tvcli.pipeline.block import Outcome
from tvcli.pipeline.tiled.task import Piece
from tvcli.report import Observer


class Crew(Protocol):
    def solve(
        self, pieces: Iterable[Piece], sinks: Sequence[Sink | None], method: Method, lanes: int
    ) -> Iterator[list[Outcome]]:
        """Solve and store the pieces, at most `lanes` at a time. Outcomes come as they are finished."""


class Threads:
    def solve(
        self, pieces: Iterable[Piece], sinks: Sequence[Sink | None], method: Method, lanes: int
    ) -> Iterator[list[Outcome]]:
        halt = _Halt(method.observer)
        shared = replace(method, threads=max(method.threads // lanes, 1), observer=halt)

        def solve(piece: Piece) -> list[Outcome]:
            halt.pulse()
            outputs, outcomes = piece.solve(shared)
            piece.store(outputs, sinks)
            return outcomes

        return map(solve, pieces) if lanes == 1 else _on_threads(solve, iter(pieces), lanes, halt)


def _on_threads(
    solve: Callable[[Piece], list[Outcome]], pieces: Iterator[Piece], lanes: int, halt: _Halt
) -> Iterator[list[Outcome]]:
    from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

    with ThreadPoolExecutor(lanes) as pool:
        try:
            running = {pool.submit(solve, piece) for piece in itertools.islice(pieces, 2 * lanes)}
            while running:
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                for future in finished:
                    yield future.result()
                    running |= {pool.submit(solve, piece) for piece in itertools.islice(pieces, 1)}
        finally:
            halt.wanted.set()


class _Halt(Observer):
    """Ends the other threads' solves once one has failed, or the caller has been interrupted."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self.wanted = observer, threading.Event()
        self.every_iteration = observer.every_iteration

    def pulse(self) -> None:
        if self.wanted.is_set():
            raise InterruptedError
        self._observer.pulse()

    def progress(self, progress: Any) -> None:
        self._observer.progress(progress)

    def pieces(self, done: int, total: int) -> None:
        self._observer.pieces(done, total)

    def sharp_enough(self, step: int, residual: float, picture: Any) -> bool | None:
        return self._observer.sharp_enough(step, residual, picture)
