"""The primal-dual hybrid gradient method (Chambolle and Pock, 2011), which solves every problem.

Gaussian denoising is strongly convex and takes their Algorithm 2, after some bolder opening steps. The rest takes
Algorithm 1, over-relaxed as in Condat (2013). `schedule` chooses the steps' numbers; an engine, in NumPy or in C,
takes the steps.
"""

from __future__ import annotations

from tvcli.core.problem import Problem
from tvcli.solvers import Iterate, Iterates, SolverOptions
from tvcli.solvers.pdhg.arrays import ArrayEngine
from tvcli.solvers.pdhg.native import native_engine
from tvcli.solvers.pdhg.schedule import Accelerated, Engine, Relaxed, unit_steps


def pdhg(problem: Problem, options: SolverOptions) -> Iterates:
    units = unit_steps(problem)
    engine: Engine | None = None
    if options.native and problem.single_norm:
        engine = native_engine(problem, options, units)
    elif options.native:
        from tvcli.solvers.pdhg.steered import steered_engine

        engine = steered_engine(problem, options, units)
    engine = engine or ArrayEngine(problem, options, units)
    schedule = (Accelerated if problem.is_gaussian_denoising else Relaxed)(problem, options, units, engine)
    count = 0
    while True:
        wanted = yield Iterate(
            count,
            engine.unknowns,
            engine.duals,
            engine.lam,
            evaluator=engine.evaluator,
            backend=engine.backend,
        )
        steps = schedule.take(min(wanted, engine.depth))
        engine.advance(steps, measure=len(steps) == wanted or schedule.reviewing)
        count += len(steps)
