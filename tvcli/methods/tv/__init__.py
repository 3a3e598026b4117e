"""Exact total variation: the minimiser of the stated model, in closed form, hole by hole, or by a solver."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tvcli import driver
from tvcli.core.arrays import Array, Shape, norm, total
from tvcli.core.model import Block, Model, build_problem, known_samples
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.discrepancy import check_reachable, first_weight, solve_by_discrepancy
from tvcli.filters.clipping import unrotated
from tvcli.filters.pyramid import fill_smoothly
from tvcli.methods.base import Findings, Method, Place, Subject, Sums, Tiles, Whole
from tvcli.methods.tv import multiscale, sizes, weights
from tvcli.options.planning import why_untileable
from tvcli.report import Certificate

if TYPE_CHECKING:
    from tvcli.core.noise_profile import NoiseProfile


class ExactTV(Method):
    def prepared(self, subject: Subject) -> Method | None:
        plan = self.plan
        if stated := weights.stated(self):
            return stated
        if plan.model is not None and not plan.has_number:
            return weights.for_texture_scale(self, subject)
        if self.model.lam is not None or plan.only_fills:
            return self
        if plan.sigma == "dynamic":
            return weights.constrained(self, weights.dynamic_sigma(subject))
        noise, found = weights.measure_noise(subject, self.found)
        method = replace(self, found=found)
        return weights.constrained(method, noise.sigma) if plan.sigma else method.weighed(subject, noise)

    def weighed(self, subject: Subject, noise: NoiseProfile) -> ExactTV:
        """Choose the weight for this noise."""
        return self.with_lam(self.plan.strength * weights.choose(subject, noise, self.restore))

    def with_lam(self, lam: float) -> Self:
        return self.with_model(replace(self.model, lam=weights.rounded(lam, self.lam_unit)))

    def describe(self, sums: Sums) -> Findings:
        plan, model = self.plan, self.model
        lam, mu = model.lam and model.lam * self.lam_unit, model.mu and model.mu * self.scale.factor
        repeat: dict[str, Any] = {}
        if isinstance(plan.sigma, str):
            repeat = {"sigma": self.found.sigma}
        elif not plan.has_number and plan.model is not None:
            repeat = {"model": plan.model} | {k: v for k, v in (("lam", lam), ("mu", mu)) if v is not None}
        elif not plan.has_number:
            repeat = {"tv": plan.tv} | ({"sigma": 0} if lam is None else {"lam": lam})
        return replace(self.found, lam=lam, mu=mu, repeat=repeat)

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles | Whole:
        if untileable := why_untileable(self.plan):
            return Whole(*untileable)
        lam = first_weight(self.model) if self.model.residual else self.model.lam or 0.0
        return Tiles(sizes.halos(self.model, sizes.reach(self.model, lam, options.tol), options, len(frame)))

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return sizes.memory(self.plan, self.model, shape, channels, masked)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        return self.restore(self.model, block, options)

    def restore(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        """Solve any model, such as a trial's. Answers in closed form, and fills holes apart, where it can."""
        if model.forward.name not in options.algorithm_row.forwards:
            raise InputError(f"{options.algorithm} cannot undo a {model.forward.name}; use --algorithm auto")
        if model.holds_known and block.missing is None:
            return Solution(block.data.copy(), Certificate("bound", 0.0), lam=model.lam)
        if block.missing is not None:
            if not options.algorithm_row.missing_samples:
                raise InputError(
                    f"{options.algorithm} cannot leave out masked, NaN or no-data samples; use --algorithm auto"
                )
            if block.missing.all():
                return Solution(block.data.copy(), Certificate("step", 0.0), lam=model.lam)
            # An algorithm's own options speak of the whole picture, so with them it is not cut up.
            if model.holds_known and not options.tuning:
                return self.fill(model, block, options)
        if model.lam is None and model.decomposition in (None, "rof"):
            flat = _flat_within_reach(model, block)
            if flat is not None and (model.floor is None or (unrotated(flat, model) >= model.floor).all()):
                return Solution(flat, Certificate("bound", 0.0), energy=0.0)
            check_reachable(model, block)
        return self.minimise(model, fill_smoothly(block), options)

    def fill(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        """Fill the missing samples and keep the others."""
        from tvcli.methods.tv.holes import fill_holes
        from tvcli.solvers.pdhg.native import variation_of_data

        filled = fill_holes(model, block, options, self.minimise)
        # TGV's energy needs its field, which exists only on the pieces.
        if "pieces" not in filled.details or model.regulariser.has_field:
            return filled
        return replace(
            filled, energy=variation_of_data(build_problem(model, Block(filled.image)), options.threads)
        )

    def minimise(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        """Run the solver on the whole block, which holds a guess where it is missing."""
        return minimise_tv(model, block, options)


def minimise_tv(model: Model, block: Block, options: SolveOptions) -> Solution:
    """Minimise the model's energy, from a coarse solution where that pays."""
    if model.lam is None and not options.algorithm_row.constrained:
        solution = solve_by_discrepancy(model, block, options, minimise_tv)
        return replace(solution, energy=build_problem(model, block).energy(solution.unknowns))
    problem = build_problem(model, block)
    if not multiscale.is_wanted(model, block, options):
        return driver.solve(problem, options)
    trial = options.trial(tol=max(options.tol, multiscale.FINEST_TOL))
    coarse = minimise_tv(*multiscale.coarsen(model, block), trial)
    solution = driver.solve(problem, options, multiscale.refine(coarse, problem))
    coarse_work = coarse.details.get("equivalent_iterations", coarse.iterations) / 2 ** len(block.shape)
    details = {**solution.details, "equivalent_iterations": solution.iterations + coarse_work}
    return replace(solution, details=details)


def _flat_within_reach(model: Model, block: Block) -> Array | None:
    """Return a flat picture if one meets the constraint, since it has no variation and so is the answer."""
    seen = known_samples(block)
    absolute, free = model.noise_row.robust, model.boundary != "dirichlet"
    reach = (model.residual or 0.0) * (seen.size if absolute else math.sqrt(seen.size))
    # A part that is already too rough rules it out, and usually saves the passes over the rest.
    for part in (seen[:, ::4], seen):
        level = free * (np.median(part, 1) if absolute else part.mean(1, np.float64))[:, None]
        residual = part - level.astype(part.dtype)
        if (total(np.abs(residual)) if absolute else norm(residual)) > reach:
            return None
    return (
        np.broadcast_to(level, (len(seen), math.prod(block.shape)))
        .astype(seen.dtype)
        .reshape(block.data.shape)
    )


METHOD = ExactTV
