"""Messages and help are written with the command's flags. This rewrites them with Python's keywords."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from tvcli.errors import TvcliError
from tvcli.options import values
from tvcli.options.declarations import OPTIONS, flags_of

_FLAGS = {name: flag for function in OPTIONS for name, flag in flags_of(function).items()}
_SWITCHES = {"force", *(name for name, flag in _FLAGS.items() if flag.accepts is values.switch)}
_CHOICES = {word for flag in _FLAGS.values() if isinstance(flag.accepts, tuple) for word in flag.accepts}
_WORD = "|".join([*map(re.escape, _CHOICES), "dynamic", "alpha", "nan", "tiff", "[TZCYXS]{2,}"])
_VALUE = rf"(?:{_WORD}|\d+(?:\.\d+)?(?:e[-+]\d+)?)(?![\w-])"
_FLAG = re.compile(rf"(?<![\w/.-])--([a-z]+(?:-[a-z]+)*)(?: ({_VALUE}(?: or {_VALUE})*))?")
_SHELL_ONLY = {"--mask FILE, alpha or nan": 'mask as an array, "alpha" or "nan"', ", or use --out-dir": ""}


def in_keywords(text: str) -> str:
    """`use --tv huber or --lambda 2` becomes `use tv="huber" or lam=2`."""
    for phrase, replacement in _SHELL_ONLY.items():
        text = text.replace(phrase, replacement)
    return _FLAG.sub(_keyword, text)


def _keyword(match: re.Match[str]) -> str:
    name = "lam" if match[1] == "lambda" else match[1].replace("-", "_")
    if match[2]:
        words = (word if word[0].isdigit() else f'"{word}"' for word in match[2].split(" or "))
        return f"{name}={' or '.join(words)}"
    if name.startswith("no_"):
        return f"{name[3:]}=False"
    is_advice = name in _SWITCHES and not match.string.startswith(" needs", match.end())
    return f"{name}=True" if is_advice else name


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Reword the cause of any of our errors that leaves the block. Its file's name stays as it is."""
    try:
        yield
    except TvcliError as error:
        error.cause = in_keywords(error.cause)
        error.args = (error.cause,)
        raise
