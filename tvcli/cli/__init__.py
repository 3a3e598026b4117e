"""The `tvcli` command: the only part of the package that prints."""

from __future__ import annotations

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn


def main() -> NoReturn:
    """Run the command line in `sys.argv` and end the process."""
    # --jobs is the one budget for threads, and a BLAS pool also takes time to start.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports make many objects and no garbage, so collecting at the usual rate only slows start-up.
    gc.set_threshold(200_000)
    if not os.environ.get("TVCLI_DEBUG"):  # a library's warnings are for programmers
        warnings.simplefilter("ignore")
        if any(word.startswith("--scheduler") for word in sys.argv):  # and so is Dask's log
            import logging

            logging.disable()
    from tvcli.cli.signals import run_and_exit

    run_and_exit(lambda: run(sys.argv[1:]))


def run(words: Sequence[str]) -> int:
    """Run one command line in this thread, and return its exit status."""
    import click

    from tvcli.cli import console
    from tvcli.cli.commands import tvcli

    try:
        return tvcli.main(list(words) or ["--help"], "tvcli", standalone_mode=False) or 0
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "tvcli"
        console.error(f"{error.format_message().rstrip('.')} (see {command} --help)")
        return console.USAGE
    except SystemExit as leaving:  # how click ends shell completion, and meets a closed pipe
        return int(leaving.code or 0)
    except Exception as failure:
        explained = console.explain(failure)
        console.error(str(explained))
        return console.status_of(explained)
