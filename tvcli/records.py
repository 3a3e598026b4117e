"""Dataclasses that are quick to define, since defining them is most of what start-up costs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: Class) -> Class:
    """A dataclass that is compared by identity, and that mypy holds frozen. Only `__init__` is generated."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` works out the signature to make one
    return dataclass(cls, repr=False, eq=False)  # type: ignore[return-value]
