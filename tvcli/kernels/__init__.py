"""The optional C sweeps. Each replaces a run of NumPy steps, and knows only plain arrays.

A C function takes a tuple of numbers and then contiguous arrays, whose types and lengths it checks.
"""

from __future__ import annotations

import functools
import importlib
from typing import Any


@functools.cache
def compiled(name: str) -> Any:
    """An extension module of this package, or None if the install had no C compiler."""
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except ImportError:
        return None
