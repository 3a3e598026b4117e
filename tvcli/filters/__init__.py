"""Filters from array to array. They know no method, option or file."""

from typing import Protocol

from tvcli.report import Share


class Workers(Protocol):
    """The threads that a filter may use, where it reports progress, and how it learns of a cancellation."""

    @property
    def threads(self) -> int: ...

    @property
    def native(self) -> bool: ...

    @property
    def share(self) -> Share: ...

    def check_cancelled(self) -> None: ...
