"""Stopping at once without leaving a temporary file.

Python runs signal handlers in the main thread, between instructions. So the work runs in other threads, where
a long library call cannot delay the answer, and the main thread only waits.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

_GRACE_SECONDS = 0.5  # for threads that are writing to finish or to unwind

_stopping = threading.Event()
_changed = threading.Condition()
_destinations: list[Path] = []
_scratch: list[Path] = []


class Cancelled(BaseException):
    """The process is ending. Not an Exception, so that nothing takes it for one file's failure."""


def check_cancelled() -> None:
    if _stopping.is_set():
        raise Cancelled


@contextmanager
def writing(*destinations: Path) -> Iterator[None]:
    """Wrap any block that makes temporary files for these outputs, so that an interrupt can clear them."""
    with _changed:
        check_cancelled()
        _destinations.extend(destinations)
    try:
        yield
    finally:
        with _changed:
            for path in destinations:
                _destinations.remove(path)
            _changed.notify_all()


def scratch_folder() -> Path:
    """A private folder that lasts as long as the process."""
    import tempfile

    _scratch.append(Path(tempfile.mkdtemp(prefix="tvcli-")))
    return _scratch[-1]


def run_and_exit(work: Callable[[], int]) -> NoReturn:
    """Exit with the work's status, or with 128 plus the number of a signal that came first."""
    statuses: list[int] = []
    signals: list[int] = []

    def worker() -> None:
        with suppress(Cancelled):
            statuses.append(work())

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # nohup and background jobs stay immune
            signal.signal(number, lambda received, frame: signals.append(received))
    thread = threading.Thread(target=worker, daemon=True)
    thread.start()
    while thread.is_alive() and not signals:
        thread.join(0.1)
    _clear_up()
    if signals:
        with suppress(OSError):
            os.write(2, b"\r\x1b[K" * os.isatty(2) + b"tvcli: interrupted\n")
    # Leaving this way stops the other threads, and skips a slow teardown. Every write has been flushed.
    os._exit(128 + signals[0] if signals else statuses[0] if statuses else 1)


def _clear_up() -> None:
    with _changed:
        _stopping.set()
        _changed.wait_for(lambda: not _destinations, _GRACE_SECONDS)
        leftovers = _scratch + [path for target in _destinations for path in _temporaries_of(target)]
    for path in leftovers:
        with suppress(OSError):
            if path.is_dir():
                import shutil

                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink()


def _temporaries_of(destination: Path) -> list[Path]:
    """List this process's temporary files for a destination: beside it or, for a pipe, in the system's folder."""
    import tempfile

    from tvcli.files.atomic import OWN_PREFIX

    folders = Path(os.path.realpath(destination)).parent, Path(tempfile.gettempdir())
    return [path for folder in folders for path in folder.glob(f"{OWN_PREFIX}*")]
