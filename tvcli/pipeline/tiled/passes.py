"""Passes over a picture's frames, whole or in tiles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tvcli.core.arrays import Mask
from tvcli.driver import Method
from tvcli.layout import Sink, Window
from tvcli.pipeline.block import Outcome, Task
from tvcli.pipeline.channels import FrameScene
from tvcli.pipeline.executor import Crew, Threads
from tvcli.pipeline.tiled.grid import Tile, Tiling
from tvcli.pipeline.tiled.holes import Guide, deep_holes, fill_boxes
from tvcli.pipeline.tiled.plan import Arrangement, Arranger
from tvcli.pipeline.tiled.task import Piece
from tvcli.strategies.dispatch import solve_block

Frame = Mapping[str, int]


@dataclass(eq=False)
class Passes:
    """It keeps count for the observer, and remembers how the frames were cut."""

    arranger: Arranger
    crew: Crew
    sinks: Sequence[Sink | None]
    method: Method
    notices: list[str] = field(default_factory=list)
    tilings: list[Tiling] = field(default_factory=list)  # of each frame that was cut
    _done: int = 0
    _total: int = 0

    def solve(self, work: Sequence[tuple[Task, Sequence[Frame]]]) -> list[Outcome]:
        """Solve and store every channel's frames."""
        arranged = [(task, frames, self.arranger.arrange(task.channel, task.models)) for task, frames in work]
        self._total = sum(len(frames) * len(each.tiling) for _, frames, each in arranged)
        plain, outcomes = [], []
        for task, frames, arrangement in arranged:
            constrained = any(model.residual for model in task.models)
            for frame in frames:
                if arrangement.tiling.is_whole or not (constrained or task.channel.mask is not None):
                    plain.append((task, frame, arrangement))
                    self.note(arrangement)
                    continue
                if constrained:
                    from tvcli.pipeline.tiled.discrepancy import meet_in_tiles

                    outcomes += meet_in_tiles(self, task, frame, arrangement)
                else:
                    outcomes += self.over_frame(task, frame, arrangement, self.method)
                    self.note(arrangement)
                self._done += len(arrangement.tiling)
        if self._total == 1 and isinstance(self.crew, Threads):
            self.method = replace(self.method, watched=True)
        if plain:
            pieces = (Piece(task, frame, tile) for task, frame, each in plain for tile in each.tiling)
            lanes = min(self._total - self._done, *(each.lanes for *_, each in plain))
            outcomes += self._run(pieces, lanes, self._total - self._done, self.method)
        return outcomes

    def note(self, arrangement: Arrangement) -> None:
        """Record that a frame's result came about this way."""
        if not arrangement.tiling.is_whole:
            self.tilings.append(arrangement.tiling)
        self._tell(arrangement.notice)

    def _tell(self, notice: str | None) -> None:
        if notice and notice not in self.notices:
            self.notices.append(notice)

    def over_frame(
        self,
        task: Task,
        frame: Frame,
        arrangement: Arrangement,
        method: Method,
        *,
        measures: bool = False,
        writes: bool = True,
    ) -> list[Outcome]:
        """One frame, with its deep holes filled first. They have the memory to themselves."""
        tiling = arrangement.tiling
        guides, outcomes = self._guides(task, frame, arrangement, method) if writes else ({}, [])
        pieces = (Piece(task, frame, tile, _near(guides, tile), measures, writes) for tile in tiling)
        return outcomes + self._run(pieces, min(arrangement.lanes, len(tiling)), len(tiling), method)

    def _run(self, pieces: Iterable[Piece], lanes: int, count: int, method: Method) -> list[Outcome]:
        outcomes = []
        for done, solved in enumerate(self.crew.solve(pieces, self.sinks, method, lanes), 1):
            outcomes += solved
            if not method.watched:
                method.observer.pieces(self._done + done, max(self._total, self._done + count))
        return outcomes

    def _guides(
        self, task: Task, frame: Frame, arrangement: Arrangement, method: Method
    ) -> tuple[dict[int, list[Guide]], list[Outcome]]:
        channel, tiling = task.channel, arrangement.tiling
        if channel.mask is None or tiling.is_whole:
            return {}, []

        def marked(part: Window) -> Mask:
            method.observer.pulse()
            return channel.marked(frame, part)

        boxes = deep_holes(marked, tiling)
        guides, outcomes = {}, []
        for index, (group, model) in enumerate(zip(channel.groups, task.models, strict=True)):
            scene, pixels = FrameScene(channel, frame, group), arrangement.most_pixels
            filled = fill_boxes(model, scene, boxes, tiling, pixels, method.trial(), solve_block)
            guides[index] = [guide for guide, _ in filled]
            outcomes += [replace(task.outcome(model, solution), energy=None) for _, solution in filled]
        if (coarsest := max((guide.reduction for guide in guides[0]), default=1)) > 1:
            self._tell(
                f"the widest holes were too large to solve at once, so their tiles follow a fill at 1/{coarsest} scale"
            )
        return guides, outcomes


def _near(guides: Mapping[int, Sequence[Guide]], tile: Tile) -> dict[int, list[Guide]]:
    return {index: [part for guide in own if (part := guide.near(tile))] for index, own in guides.items()}
