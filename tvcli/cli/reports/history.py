"""The record of how a solver converged."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class HistoryRow(NamedTuple):
    """One check of convergence, which is one row of --history."""

    solve: int  # from 1; channels, frames and stages may each be solved on their own
    iteration: int
    seconds: float
    energy: float | None
    kind: str
    value: float
    target: float | None


def history_csv(steps: Iterable[HistoryRow]) -> bytes:
    rows = [HistoryRow._fields, *sorted(steps, key=lambda step: step.solve)]
    return "".join(
        ",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows
    ).encode()
