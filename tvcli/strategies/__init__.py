"""What surrounds a solve: steering it, starting it well, and cutting it into smaller ones."""

from __future__ import annotations

from collections.abc import Callable

from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions

Solve = Callable[[Model, Block, SolveOptions], Solution]
