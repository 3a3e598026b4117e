"""The limits of the machine, and of a container on it."""

import os
from types import SimpleNamespace

import psutil
import pytest

from tvcli.machine import available_memory, usable_cores

MEGABYTE = 1 << 20


def lay_out(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(content))


@pytest.mark.parametrize(
    ("files", "megabytes"),
    [
        ({}, 800),
        ({"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "max\n"}, 800),
        (
            {
                "proc/self/cgroup": "0::/a/b\n",
                "sys/fs/cgroup/a/memory.max": 500 * MEGABYTE,
                "sys/fs/cgroup/a/memory.current": 300 * MEGABYTE,
                "sys/fs/cgroup/a/memory.stat": f"anon 1\ninactive_file {100 * MEGABYTE}\n",
            },
            300,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/unmounted\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 200 * MEGABYTE,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": 50 * MEGABYTE,
                "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 0\n",
            },
            150,
        ),
        (
            {
                "proc/self/limits": f"Max address space   {1000 * MEGABYTE}   unlimited   bytes\n",
                "proc/self/status": "VmSize:\t 204800 kB\n",
            },
            416,
        ),
        (
            {
                "proc/self/cgroup": "0::/\n",
                "sys/fs/cgroup/memory.max": 700 * MEGABYTE,
                "sys/fs/cgroup/memory.high": 300 * MEGABYTE,
                "sys/fs/cgroup/memory.current": 100 * MEGABYTE,
                "sys/fs/cgroup/memory.stat": "inactive_file 0\n",
            },
            200,
        ),
        (
            {
                "proc/self/cgroup": "0::/\n",
                "sys/fs/cgroup/memory.max": 500 * MEGABYTE,
                "sys/fs/cgroup/memory.current": 490 * MEGABYTE,
                "sys/fs/cgroup/memory.stat": f"active_anon 9\ninactive_file {MEGABYTE}\nactive_file {400 * MEGABYTE}",
            },
            411,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 200 * MEGABYTE,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": 190 * MEGABYTE,
                "sys/fs/cgroup/memory/memory.stat": f"active_file {MEGABYTE}\ntotal_active_file {90 * MEGABYTE}\n",
            },
            100,
        ),
    ],
    ids=[
        "machine",
        "no limit",
        "a parent's cgroup",
        "cgroup version 1",
        "ulimit",
        "memory.high",
        "cache",
        "cache in 1",
    ],
)
def test_available_memory_is_the_least_of_the_limits(tmp_path, files, megabytes):
    lay_out(tmp_path, {"proc/meminfo": "MemTotal: 9999999 kB\nMemAvailable: 819200 kB\n", **files})
    assert available_memory(tmp_path) == megabytes * MEGABYTE


def test_without_proc_the_memory_is_measured_by_psutil(tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=123 * MEGABYTE))
    assert available_memory(tmp_path) == 123 * MEGABYTE


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/", {}, 64),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "5000 100000"}, 1),
        ("4:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_cores_keep_to_a_quota(tmp_path, monkeypatch, group, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    lay_out(tmp_path, {"proc/self/cgroup": group})
    lay_out(tmp_path / "sys/fs/cgroup", files)
    assert usable_cores(tmp_path) == cores
