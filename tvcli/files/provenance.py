"""The line by which an output records the version and flags that made it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable

from tvcli import __version__

_LINE = re.compile(rb"tvcli \d[\w.+]*: [a-z]+( --[ -~]*)?")
_CONTINUED = "tvcli+"


def provenance(command: str, words: Iterable[str] = ()) -> str:
    """One line of printable ASCII, which every format's text can hold."""
    line = f"tvcli {__version__}: {shlex.join([command, *(word.strip() for word in words)])}"
    return re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], line)


def as_provenance(text: bytes | None) -> str | None:
    """Return the text if it is a line that `provenance` made."""
    return text.decode() if text and _LINE.fullmatch(text) else None


def as_cards(line: str | None, width: int) -> list[str]:
    """Cut the line into cards for a header of fixed width. No card ends in a blank, which padding would swallow."""
    pieces = re.findall(rf".{{0,{width - len(_CONTINUED) - 1}}}\S", line or "")
    return [_CONTINUED * bool(index) + piece for index, piece in enumerate(pieces)]


def find_in_cards(cards: list[str]) -> tuple[str | None, range]:
    """The line that `as_cards` cut up, and which of these cards hold it."""
    for start, card in enumerate(cards):
        stop = start + 1
        while stop < len(cards) and card.startswith("tvcli ") and cards[stop].startswith(_CONTINUED):
            card, stop = card + cards[stop].removeprefix(_CONTINUED), stop + 1
        if line := as_provenance(card.encode()):
            return line, range(start, stop)
    return None, range(0)


def split_comment(comment: bytes | None) -> tuple[str | None, bytes | None]:
    """Separate the record from the user's own comment, for formats that keep both as comments."""
    first, _, rest = (comment or b"").partition(b"\n")
    return (line, rest or None) if (line := as_provenance(first)) else (None, comment or None)
