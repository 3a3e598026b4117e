"""How much more memory this process may take."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_UNKNOWN = 4 << 30
_MAPPED_SPARE = 384 << 20  # address space for libraries yet to load, and threads' stacks and heaps
# For each version of control groups: its folder, the limit, the usage, and the cache that can be dropped.
_CGROUPS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory(root: Path = Path("/")) -> int:
    """The least of what the machine has free, its control groups allow, and `ulimit -v` leaves."""
    return max(min(_free(root), *_under_cgroups(root), *_under_ulimit(root), 1 << 62), 0)


def _free(root: Path) -> int:
    with suppress(OSError, ValueError):
        return 1024 * _figure(root / "proc/meminfo", "MemAvailable:")
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return _UNKNOWN


def _under_cgroups(root: Path) -> Iterator[int]:
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in _CGROUPS:
            mount, limit, usage, cache = _CGROUPS[controller]
            own = Path(group.lstrip("/"))
            for folder in (root / "sys/fs/cgroup" / mount / name for name in (own, *own.parents)):
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    yield left + _figure(folder / "memory.stat", cache)


def _under_ulimit(root: Path) -> Iterator[int]:
    with suppress(OSError, ValueError):
        limit = _figure(root / "proc/self/limits", "Max address space")
        yield limit - 1024 * _figure(root / "proc/self/status", "VmSize:") - _MAPPED_SPARE


def _figure(path: Path, name: str) -> int:
    match = re.search(rf"^{name}\s+(\S+)", path.read_text(), re.MULTILINE)
    return int(match[1] if match else "")
