"""One tile of one frame, with all that it takes to solve it here or on another machine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvcli.core.arrays import Array, dot, within
from tvcli.core.model import Block, Model
from tvcli.driver import Method, Solution
from tvcli.layout import Sink, Window
from tvcli.pipeline.block import Outcome, Task
from tvcli.pipeline.tiled.grid import Tile, open_cuts
from tvcli.pipeline.tiled.holes import Guide, follow_guides


@dataclass(frozen=True, eq=False)
class Piece:
    """A whole frame is a tile without cuts."""

    task: Task
    frame: Mapping[str, int]
    tile: Tile
    guides: Mapping[int, Sequence[Guide]] = field(default_factory=dict)  # by group
    measures: bool = False  # its outcomes tell the misfit
    writes: bool = True

    @property
    def window(self) -> Window:
        """What it writes, on the whole array."""
        return self.task.channel.geometry.window(self.frame, self.tile.own)

    def solve(self, method: Method) -> tuple[list[Array], list[Outcome]]:
        """The outputs, with the array's own axes, and an outcome for each group."""
        task, tile, channel = self.task, self.tile, self.task.channel
        cutting, kept = channel.read_tile(self.frame, tile), within(tile.kept)
        pictures, textures, outcomes = [], [], []
        for index, (group, model) in enumerate(zip(channel.groups, task.models, strict=True)):
            block, guides = channel.block(cutting, group), self.guides.get(index, ())
            if tile.cuts:
                model, block = self._open(model, block, guides, method)
            solution = task.solve(model, block, method)
            misfit = _misfit(model, block, solution, tile) if self.measures else None
            for guide in guides:  # a hole may have many equally good fills, and all its tiles must show one
                if guide.reduction == 1 and cutting.marked is not None:
                    guide.paint(solution.picture, tile, cutting.marked)
            pictures.append(solution.picture[kept])
            textures.append(None if solution.texture is None else solution.texture[kept])
            outcome = task.outcome(model, solution)
            # The energy of a tile counts its margins too, so the tiles' energies do not add up to the picture's.
            outcomes.append(replace(outcome, energy=None if tile.cuts else outcome.energy, misfit=misfit))
            del block, solution  # its fields are several times the picture
        outputs = task.outputs(cutting[tile.kept], pictures, textures) if self.writes else []
        return list(map(channel.geometry.from_planes, outputs)), outcomes

    def _open(
        self, model: Model, block: Block, guides: Sequence[Guide], method: Method
    ) -> tuple[Model, Block]:
        block = follow_guides(model, block, self.tile, guides)
        if (
            model.exact
            and model.psf is None
            and not (block.missing is None or block.missing[self.tile.kept].any())
        ):
            return model, Block(block.data)  # its holes are all a neighbour's
        return open_cuts(model, block, self.tile, method)

    def store(self, outputs: Sequence[Array], sinks: Sequence[Sink | None]) -> None:
        for sink, output in zip(sinks, outputs, strict=False):
            if sink is not None:
                sink[self.window] = output


def _misfit(model: Model, block: Block, solution: Solution, tile: Tile) -> tuple[float, int]:
    """The sum of squared residuals over the tile's own observed samples, and their number."""
    blur = model.blur(block.shape)
    prediction = blur.apply(solution.unknowns[0]) if blur and solution.unknowns else solution.picture
    residual = block.data[within(tile.kept)] - prediction[within(tile.kept)]
    if block.missing is None:
        return dot(residual, residual), residual.size
    missing = block.missing[tile.kept]
    residual[:, missing] = 0
    return dot(residual, residual), residual.size - len(residual) * int(np.count_nonzero(missing))
