"""One module for each algorithm. A solver is a generator: it yields iterates and never judges them.

The driver answers each yield with the number of steps it would like before the next one. A solver may
ignore that and yield after every step. It ends by itself only when it can get no further.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from dataclasses import field
from typing import Any

from tvcli.core.arrays import Array
from tvcli.core.duality import GapEvaluator
from tvcli.records import record
from tvcli.report import Certificate


@record
class Start:
    """A warm start, which the solver may overwrite. `duals` are those of the problem's first terms."""

    unknowns: Sequence[Array]
    duals: Sequence[Array] = ()


@record
class SolverOptions:
    target: float  # the wanted rms distance from the minimiser
    start: Start | None = None
    native: bool = True  # C sweeps may be used
    threads: int = 1
    tuning: Mapping[str, float] = field(default_factory=dict)  # the algorithm's own options
    step_length: float | None = None  # fixes the primal step of pdhg


@record
class Iterate:
    """The arrays are the solver's own, and change when it resumes."""

    count: int
    unknowns: Sequence[Array]
    duals: Sequence[Array] = ()  # of the first terms, in their dual balls; they make a proof possible
    lam: float | None = None  # the weight that matches a constraint
    costly: bool = False  # a step costs far more than a look, so the driver looks at every one
    certificate: Certificate | None = None  # replaces the driver's own
    finished: bool | None = None  # the verdict of a paper's own rule, if the user asked for that rule
    evaluator: GapEvaluator | None = None
    backend: str = "numpy"
    details: Mapping[str, Any] = field(default_factory=dict)


Iterates = Generator[Iterate, int, None]
