"""Overlapping tiles: where they lie, and what happens at a cut.

Each tile is solved alone, and only its middle is kept. The error at a cut decays across the halo.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, along, counted_from, partition, within
from tvcli.core.forward.convolution import Blur
from tvcli.core.model import Block, Model
from tvcli.driver import SolveOptions
from tvcli.layout import Window
from tvcli.records import record

_LEAST_CELL = 4  # picked: pixels a side
_MOST_CELLS = 1 << 22  # picked: bounds the memory of the map of holes


def cell_side(frame: Shape) -> int:
    """Choose the side of the cells in which holes are mapped. A hole that covers no cell is under two wide."""
    side = _LEAST_CELL
    while math.prod(-(-length // side) for length in frame) > _MOST_CELLS:
        side *= 2
    return side


def reduced(part: Window, factor: int) -> Window:
    """Scale a window down by a factor, rounding outwards."""
    return tuple(slice(span.start // factor, -(-span.stop // factor)) for span in part)


def overlap(first: Window, second: Window) -> Window | None:
    shared = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )
    return shared if all(span.start < span.stop for span in shared) else None


@record
class Tile:
    """A tile solves `window` and keeps `own`. The window of a periodic frame may pass its ends."""

    own: Window
    window: Window
    frame: Shape
    wraps: bool = False

    @property
    def shape(self) -> Shape:
        return tuple(span.stop - span.start for span in self.window)

    @property
    def kept(self) -> Window:
        """`own`, counted from the corner of `window`."""
        return counted_from(self.own, self.window)

    @property
    def cuts(self) -> list[tuple[int, bool]]:
        """The sides that are not the frame's border, as (negative axis, whether it is the far side)."""
        return [
            (axis, far)
            for axis, span in enumerate(self.window, -len(self.frame))
            for far, inside in ((False, span.start > 0), (True, span.stop < self.frame[axis]))
            if inside or self.wraps
        ]

    def rim(self, widths: Shape) -> Mask:
        """Mark the window's pixels within `widths` of a cut."""
        rim = np.zeros(self.shape, bool)
        for axis, far in self.cuts:
            side, width = self.shape[axis], widths[axis]
            rim[along(axis, slice(max(side - width, 0), side) if far else slice(width))] = True
        return rim

    def parts(self) -> Iterator[tuple[Window, Window]]:
        """Split the window into pieces inside the frame, each with its place in the window."""
        for pieces in itertools.product(*map(_unwrapped, self.window, self.frame)):
            yield tuple(part for part, _ in pieces), tuple(place for _, place in pieces)

    def gather(self, read: Callable[[Window], Array]) -> Array:
        """Assemble the window with `read`, which reads inside the frame and puts the spatial axes last."""
        (part, place), *others = self.parts()
        first = read(part)
        if not others:
            return first
        whole = np.empty((*first.shape[: -len(part)], *self.shape), first.dtype)
        whole[within(place)] = first
        for part, place in others:
            whole[within(place)] = read(part)
        return whole


def _unwrapped(span: slice, side: int) -> list[tuple[slice, slice]]:
    if 0 <= span.start <= span.stop <= side:
        return [(span, slice(None))]
    starts = [span.start, *range((span.start // side + 1) * side, span.stop, side)]
    return [
        (slice(start % side, start % side + stop - start), slice(start - span.start, stop - span.start))
        for start, stop in zip(starts, [*starts[1:], span.stop], strict=True)
    ]


@record
class Tiling:
    """Tiles of one side over a frame. An axis that one window would span anyway is not cut."""

    frame: Shape
    side: int
    halos: Shape
    wraps: bool = False

    @property
    def steps(self) -> Shape:
        return tuple(
            length if self.side + 2 * halo >= length else self.side
            for length, halo in zip(self.frame, self.halos, strict=True)
        )

    @property
    def is_whole(self) -> bool:
        return self.steps == self.frame

    @property
    def window_shape(self) -> Shape:
        """The shape of the largest window."""
        if self.is_whole:
            return self.frame
        return tuple(
            step + halo * (2 if self.wraps or length > 2 * step else step < length)
            for step, halo, length in zip(self.steps, self.halos, self.frame, strict=True)
        )

    @property
    def work(self) -> int:
        """The total pixels of all windows, halos included."""
        counts = (-(-length // step) for length, step in zip(self.frame, self.steps, strict=True))
        return math.prod(
            length + 2 * halo * (count - (not self.wraps or self.is_whole))
            for length, halo, count in zip(self.frame, self.halos, counts, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(-(-length // step) for length, step in zip(self.frame, self.steps, strict=True))

    def __iter__(self) -> Iterator[Tile]:
        return map(self.around, partition(self.frame, self.steps))

    def around(self, own: Window) -> Tile:
        if all(span.stop - span.start == length for span, length in zip(own, self.frame, strict=True)):
            return Tile(own, own, self.frame)
        window = []
        for span, halo, length in zip(own, self.halos, self.frame, strict=True):
            start, stop = span.start - halo, span.stop + halo
            if not self.wraps:
                start, stop = max(start, 0), min(stop, length)
            window.append(slice(start, stop))
        return Tile(own, tuple(window), self.frame, self.wraps)


def open_cuts(model: Model, block: Block, tile: Tile, options: SolveOptions) -> tuple[Model, Block]:
    """Adapt the boundary rule and data to a tile, assuming as little as possible beyond its cuts."""
    if not tile.cuts:
        return model, block
    if len(tile.cuts) < 2 * len(tile.frame):  # it touches the border, whose rule applies to all sides
        return model, _tapered(block, model.psf, tile) if model.boundary == "dirichlet" else block
    if model.psf is not None and "free" in options.algorithm_row.boundaries:
        return replace(model, boundary="free"), block
    mirrors = model.psf is None or Blur(model.psf, block.shape, "neumann").symmetric
    return replace(model, boundary="neumann") if mirrors else model, block


def _tapered(block: Block, psf: Array | None, tile: Tile) -> Block:
    """Taper the data at the cuts as a zero-padded blur would, or a Dirichlet boundary rings there."""
    if psf is None:
        return block
    data = block.data.copy()
    for axis, far in tile.cuts:
        taps = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        centre = len(taps) // 2
        shares = 1 - np.cumsum(taps)[:centre] if far else np.cumsum(taps)[centre:-1]
        edge = slice(block.shape[axis] - len(shares), None) if far else slice(len(shares))
        data[along(axis, edge)] *= shares.reshape(-1, *[1] * (-1 - axis))
    return Block(data, block.missing)
