"""The one solver loop: it draws iterates, has them judged, keeps to the limits and informs the observer."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from tvcli.core.arrays import Array, keep_freed_memory
from tvcli.core.duality import ArrayGapEvaluator, prove
from tvcli.core.model import Block, Model
from tvcli.core.problem import Problem
from tvcli.core.stopping import Drift
from tvcli.errors import InputError, UsageError
from tvcli.options import catalog
from tvcli.records import record
from tvcli.report import NO_SHARE, Certificate, Observer, Progress, Share
from tvcli.solvers import Iterate, Iterates, SolverOptions, Start

_FIRST_PROOF = 16  # picked: iterations
_EARLY_DECAY, _BOUND_DECAY = 1.5, 1.6  # picked: a bound falls about as this power of the iteration count


@record
class SolveOptions:
    """How to solve, whatever the problem."""

    algorithm: str = "pdhg"
    tol: float = catalog.DEFAULT_TOL
    max_iter: int = catalog.DEFAULT_MAX_ITER
    deadline: float = math.inf  # by time.time(), which means the same on another machine
    backend: str | None = None
    threads: int = 1
    multiscale: bool | None = None
    tuning: Mapping[str, float] = field(default_factory=dict)  # the algorithm's own options
    step_length: float | None = None  # for pdhg, from a caller that knows the best one
    first_proof: int = _FIRST_PROOF  # the iteration of the first look at a bound
    reach: int | None = None  # pixels over which errors must still spread, if a coarse start settled the rest
    share: Share = NO_SHARE  # of the run's work, which this solve reports on
    observer: Observer = field(default_factory=Observer)
    auxiliary: bool = False  # nobody reads its energy, which costs a few iterations
    watched: bool = False  # the observer gets this solve's progress, and not only the chance to cancel

    @property
    def native(self) -> bool:
        return self.backend != "numpy"

    @property
    def algorithm_row(self) -> catalog.Algorithm:
        return catalog.ALGORITHMS[self.algorithm]

    def check_cancelled(self) -> None:
        self.observer.check_cancelled()

    def part(self, size: float) -> SolveOptions:
        """Give the options of a step that is this fraction of the work."""
        return replace(self, share=self.share.part(size))

    def trial(self, **changes: Any) -> SolveOptions:
        """Give the options of an unwatched, auxiliary solve: a pilot, a coarse level, a candidate weight."""
        backend = "numpy" if self.backend == "numpy" else None
        return replace(
            self, watched=False, auxiliary=True, **{"backend": backend, "share": NO_SHARE, **changes}
        )


@record
class Solution:
    image: Array
    certificate: Certificate
    converged: bool = True
    iterations: int = 0
    energy: float | None = None
    lam: float | None = None
    backend: str = "numpy"
    unknowns: Sequence[Array] = ()
    duals: Sequence[Array] = ()
    parts: Mapping[str, Array] = field(default_factory=dict)  # further images, such as "texture"
    details: Mapping[str, Any] = field(default_factory=dict)
    sums: Mapping[str, float] = field(default_factory=dict)  # over the kept window, so tiles add up

    def counting(self, **sums: Any) -> Solution:
        return replace(self, sums={**self.sums, **sums})


Solve = Callable[[Model, Block, SolveOptions], Solution]


@record
class Verdict:
    """An iterate's certificate. The callables expire when the solver resumes."""

    certificate: Certificate
    lam: float | None
    image: Callable[[], Array]
    energy: Callable[[Array], float]
    settled: bool = False  # the rule is content, though the certificate may be above the target

    def progress(self, count: int, target: float) -> Progress:
        return Progress(count, self.certificate, target, lambda: self.energy(self.image()), self.image)


class Judge(Protocol):
    """Estimates how far iterates are from the solution."""

    target: float
    due: int  # the iteration of the next look

    def look(self, iterate: Iterate, scheduled: bool) -> Verdict: ...


class Look(NamedTuple):
    iterate: Iterate
    verdict: Verdict
    met: bool
    final: bool


class StoppingRule:
    """Certifies iterates, and schedules the next certificate, since each costs about an iteration."""

    def __init__(self, problem: Problem, target: float, first_proof: int, reach: int | None = None) -> None:
        self._problem, self.target = problem, target
        self._drift = Drift(problem.value_range, problem.missing if problem.holds_known else None, reach)
        self.due = first_proof if problem.is_gaussian_denoising else self._drift.due

    def look(self, iterate: Iterate, scheduled: bool) -> Verdict:
        """Certify an iterate. Only scheduled calls change state, so that watching a solve keeps its result."""
        problem, count = self._problem, iterate.count
        if iterate.certificate is None and problem.is_gaussian_denoising and iterate.duals:
            evaluator = iterate.evaluator or ArrayGapEvaluator(problem, iterate.unknowns[0], iterate.duals)
            proof = prove(problem, evaluator.pair())
            if scheduled:
                decay = _EARLY_DECAY if count <= _FIRST_PROOF else _BOUND_DECAY
                # A little late is cheaper than a little early, which costs another look.
                expected = 1.06 * count * (proof.distance / self.target) ** (1 / decay)
                self.due = math.ceil(min(max(expected, 1.05 * count + 1), 2 * count + _FIRST_PROOF))
            bound = Certificate("bound", proof.distance)
            return Verdict(
                bound, proof.lam, lambda: evaluator.blend(proof.lam, proof.share), evaluator.energy
            )
        if scheduled and iterate.certificate is None and count >= self._drift.due:
            self._drift.record(problem.image(iterate.unknowns), count)
        if scheduled:
            self.due = self._drift.due if iterate.certificate is None else count + 1
        return Verdict(
            iterate.certificate or Certificate("step", self._drift.estimate),
            problem.lam or iterate.lam,
            lambda: problem.image(iterate.unknowns),
            lambda image: problem.energy(iterate.unknowns),
        )


def drive(iterates: Iterates, judge: Judge, options: SolveOptions) -> Iterator[Look]:
    """Run a solver until the judge is content, a limit is reached or it can get no further. Yields each look."""
    observer, target, iterate = options.observer, judge.target, next(iterates)
    if options.backend == "native" and iterate.backend != "native":
        raise UsageError(f"there is no C sweep for this problem with {options.algorithm}; use --backend auto")
    curious, stuck = options.watched and observer.every_iteration, False
    while True:
        observer.check_cancelled()
        count = iterate.count
        last = stuck or (count > 0 and (count >= options.max_iter or time.time() >= options.deadline))
        scheduled = count >= judge.due or iterate.costly
        if scheduled or last or (curious and count > 0):
            verdict = judge.look(iterate, scheduled and not stuck)
            distance = verdict.certificate.value
            if not math.isfinite(distance):
                raise InputError(
                    f"{options.algorithm} overflowed; try a weight nearer the picture's own range"
                )
            # The error falls as a power of the iteration count, so this is the share of the iterations made.
            options.share.reach((target / max(distance, target)) ** (1 / _BOUND_DECAY))
            if options.watched:
                observer.progress(verdict.progress(count, target))
            met = (distance <= target or verdict.settled) if iterate.finished is None else iterate.finished
            if last or scheduled:
                yield Look(iterate, verdict, met, final=last or met)
                if last or met:
                    return
        try:
            iterate = iterates.send(1 if curious else max(min(judge.due, options.max_iter) - count, 1))
        except StopIteration:
            stuck = True


def solve(problem: Problem, options: SolveOptions, start: Start | None = None) -> Solution:
    """Minimise a problem by the options' algorithm, in double precision if single is too coarse."""
    target = options.tol * problem.value_range
    if _lacks_precision(problem, problem.lam, target):
        return solve(_in_double(problem), options, _start_in_double(start))
    keep_freed_memory(16 * problem.data.nbytes)
    own = SolverOptions(target, start, options.native, options.threads, options.tuning, options.step_length)
    rule = StoppingRule(problem, target, options.first_proof, options.reach)
    module = importlib.import_module(f"tvcli.solvers.{options.algorithm_row.module}")
    solver = getattr(module, options.algorithm.replace("-", "_"))
    for iterate, verdict, met, final in drive(solver(problem, own), rule, options):
        if final:
            return _solution(problem, iterate, verdict, met, options.auxiliary)
        if _lacks_precision(problem, verdict.lam, target):
            break
    rest = solve(_in_double(problem), replace(options, max_iter=options.max_iter - iterate.count))
    return replace(rest, iterations=rest.iterations + iterate.count)


def _solution(
    problem: Problem, iterate: Iterate, verdict: Verdict, converged: bool, auxiliary: bool
) -> Solution:
    image = verdict.image()
    parts = {}
    if problem.texture is not None:
        parts["texture"] = problem.data_term.operators[1].apply(iterate.unknowns[1])
    lam = verdict.lam or (problem.matching_lam(iterate.unknowns, iterate.duals) if iterate.duals else None)
    return Solution(
        image,
        verdict.certificate,
        converged,
        iterate.count,
        None if auxiliary else verdict.energy(image),
        lam,
        iterate.backend,
        iterate.unknowns,
        iterate.duals,
        parts,
        iterate.details,
    )


def _lacks_precision(problem: Problem, lam: float | None, target: float) -> bool:
    """Tell whether float32 cannot reach the target. Its rounding puts a floor of sqrt(lam eps u) under a bound."""
    if problem.data.dtype != np.float32:
        return False
    glimpse = problem.data.reshape(-1)[:: problem.data.size // 1000 + 1]
    rounding = float(np.finfo(np.float32).eps) * max(float(np.abs(glimpse).max()), problem.value_range)
    floor = 2 * math.sqrt((lam or 0.0) * rounding) if problem.is_gaussian_denoising else 0.0
    return max(floor, 200 * rounding) > target


def _in_double(problem: Problem) -> Problem:
    return replace(problem, misfit=replace(problem.misfit, data=problem.data.astype(np.float64)))


def _start_in_double(start: Start | None) -> Start | None:
    if start is None:
        return None
    return Start([x.astype(np.float64) for x in start.unknowns], [y.astype(np.float64) for y in start.duals])
