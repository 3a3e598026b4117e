"""A batch's files on a Dask cluster.

Workers write into a hidden folder, and this process moves each finished result to its name. So a retry or an
interrupt cannot touch an output. A file that the workers cannot see is read here, and sent to them in tiles.
"""

from __future__ import annotations

import operator
import os
import shutil
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from tvcli import files
from tvcli.cli import console, outputs, signals, streaming
from tvcli.cli.progress import BatchBar
from tvcli.cli.request import Request
from tvcli.cli.restore_file import FileResult, restore_file
from tvcli.core.psf import is_named
from tvcli.errors import InputError
from tvcli.files.atomic import OWN_PREFIX, writing_to
from tvcli.options.plan import Plan
from tvcli.pipeline.dask.cluster import connect
from tvcli.report import Observer

Stamps = list[tuple[int, int] | None]


def restore_on_cluster(requests: Sequence[Request], plan: Plan, bar: BatchBar) -> Generator[FileResult]:
    """Restore each file as one task on the cluster, and yield the outcomes in order."""
    assert plan.machine.scheduler is not None
    with connect(plan.machine.scheduler) as cluster, _staging(Path(requests[0].written[0])) as staging:
        budget = streaming.process_bytes(plan, ("zarr",)) + cluster.room
        remote = plan.on_machine(
            scheduler=None, jobs=1, max_memory=min(budget, plan.machine.max_memory or budget)
        )

        def task(index: int) -> Callable[[Observer], FileResult | None]:
            request = requests[index]
            return partial(_restore, _staged(request, staging / str(index)), remote, _stamps(request))

        ready, due = {}, 0
        for index, answer in cluster.map(operator.call, range(len(requests)), task, bar):
            request = requests[index]
            if answer is None:
                ready[index] = restore_file(request, plan, bar)
            elif isinstance(answer, InputError):
                ready[index] = FileResult(request, console.FAILED, answer)
            else:
                ready[index] = _deliver(answer, request)
            shutil.rmtree(staging / str(index), ignore_errors=True)
            bar.count_file()
            while due in ready:
                yield ready.pop(due)
                due += 1


@contextmanager
def _staging(output: Path) -> Iterator[Path]:
    beside = Path(os.path.realpath(output.parent)) / OWN_PREFIX
    with signals.writing(beside):
        with writing_to(output.parent):
            folder = Path(tempfile.mkdtemp(prefix=OWN_PREFIX, dir=beside.parent))
            shutil.copymode(beside.parent, folder)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _staged(request: Request, folder: Path) -> Request:
    """Point the outputs into a hidden folder. Each keeps its base name, by which notices call it."""
    drafts = {name: str(folder / str(index) / Path(name).name) for index, name in enumerate(request.written)}
    for draft in drafts.values():
        Path(draft).parent.mkdir(parents=True)
    companions = {role: os.path.abspath(name) for role, name in request.companions.items()}
    return replace(
        request,
        input=os.path.abspath(request.input),
        outputs={key: replace(place, name=drafts[place.name]) for key, place in request.outputs.items()},
        mask=companions.get("mask", request.mask),
        psfs=tuple(psf if is_named(psf) else os.path.abspath(psf) for psf in request.psfs),
        noise_from=companions.get("noise-from"),
        history=request.history and drafts[request.history],
        preview=request.preview and drafts[request.preview],
        snapshots=request.snapshots and os.path.abspath(request.snapshots),
    )


def _stamps(request: Request) -> Stamps:
    """List the size and modification time of each file that the request reads."""
    stamps: Stamps = []
    for name in request.read:
        file = files.split_member(name)[0]
        status = os.stat(file) if os.access(file, os.R_OK) else None
        stamps.append(status and (status.st_size, status.st_mtime_ns))
    return stamps


def _restore(staged: Request, plan: Plan, stamps: Stamps, observer: Observer) -> FileResult | None:
    """Restore one file on a worker. Return None if the worker does not see the same files."""
    if not os.access(os.path.dirname(staged.written[0]), os.W_OK) or _stamps(staged) != stamps:
        return None
    return restore_file(staged, plan, observer)


def _deliver(outcome: FileResult, request: Request) -> FileResult:
    """Move the drafts to their names, all or none, and report the outcome under the names that the user gave."""
    staged = outcome.request
    drafts = dict(zip(staged.written, request.written, strict=True))
    if failure := outcome.failure:
        given = drafts | dict(zip(staged.read, request.read, strict=True))
        failure.file = failure.file and given.get(failure.file, failure.file)
    else:
        try:
            outputs.check_writable(request.written, request.force)
            with signals.writing(*map(Path, request.written)), ExitStack() as stack:
                for draft, name in drafts.items():
                    temporary = stack.enter_context(files.atomic_output(Path(name)))
                    with writing_to(Path(name)):
                        shutil.move(draft, temporary)
        except InputError as error:
            return FileResult(request, console.FAILED, error)
    return replace(outcome, request=request)
