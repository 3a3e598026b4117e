"""Many files in one process, under one budget for threads and memory."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor

from tvcli import pipeline
from tvcli.cli import streaming
from tvcli.cli.progress import BatchBar
from tvcli.cli.request import Request
from tvcli.cli.restore_file import FileResult, restore_file
from tvcli.options.plan import Plan


def restore_files(requests: Sequence[Request], plan: Plan, bar: BatchBar) -> Generator[FileResult]:
    """Restore the files in parallel, and yield their outcomes in order.

    A file that needs some share of the memory takes that share of the threads too. So counting threads
    bounds both, and a file that must run alone has every core.
    """
    budget = max(pipeline.memory_budget(plan) - streaming.process_bytes(plan), 1)
    free, turn = threading.Semaphore(plan.machine.jobs), threading.Lock()

    def run(request: Request) -> FileResult:
        by_memory = math.ceil(plan.machine.jobs * streaming.bytes_needed(request, plan) / budget)
        threads = min(plan.machine.jobs, max(1, plan.machine.jobs // len(requests), by_memory))
        with turn:  # one at a time, so that two large files never each hold half
            for _ in range(threads):
                free.acquire()
        try:
            return restore_file(request, plan.on_machine(jobs=threads), bar)
        finally:
            free.release(threads)
            bar.count_file()

    pool = ThreadPoolExecutor(plan.machine.jobs)
    try:
        yield from pool.map(run, requests)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
