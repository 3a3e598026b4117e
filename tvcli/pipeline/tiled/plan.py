"""Whether a frame is cut into tiles, of what size, and how many are solved at once."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from tvcli.core.arrays import Shape
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.layout import Layout
from tvcli.methods.base import Tiles, Whole
from tvcli.options.plan import Plan
from tvcli.pipeline.block import ChannelSetup
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.memory import Footprint, bytes_text, memory_budget, short_of_memory
from tvcli.pipeline.tiled.grid import Tiling, cell_side
from tvcli.records import record
from tvcli.report import Notice

# These were picked.
_NEGLIGIBLE = 32 << 20  # bytes; a smaller run skips the check of available memory
_USUAL_PIXELS = 1 << 22  # of a tile; larger ones save little on halos, and balance worse over threads
_USUAL_HALOS = 8  # a tile may exceed that if its side is at most this many halos
_LEAST_SIDE = 16  # of a tile
_PLANE_CHUNK, _VOLUME_CHUNK = 512, 64  # the side of an output's chunks
_TRANSIT_BYTES = 32  # for each sample of a tile that is on its way to a worker or back


@record
class TilePlan:
    tiling: Tiling
    workers: int  # tiles under way at once
    most_pixels: int  # the largest solve that fits if it runs alone
    notice: Notice | None = None


@record
class TilePlanner:
    plan: Plan
    options: SolveOptions
    held: int  # bytes of the budget that the caller needs for itself
    worker_room: int | None = None  # bytes for one solve on a cluster

    @cached_property
    def _budget(self) -> int:
        return memory_budget(self.plan)

    def plan_tiles(self, setup: ChannelSetup) -> TilePlan:
        """Plan for the most demanding of a channel's methods."""
        channel, methods = setup.channel, setup.methods
        machine, frame = self.plan.machine, channel.geometry.frame_shape
        footprint = channel.footprint(methods)
        whole, need = Tiling(frame, max(frame), (0,) * len(frame)), footprint.bytes(frame)
        local = self.worker_room is None
        if local and not (machine.tile or machine.max_memory) and need * machine.jobs < _NEGLIGIBLE:
            return TilePlan(whole, machine.jobs, math.prod(frame))
        room = self._budget - self.held if self.worker_room is None else self.worker_room
        cuttings = [method.cutting(frame, self.options) for method in methods]
        tiles = [cutting for cutting in cuttings if isinstance(cutting, Tiles)]
        best_side = None if machine.tile else min(filter(None, (t.best_side for t in tiles)), default=None)
        if uncut := next((cutting for cutting in cuttings if isinstance(cutting, Whole)), None):
            if need > room:
                raise self._refusal(f"{uncut.reason}, and whole it", need, f", or {uncut.way_out}")
            tiling = whole
        elif local and not machine.tile and need <= room and not best_side:
            tiling = whole
        else:
            for_holes = 4 * cell_side(frame) if channel.mask is not None else 0
            halos = tuple(max(along) + for_holes for along in zip(*(t.halos for t in tiles), strict=True))
            tiling = replace(whole, halos=halos, wraps=methods[0].model.boundary == "periodic")
            tiling = self._fitted(tiling, footprint, room, best_side)
        each = footprint.bytes(tiling.window_shape)
        if local:
            workers = min(machine.jobs, room // each)
        else:
            workers = (self._budget - self.held) // (
                _TRANSIT_BYTES * footprint.samples * math.prod(tiling.window_shape)
            )
        pixels = math.prod(tiling.window_shape)
        most = pixels * min(room, self._budget - self.held) // each
        notice = None if best_side else self._notice(tiling, need)
        return TilePlan(tiling, max(workers, 1), max(min(most, max(pixels, _USUAL_PIXELS)), 1), notice)

    def _fitted(self, tiling: Tiling, footprint: Footprint, room: int, largest: int | None) -> Tiling:
        """Set the tiles' side: the stated one, or else the fastest that fits in `room` bytes."""
        stated = self.plan.machine.tile
        sides = [stated] if stated else _sides(tiling, largest, self.worker_room is None)
        tilings = [replace(tiling, side=side) for side in sides]
        workers = self.plan.machine.jobs if self.worker_room is None else 1

        def throughput(tiling: Tiling) -> float:
            useful = math.prod(tiling.frame) / tiling.work
            # The square root, since a lone tile can often use the idle threads.
            return useful * math.sqrt(
                max(min(workers, len(tiling), room // footprint.bytes(tiling.window_shape)), 0)
            )

        best = max(tilings, key=throughput)
        if throughput(best) <= 0:
            least = min(footprint.bytes(tiling.window_shape) for tiling in tilings)
            what = f"--tile {stated}" if stated else "even the smallest tile"
            raise self._refusal(
                f"{what}, with the margin of {max(tiling.halos)} that it needs,",
                least,
                ", or give a smaller --tile" * bool(stated),
            )
        return best

    def _refusal(self, what: str, need: int, way_out: str) -> InputError:
        if self.worker_room is not None:
            return InputError(
                f"{what} takes {bytes_text(need)} of memory, but a worker's thread has "
                f"{bytes_text(self.worker_room)}; give the workers more{way_out}"
            )
        return short_of_memory(self.plan, what, need + self.held, self._budget, way_out)

    def _notice(self, tiling: Tiling, need: int) -> Notice | None:
        machine = self.plan.machine
        if machine.tile and tiling.is_whole and machine.tile < max(tiling.frame):
            return Notice(
                "one-tile",
                f"one tile with its margins of {max(tiling.halos)} covers the picture, so it was solved whole",
            )
        if tiling.is_whole or machine.tile or machine.max_memory or self.worker_room is not None:
            return None
        return Notice(
            "tiled",
            f"solving it whole would take {bytes_text(need + self.held)} of memory and {bytes_text(self._budget)} "
            f"can be spared, so it was solved in tiles of {tiling.side}",
        )


def output_chunks(plan: Plan, shape: Shape, layout: Layout) -> Shape:
    """Choose an output's chunks such that a tile writes whole ones."""
    geometry = Geometry.of(shape, layout, plan.slices, plan.temporal)
    side = usual = _PLANE_CHUNK if geometry.spatial == "YX" else _VOLUME_CHUNK
    if plan.machine.tile and (plan.machine.scheduler or plan.machine.tile >= _VOLUME_CHUNK):
        side = min(
            (plan.machine.tile // parts for parts in range(1, 65) if plan.machine.tile % parts == 0),
            key=lambda side: abs(math.log(side / usual)),
        )
    steps = dict.fromkeys(geometry.spatial, side) | {"S": geometry.side("S")}
    return tuple(min(steps.get(axis, 1), geometry.side(axis)) for axis in geometry.axes)


def _sides(tiling: Tiling, largest: int | None, even: bool) -> list[int]:
    """List candidate sides, largest first. Where possible they are multiples of a Zarr output's chunks.

    `even` adds those that cut a side into a few equal parts, which waste least on halos.
    """
    sides = [*range(_LEAST_SIDE, 64, 8), *range(64, 512, _VOLUME_CHUNK), *range(512, 1 << 15, _PLANE_CHUNK)]

    if even:
        shares = {-(-length // (4 * count)) * 4 for length in tiling.frame for count in (2, 3, 4)}
        sides = sorted({*sides, *(side for side in shares if side > _LEAST_SIDE)})
    if largest:
        return [largest, *(side for side in reversed(sides) if side < largest)]

    def is_usual(side: int) -> bool:
        kept = math.prod(min(side, length) for length in tiling.frame)
        return kept <= _USUAL_PIXELS or side <= _USUAL_HALOS * max(tiling.halos)

    return [side for side in reversed(sides) if is_usual(side)]
