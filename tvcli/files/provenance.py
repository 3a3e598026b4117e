"""The line by which an output records the version and flags that made it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable

from tvcli import __version__

_LINE = re.compile(rb"tvcli \d[\w.+]*: [a-z]+( --[ -~]*)?")


def provenance(command: str, words: Iterable[str] = ()) -> str:
    """One line of printable ASCII, which every format's text can hold."""
    line = f"tvcli {__version__}: {shlex.join([command, *(word.strip() for word in words)])}"
    return re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], line)


def as_provenance(text: bytes | None) -> str | None:
    """The text, if it is such a line."""
    return text.decode() if text and _LINE.fullmatch(text) else None


def split_comment(comment: bytes | None) -> tuple[str | None, bytes | None]:
    """The line and the user's own comment, for formats that keep both as comments."""
    first, _, rest = (comment or b"").partition(b"\n")
    return (line, rest or None) if (line := as_provenance(first)) else (None, comment or None)
