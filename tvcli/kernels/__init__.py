"""The optional C sweeps. Each replaces a run of NumPy steps, and knows only plain arrays."""

from __future__ import annotations

import functools
import importlib
from types import ModuleType


@functools.cache
def compiled(name: str) -> ModuleType | None:
    """An extension module of this package, or None if the install had no C compiler."""
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except ImportError:
        return None
