"""Keeping a library's warnings about harmless faults in a file from the user."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()  # the filters are global, and a batch's threads would restore each other's


@contextmanager
def quiet() -> Iterator[None]:
    with _LOCK, warnings.catch_warnings(action="ignore"):
        yield
