"""Run the named benchmarks, or all of them, each in a fresh process."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from tvcli.machine import usable_cores

PARTS = (
    "automatic",
    "denoise",
    "deblur",
    "stacks",
    "blind",
    "inpaint",
    "decompose",
    "artefacts",
    "quality",
    "instruments",
    "detectors",
    "pairs",
    "files",
    "shell",
    "scale",
)


def main() -> None:
    names = sys.argv[1:] or PARTS
    if unknown := set(names) - set(PARTS):
        sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-image"))
    print(f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}, {libraries}")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name in names:
        print(f"\n== {name}", flush=True)
        script = f"from benchmarks.{name} import main; main()"
        subprocess.run([sys.executable, "-u", "-c", script], check=True, env={**os.environ, "PATH": path})


if __name__ == "__main__":
    main()
