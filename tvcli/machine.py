"""How many cores this process may use, and how much more memory it may take."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MAPPED_SPARE = 384 << 20  # address space for libraries yet to load, and threads' stacks and heaps
# Under each version of control groups: the controller, its limit, the usage, and the prefix in memory.stat.
_MEMORY_LIMITS = (
    ("", "memory.max", "memory.current", ""),
    ("", "memory.high", "memory.current", ""),  # above it the process is throttled
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_CPU_QUOTAS = ("", ("cpu.max",)), ("cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that the process may run on, or fewer under a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for controller, names in _CPU_QUOTAS:
        for folder in _control_groups(root, controller):
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


def available_memory(root: Path = Path("/")) -> int:
    """The least of what the machine has free, its control groups allow, and `ulimit -v` leaves."""
    return max(min([_free(root), *_under_control_groups(root), *_under_ulimit(root)]), 0)


def _free(root: Path) -> int:
    with suppress(OSError, ValueError):
        return 1024 * _figure(root / "proc/meminfo", "MemAvailable:")
    with suppress(ImportError):  # it is required everywhere but on Linux
        import psutil

        return psutil.virtual_memory().available
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it. Version 2 has one nameless controller."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controller / name for name in (own, *own.parents))


def _under_control_groups(root: Path) -> Iterator[int]:
    for controller, limit, usage, prefix in _MEMORY_LIMITS:
        for folder in _control_groups(root, controller):
            with suppress(OSError, ValueError):
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                # The kernel drops cached files, recently used or not, before it refuses memory.
                cached = re.findall(
                    rf"(?m)^{prefix}(?:in)?active_file (\d+)", (folder / "memory.stat").read_text()
                )
                yield left + sum(map(int, cached))


def _under_ulimit(root: Path) -> Iterator[int]:
    with suppress(OSError, ValueError):
        limit = _figure(root / "proc/self/limits", "Max address space")
        yield limit - 1024 * _figure(root / "proc/self/status", "VmSize:") - _MAPPED_SPARE


def _figure(path: Path, name: str) -> int:
    match = re.search(rf"^{name}\s+(\S+)", path.read_text(), re.MULTILINE)
    return int(match[1] if match else "")
