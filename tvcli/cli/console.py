"""The two output streams, and the exit statuses. A message is always one line."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from tvcli.errors import InputError, TvcliError, UsageError

DONE, FAILED, USAGE, MISSED = 0, 1, 2, 3

lock = threading.RLock()  # of stderr, shared with the progress bar


def explain(failure: Exception) -> TvcliError:
    """Turn any exception into one of our one-line errors."""
    if isinstance(failure, TvcliError):
        return failure
    if isinstance(failure, MemoryError):
        return InputError("out of memory; give --max-memory, --tile or fewer --jobs")
    if isinstance(failure, OSError) and failure.strerror:
        return InputError(failure.strerror.lower(), failure.filename and str(failure.filename))
    if os.environ.get("TVCLI_DEBUG"):
        raise failure
    return InputError(f"internal error ({type(failure).__name__}: {failure}); TVCLI_DEBUG=1 shows where")


def status_of(error: TvcliError) -> int:
    return USAGE if isinstance(error, UsageError) else FAILED


def worst(statuses: Sequence[int]) -> int:
    """Combine the inputs' exit statuses. In a batch, an option that does not suit one input counts as a failure."""
    if len(statuses) > 1 and {FAILED, USAGE} & set(statuses):
        return FAILED
    return max(statuses, default=DONE)


def printable(text: str) -> str:
    """Escape newlines, terminal codes and stray bytes, which file names may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def rounded(value: float, digits: int = 3) -> str:
    """Format a number to that many significant digits, as 110 and not 1.1e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def say(message: str, end: str = "\n") -> None:
    """Print on stderr, over any progress bar. Losing stderr is no reason to lose a result."""
    if sys.stderr is not None:
        with lock, suppress(OSError):
            sys.stderr.write("\r\x1b[K" * on_terminal() + printable(message) + end)
            sys.stderr.flush()


def error(message: str) -> None:
    say(f"tvcli: error: {message}")


def warn(message: str) -> None:
    say(f"tvcli: warning: {message}")


def send(content: bytes) -> None:
    """Write on stdout. If nobody reads it any more, end quietly."""
    if sys.stdout is None:
        raise InputError("standard output is closed; open it, or write to a file")
    try:
        rest = memoryview(content)
        while rest:  # an unbuffered stream may take only a part
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise SystemExit(FAILED) from None
    except OSError as failure:
        raise InputError(f"cannot write it: {str(failure.strerror).lower()}", "standard output") from None


def send_json(record: Mapping[str, Any]) -> None:
    """Print one line of strict JSON, with lists for arrays and null for numbers that are not finite."""
    import json

    lenient = json.dumps(record, default=lambda array: array.tolist())
    send(json.dumps(json.loads(lenient, parse_constant=lambda name: None)).encode() + b"\n")


def send_table(rows: Sequence[Sequence[str]], numbers_from: int | None = None) -> None:
    """Print aligned columns. Those from `numbers_from` on are aligned to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    first_number = len(widths) if numbers_from is None else numbers_from
    for row in cells:
        padded = [
            cell.rjust(widths[column]) if column >= first_number else cell.ljust(widths[column])
            for column, cell in enumerate(row)
        ]
        send("  ".join(padded).rstrip().encode() + b"\n")
