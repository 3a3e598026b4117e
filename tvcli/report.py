"""What a run tells its caller, while it goes and when it ends."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from tvcli.records import record


@dataclass(frozen=True)
class Certificate:
    """How far the result is from the exact minimiser, as an rms distance in the picture's units.

    Only the kind "bound" is a proof. "gap", "residual" and "step" are estimates, made from a
    duality gap, from optimality residuals, and from how the iterates' movement dies away.
    A textured fill and the removal of an artefact have the kind "none", and NaN.
    """

    kind: Literal["bound", "gap", "residual", "step", "none"]
    value: float


class Notice(NamedTuple):
    """Something that the user should know about a run. Programs read the code; only people read the text."""

    code: str
    text: str
    repeat: tuple[tuple[str, Any], ...] = ()  # options that a run with a number needs in order to do the same


@dataclass(frozen=True, kw_only=True)
class Report:
    method: str = "tv"  # what did the work
    algorithm: str
    backend: str
    tv: str
    color: str
    boundary: str
    lam: float | None  # given, chosen, or found to match sigma
    sigma: float | None  # given or estimated
    iterations: int
    converged: bool
    energy: float | None
    seconds: float
    certificate: Certificate
    details: Mapping[str, Any]  # one algorithm's or method's own figures
    chosen: Mapping[str, Any]  # options that, in place of the automatic ones, repeat this run
    notices: tuple[str, ...]
    # Deblurring's, as it was used. If the channels have one each, they are stacked along a first axis.
    psf: Any = field(default=None, repr=False, compare=False)


@record
class Progress:
    """A solve at one check of convergence. The callables cost a pass over the picture, and expire with the call."""

    iteration: int
    certificate: Certificate
    target: float  # the solve ends when the certificate's value is this small
    energy: Callable[[], float]
    image: Callable[[], Any]  # the part being solved, as displayed: floats in file units, samples last


class Observer:
    """Watches a run, possibly from several threads. An exception raised here ends the run."""

    every_iteration = False  # ask for `progress` as often as the solver can give it

    def check_cancelled(self) -> None:
        """Called many times a second by all work, trial solves included: the place to cancel."""

    def progress(self, progress: Progress) -> None:
        """Called at each check of convergence, if a whole plane or volume is being solved."""

    def advance(self, share: float) -> None:
        """Take the share of the work that is done. It never falls, ends at 1, and comes from one thread at a time."""

    def warn(self, text: str) -> bool:
        """Take a warning that should not wait for the end of the run. Returns whether it was shown."""
        return False

    def sharp_enough(self, step: int, residual: float, image: Any) -> bool | None:
        """For `--sigma dynamic`: whether to end the first stage here. None leaves it to the rule."""
        return None


class Share:
    """Tracks progress through one part of a run's work. This base class ignores it."""

    def part(self, size: float) -> Share:
        return self

    def reach(self, fraction: float) -> None:
        """Record that at least this fraction of the part is done."""


NO_SHARE = Share()


class CountedShare(Share):
    """A share that passes each increase of its progress to `add`."""

    def __init__(self, add: Callable[[float], None], lock: Any = None) -> None:
        self._parent, self._lock, self._done = add, lock or threading.Lock(), 0.0

    def part(self, size: float) -> Share:
        return CountedShare(lambda step: self._add(step * size), self._lock)

    def reach(self, fraction: float) -> None:
        with self._lock:
            self._add(fraction - self._done)

    def _add(self, step: float) -> None:
        if (step := min(step, 1 - self._done)) > 0:
            self._done += step
            self._parent(step)
