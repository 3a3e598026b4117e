"""Solving one tile of one frame, on this machine or a Dask worker."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array, dot, within
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.layout import Sink, Window
from tvcli.methods.base import Method, Place, Wrapper
from tvcli.pipeline.block import BlockResult, ChannelSetup, collect, store
from tvcli.pipeline.executor import map_on_threads
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.tiled.grid import Tile, open_cuts
from tvcli.pipeline.tiled.holes import CoarseFill, follow_fills
from tvcli.records import record


@record
class TileTask:
    setup: ChannelSetup
    frame: Frame
    tile: Tile
    fills: Mapping[int, Sequence[CoarseFill]] = field(default_factory=dict)  # by group
    measures: bool = False  # add the squared residuals to its results' sums
    writes: bool = True

    @property
    def window(self) -> Window:
        """The window that it writes, on the whole array."""
        return self.setup.channel.geometry.window(self.frame, self.tile.own)

    def solve(self, options: SolveOptions) -> tuple[list[Array], list[BlockResult]]:
        """Solve the tile. Returns the outputs, with the array's own axes, and a result for each group."""
        setup, tile, channel = self.setup, self.tile, self.setup.channel
        raw, images, results = channel.gather(self.frame, tile.gather), dict[str, list[Array]](), []
        place = Place((0, *(span.start for span in tile.window))[-3:], tile.kept)
        for index, (group, method) in enumerate(zip(channel.groups, setup.methods, strict=True)):
            block, fills = channel.block(raw, group), self.fills.get(index, ())
            if tile.cuts:
                model, block = self._tile_problem(method.model, block, fills, options)
                method = method.with_model(model)
            if self.measures:
                method = _with_residual(method)
            solution = setup.solve(method, block, place, options.part(1 / len(channel.groups)))
            for fill in fills:  # a TV fill is not unique, so all tiles must show the same one
                if fill.reduction == 1 and raw.marked is not None:
                    fill.paint(solution.image, tile, raw.marked)
            collect(images, solution, tile.kept)
            result = setup.result(method, solution)
            # The energy of a tile counts its halos too, so the tiles' energies do not add up to the picture's.
            results.append(replace(result, energy=None if tile.cuts else result.energy))
            del block, solution  # its dual fields take several times the image's memory
        outputs = setup.outputs(raw[tile.kept], images) if self.writes else []
        return list(map(channel.geometry.from_planes, outputs)), results

    def _tile_problem(
        self, model: Model, block: Block, fills: Sequence[CoarseFill], options: SolveOptions
    ) -> tuple[Model, Block]:
        block = follow_fills(model, block, self.tile, fills)
        if model.holds_known and not (block.missing is None or block.missing[self.tile.kept].any()):
            return model, Block(block.data)  # its holes lie only in the halo
        return open_cuts(model, block, self.tile, options)


def _with_residual(method: Method) -> Method:
    """Measure the residual inside all stages, since --sigma bounds what the innermost method removes."""
    if isinstance(method, Wrapper):
        return replace(method, inner=_with_residual(method.inner))
    return _Residual.around(method)


class _Residual(Wrapper):
    """Sums the squared residuals over the observed samples that a tile keeps."""

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        solution, blur = self.inner.solve(block, place, options), self.model.operator(block.shape)
        prediction = blur.apply(solution.unknowns[0]) if blur and solution.unknowns else solution.image
        residual = block.data[within(place.kept)] - prediction[within(place.kept)]
        observed = residual.size
        if block.missing is not None:
            missing = block.missing[place.kept]
            residual[:, missing] = 0
            observed -= len(residual) * int(np.count_nonzero(missing))
        return solution.counting(residual_squares=dot(residual, residual), observed=observed)


class Executor(Protocol):
    """Solves and stores tiles, at most `workers` at a time. Each is the fraction `size` of the options' share."""

    def __call__(
        self,
        tasks: Iterable[TileTask],
        sinks: Sequence[Sink | None],
        options: SolveOptions,
        workers: int,
        size: float,
    ) -> Iterator[list[BlockResult]]: ...


def solve_on_threads(
    tasks: Iterable[TileTask], sinks: Sequence[Sink | None], options: SolveOptions, workers: int, size: float
) -> Iterator[list[BlockResult]]:
    def solve(task: TileTask, options: SolveOptions) -> list[BlockResult]:
        outputs, results = task.solve(options.part(size))
        store(outputs, sinks, task.window)
        return results

    return map_on_threads(solve, tasks, options, workers)
