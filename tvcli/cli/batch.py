"""Many files in one process, under one budget for threads and memory."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tvcli import files, pipeline
from tvcli.cli.names import STREAM
from tvcli.cli.progress import BatchBar
from tvcli.cli.tasks import Task
from tvcli.cli.work import Outcome, restore_file
from tvcli.errors import TvcliError
from tvcli.layout import bare_layout
from tvcli.plan import Plan


def restore_files(tasks: Sequence[Task], plan: Plan, bar: BatchBar) -> Generator[Outcome]:
    """Outcomes in the order of the tasks.

    A file that needs some share of the memory takes that share of the threads too. So counting threads
    bounds both, and a file that must run alone has every core.
    """
    budget = plan.max_memory or _memory() // 2
    free, turn = threading.Semaphore(plan.jobs), threading.Lock()

    def run(task: Task) -> Outcome:
        by_memory = math.ceil(plan.jobs * _bytes_needed(task, plan) / budget)
        threads = min(plan.jobs, max(1, plan.jobs // len(tasks), by_memory))
        with turn:  # one at a time, so that two large files never each hold half
            for _ in range(threads):
                free.acquire()
        try:
            return restore_file(task, replace(plan, jobs=threads), bar)
        finally:
            free.release(threads)
            bar.advance()

    pool = ThreadPoolExecutor(plan.jobs)
    try:
        yield from pool.map(run, tasks)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _bytes_needed(task: Task, plan: Plan) -> int:
    """From the header alone. A pipe can be read only once, and a bad file will fail soon enough."""
    if task.input == STREAM or not (os.path.isfile(task.input) or os.path.isdir(task.input)):
        return 0
    try:
        shape, dtype = files.peek(Path(task.input))
        working = pipeline.working_bytes(plan, shape, bare_layout(shape, 1.0, plan.axes))
    except TvcliError:
        return 0
    stored = 8 if task.encoding.dtype else dtype.itemsize
    return working + math.prod(shape) * (dtype.itemsize + 2 * stored * len(task.outputs))


def _memory() -> int:
    """The machine's memory, or its container's limit."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=4 << 30)
