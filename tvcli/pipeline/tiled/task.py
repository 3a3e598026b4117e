"""One tile of one frame, with all that it takes to solve it here or on another machine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvcli.core.arrays import Array, dot, within
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.layout import Sink, Window
from tvcli.pipeline.block import BlockResult, ChannelSetup
from tvcli.pipeline.tiled.grid import Tile, open_cuts
from tvcli.pipeline.tiled.holes import CoarseFill, follow_fills


@dataclass(frozen=True, eq=False)
class TileTask:
    """A whole frame is a tile without cuts."""

    setup: ChannelSetup
    frame: Mapping[str, int]
    tile: Tile
    fills: Mapping[int, Sequence[CoarseFill]] = field(default_factory=dict)  # by group
    measures: bool = False  # its outcomes tell the misfit
    writes: bool = True

    @property
    def window(self) -> Window:
        """What it writes, on the whole array."""
        return self.setup.channel.geometry.window(self.frame, self.tile.own)

    def solve(self, options: SolveOptions) -> tuple[list[Array], list[BlockResult]]:
        """The outputs, with the array's own axes, and an outcome for each group."""
        setup, tile, channel = self.setup, self.tile, self.setup.channel
        raw, kept = channel.read_tile(self.frame, tile), within(tile.kept)
        images, textures, outcomes = [], [], []
        for index, (group, model) in enumerate(zip(channel.groups, setup.models, strict=True)):
            block, fills = channel.block(raw, group), self.fills.get(index, ())
            if tile.cuts:
                model, block = self._open(model, block, fills, options)
            solution = setup.solve(model, block, options)
            misfit = _misfit(model, block, solution, tile) if self.measures else None
            for fill in fills:  # a hole may have many equally good fills, and all its tiles must show one
                if fill.reduction == 1 and raw.marked is not None:
                    fill.paint(solution.image, tile, raw.marked)
            images.append(solution.image[kept])
            textures.append(None if solution.texture is None else solution.texture[kept])
            outcome = setup.outcome(model, solution)
            # The energy of a tile counts its margins too, so the tiles' energies do not add up to the picture's.
            outcomes.append(replace(outcome, energy=None if tile.cuts else outcome.energy, misfit=misfit))
            del block, solution  # its fields are several times the picture
        outputs = setup.outputs(raw[tile.kept], images, textures) if self.writes else []
        return list(map(channel.geometry.from_planes, outputs)), outcomes

    def _open(
        self, model: Model, block: Block, fills: Sequence[CoarseFill], options: SolveOptions
    ) -> tuple[Model, Block]:
        block = follow_fills(model, block, self.tile, fills)
        if (
            model.exact
            and model.psf is None
            and not (block.missing is None or block.missing[self.tile.kept].any())
        ):
            return model, Block(block.data)  # its holes are all a neighbour's
        return open_cuts(model, block, self.tile, options)

    def store(self, outputs: Sequence[Array], sinks: Sequence[Sink | None]) -> None:
        for sink, output in zip(sinks, outputs, strict=False):
            if sink is not None:
                sink[self.window] = output


def _misfit(model: Model, block: Block, solution: Solution, tile: Tile) -> tuple[float, int]:
    """The sum of squared residuals over the tile's own observed samples, and their number."""
    blur = model.blur(block.shape)
    prediction = blur.apply(solution.unknowns[0]) if blur and solution.unknowns else solution.image
    residual = block.data[within(tile.kept)] - prediction[within(tile.kept)]
    if block.missing is None:
        return dot(residual, residual), residual.size
    missing = block.missing[tile.kept]
    residual[:, missing] = 0
    return dot(residual, residual), residual.size - len(residual) * int(np.count_nonzero(missing))
