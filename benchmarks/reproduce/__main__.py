"""Recompute the named parts, or all of them."""

from __future__ import annotations

import importlib
import sys
import time

PARTS = ("errors", "multiscale", "nesterov", "multilevel", "interior-point", "race")


def main() -> None:
    names = sys.argv[1:] or PARTS
    if unknown := set(names) - set(PARTS):
        sys.exit(f"there is no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    for name in names:
        print(f"\n== {name}", flush=True)
        began = time.perf_counter()
        importlib.import_module(f"benchmarks.reproduce.{name.replace('-', '_')}").main()
        print(f"({time.perf_counter() - began:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
