"""What can go wrong. Every message is one line that names the cause and the way out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class TvcliError(ValueError):
    """A failure that the user can act on. Programs read `file` and `code`; only people read `cause`."""

    def __init__(self, cause: str, file: str | None = None, code: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = file  # the file at fault, if one is
        self.code = code  # the option at fault, such as "mask" or "psf"

    def __str__(self) -> str:
        return self.cause if self.file is None else f"{self.file}: {self.cause}"


class UsageError(TvcliError):
    """The options are senseless or contradict each other (exit status 2)."""


class InputError(TvcliError):
    """One picture, mask, PSF or destination cannot be used (exit status 1)."""


@contextmanager
def blamed_on(code: str) -> Iterator[None]:
    """Give this code to any of our errors that leaves the block without one."""
    try:
        yield
    except TvcliError as error:
        error.code = error.code or code
        raise
