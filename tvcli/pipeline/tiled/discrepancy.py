"""--sigma in tiles: one weight for all of them, at which the whole frame has the wanted residual.

A few small tiles give a first weight, and the residual's slope there. Passes over the
whole frame then correct it, and the last of them is the result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.discrepancy import (
    check_reachable,
    error_gain,
    first_weight,
    residual_sums,
    search_weight,
)
from tvcli.methods.base import Method, Place, Wrapper
from tvcli.pipeline.block import BlockResult, ChannelSetup, TileTask
from tvcli.pipeline.channels import LazyFrame
from tvcli.pipeline.tiled.grid import Tile, Tiling
from tvcli.pipeline.tiled.passes import Passes
from tvcli.pipeline.tiled.plan import TilePlan, TilePlanner
from tvcli.report import Certificate

# These were picked.
_SAMPLE_SIDES = {2: 64, 3: 24}  # of a sample tile, in 2-D and 3-D
_SAMPLE_SHARE = 1 / 16  # of the frame
_FEWEST_SAMPLES, _MOST_SAMPLES = 4, 128  # tiles
_MOST_PASSES = 8  # over the whole frame
_PASS_SHARE = 0.4  # of the progress bar; two or three passes are usual
_SLOPE_STEP = 1.2  # the ratio of the two weights that give the slope


def solve_by_discrepancy_in_tiles(
    passes: Passes, planner: TilePlanner, setup: ChannelSetup, first: TilePlan, options: SolveOptions
) -> tuple[list[BlockResult], TilePlan]:
    """Solve a frame at the weights that meet --sigma. Returns the results, and the tiles of the last pass."""
    channel, methods, halved = setup.channel, list(setup.methods), replace(options, tol=options.tol / 2)
    searches = []
    for index, group in enumerate(channel.groups):
        alone = replace(setup, channel=replace(channel, groups=(group,)), methods=[methods[index]])
        search = _WeightSearch(passes, planner, alone, first, halved)
        searches.append(search)
        if methods[index].model.residual:
            methods[index] = _penalised(methods[index], search.run(writes=len(methods) == 1))
        if search.tile_plan.tiling.is_whole:  # the weight has grown until one tile's halos cover the frame
            return passes.solve(setup, search.tile_plan, options), search.tile_plan
    results, tile_plan = search.results, search.tile_plan
    if len(searches) > 1:
        setup = replace(setup, methods=methods)
        tile_plan = planner.plan_tiles(setup)
        results = passes.solve(setup, tile_plan, halved)
    miss = max(search.miss for search in searches)
    count = max(search.count for search in searches) + (len(searches) > 1)
    return [
        replace(
            result,
            certificate=Certificate("residual", result.certificate.value + miss * channel.units.scale),
            converged=result.converged and miss <= halved.tol * methods[0].model.value_range,
            details={**result.details, "passes": count},
        )
        for result in results
    ], tile_plan


def _penalised(method: Method, lam: float) -> Method:
    return method.with_model(replace(method.model, lam=lam, residual=None))


def _with_residual(method: Method) -> Method:
    """Measure the residual inside all stages, since --sigma bounds what the innermost method removes."""
    if isinstance(method, Wrapper):
        return replace(method, inner=_with_residual(method.inner))
    return _Residual.around(method)


class _Residual(Wrapper):
    """Sums the squared residuals over the observed samples that a tile keeps."""

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        solution = self.inner.solve(block, place, options)
        squares, observed = residual_sums(self.model, block, solution, place.kept)
        return solution.counting(residual_squares=squares, observed=observed)


class _WeightSearch:
    """Finds one group's weight. Half the tolerance goes to the solves, and half to matching the residual."""

    def __init__(
        self,
        passes: Passes,
        planner: TilePlanner,
        setup: ChannelSetup,
        first: TilePlan,
        options: SolveOptions,
    ) -> None:
        self._passes, self._planner, self._setup, self._options = passes, planner, setup, options
        self._model = setup.methods[0].model
        self._wanted = self._model.residual or 0.0
        self._accuracy = options.tol * self._model.value_range / error_gain(self._model)
        self.tile_plan = first
        self.results: list[BlockResult] = []
        self.count = 0
        self.miss = 0.0  # the estimated distance from the constrained solution

    def run(self, writes: bool) -> float:
        channel = self._setup.channel
        check_reachable(self._model, LazyFrame(channel, self._passes.frame, channel.groups[0]))
        lam, slope = self._on_sample()
        return search_weight(
            lambda lam: self._on_frame(lam, writes), self._wanted, lam, self._accuracy, slope
        )

    def _at(self, lam: float) -> ChannelSetup:
        return replace(self._setup, methods=[_with_residual(_penalised(self._setup.methods[0], lam))])

    def _on_sample(self) -> tuple[float, float]:
        """Find the weight on sample tiles, and the slope of log residual against log weight there."""
        passes, tiles, found = self._passes, _sample(self.tile_plan.tiling), {}

        def residual_at(lam: float) -> float:
            if lam > self._model.value_range:  # the sample is flat, and only the whole frame can tell more
                return self._wanted
            tasks = (TileTask(self._at(lam), passes.frame, tile, writes=False) for tile in tiles)
            solved = passes.executor.solve(tasks, len(tiles), self.tile_plan.workers, self._options.trial())
            found[lam] = self._residual(list(solved))
            return found[lam]

        lam = search_weight(residual_at, self._wanted, first_weight(self._model), 2 * self._accuracy)
        if not found.get(lam):
            return min(lam, self._model.value_range), 0.2
        slope = math.log(found[lam] / (residual_at(lam / _SLOPE_STEP) or found[lam])) / math.log(_SLOPE_STEP)
        return lam, min(max(slope, 0.02), 1.0)

    def _on_frame(self, lam: float, writes: bool) -> float:
        setup = self._at(lam)
        self.tile_plan = self._planner.plan_tiles(setup)
        if self.tile_plan.tiling.is_whole:
            return self._wanted  # returning the target ends the search
        self.results = self._passes.solve(setup, self.tile_plan, self._options.part(_PASS_SHARE), writes)
        self.count += 1
        residual = self._residual(self.results)
        self.miss = error_gain(self._model) * abs(residual - self._wanted)
        spent = self.count == _MOST_PASSES or not all(result.converged for result in self.results)
        return self._wanted if spent else residual

    def _residual(self, results: Sequence[BlockResult]) -> float:
        """Give the rms residual. With no observed sample give the target, since any weight will do."""
        squares = sum(result.sums.get("residual_squares", 0) for result in results)
        observed = sum(result.sums.get("observed", 0) for result in results)
        return math.sqrt(squares / observed) if observed else self._wanted


def _sample(tiling: Tiling) -> list[Tile]:
    """Place small tiles by a Kronecker sequence, which spreads evenly and aliases with no period."""
    small = replace(tiling, side=min(tiling.side, _SAMPLE_SIDES[len(tiling.frame)]))
    count = round(_SAMPLE_SHARE * math.prod(tiling.frame) / math.prod(small.window_shape))
    count = min(max(count, _FEWEST_SAMPLES), _MOST_SAMPLES)
    shares = (0.5 + np.outer(range(count), np.sqrt([2, 3, 7][: len(tiling.frame)]))) % 1
    corners = (shares * (np.subtract(tiling.frame, small.steps) + 1)).astype(int).tolist()
    return [
        small.around(
            tuple(slice(start, start + step) for start, step in zip(corner, small.steps, strict=True))
        )
        for corner in corners
    ]
