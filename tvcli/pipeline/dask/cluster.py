"""Work on a Dask cluster. Its scheduler places the tasks, and runs a lost worker's tasks again."""

from __future__ import annotations

import queue
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import tvcli
from tvcli.errors import InputError, UsageError
from tvcli.report import Observer

Item = TypeVar("Item")

# These were picked.
_CONNECT_SECONDS = 5
_NO_WORKER_SECONDS = 120  # a cluster that grows on demand starts with none
_POLL_SECONDS = 0.1  # between the client's checks for cancellation
_CENSUS_SECONDS = 2  # between counts of the workers
_WANTED_SECONDS = 1  # between a task's checks for cancellation
_SHARE_OF_WORKER = 0.5  # Dask starts to spill at 60% of a worker's limit, and pauses it at 80%
_UNSTATED_ROOM = 2 << 30  # bytes for a task, if no worker has a memory limit
_SAME_INSTALL = "install the same tvcli[cluster] for the scheduler and every worker"


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install it with: pip install 'tvcli[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, name="tvcli")
    except (OSError, TimeoutError):
        raise InputError(
            f"no Dask scheduler answers at {address}; check the address, or start one with `dask scheduler`"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"--scheduler {address} cannot be used ({error}); give tcp://HOST:PORT") from None
    try:
        with warnings.catch_warnings():
            # A task carries its own pixels. Scattered ones would be lost with their worker.
            warnings.filterwarnings("ignore", message="Sending large graph")
            yield Cluster(address, client)
    finally:
        client.close()  # which cancels whatever is left


class Cluster:
    def __init__(self, address: str, client: Any) -> None:
        self._address, self._client = address, client

    def _workers(self) -> list[dict[str, Any]]:
        try:
            return list(self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"].values())
        except (OSError, AttributeError, RuntimeError):  # `client.scheduler` is None once it is lost
            raise self._lost() from None

    def _lost(self) -> InputError:
        return InputError(f"the scheduler at {self._address} was lost; start it, and run again")

    @property
    def room(self) -> int:
        """Bytes for one task, on the worker that has the least for each of its threads."""
        rooms = [
            _SHARE_OF_WORKER * w["memory_limit"] / w["nthreads"] for w in self._workers() if w["memory_limit"]
        ]
        return int(min(rooms, default=_UNSTATED_ROOM))

    def map(
        self,
        work: Callable[..., Any],
        items: Iterable[Item],
        pack: Callable[[Item], Any],
        observer: Observer,
        most: int = 1 << 30,
    ) -> Iterator[tuple[Item, Any]]:
        """Yield each item with `work(pack(item), observer)` as it finishes, or an InputError if it killed workers.

        Only enough are under way to keep the workers busy, and never more than `most`.
        """
        waiting, running = iter(items), dict[Any, Item]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        counted, staffed, threads = -float("inf"), time.monotonic(), 0
        try:
            while True:
                observer.check_cancelled()
                if (now := time.monotonic()) > counted + _CENSUS_SECONDS:
                    counted, threads = now, sum(worker["nthreads"] for worker in self._workers())
                    staffed = now if threads else staffed
                    if now > staffed + _NO_WORKER_SECONDS:
                        raise InputError(f"{self._address} has no workers; start some with `dask worker`")
                while len(running) < min(most, 2 * threads + 2) and (item := next(waiting, None)) is not None:
                    # A partial hides the arguments from Dask, which would rebuild lists, tuples and dataclasses.
                    task = partial(work, pack(item))
                    future = self._client.submit(_on_worker, tvcli.__version__, task, pure=False)
                    future.add_done_callback(finished.put)
                    running[future] = item
                if not running:
                    return
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                result = self._result(future)
                future.release()
                yield running.pop(future), result
        finally:
            for future in running:
                future.release()

    def _result(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return InputError("every worker that took it on died; give them more memory, or a smaller --tile")
        except CancelledError:
            raise self._lost() from None
        except (ImportError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "deserializ" not in str(error):
                raise
            raise InputError(f"the cluster could not load the work; {_SAME_INSTALL}") from None


def _on_worker(version: str, task: Callable[[Observer], Any]) -> Any:
    if version != tvcli.__version__:
        raise InputError(f"a worker has tvcli {tvcli.__version__}, not {version}; {_SAME_INSTALL}")
    return task(_WhileWanted())


class _WhileWanted(Observer):
    """Cancels a task that the scheduler has dropped. It polls, since Dask cannot stop a running task."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self._address, self._key = worker.address, worker.get_current_task()
        self._due = time.monotonic() + _WANTED_SECONDS

    def check_cancelled(self) -> None:
        from distributed import get_client

        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _WANTED_SECONDS
            if self._key not in get_client().processing([self._address]).get(self._address, ()):
                raise InterruptedError
