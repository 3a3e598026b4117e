"""Holes that are too deep for a tile's halo are filled first, once, and the tiles follow that fill.

A hole that fits in memory is solved as it is. A larger one is solved at a coarser scale, and each tile then
takes that fill as known at its cuts and solves for the detail.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, counted_from, partition, within
from tvcli.core.model import Block, LazyImage, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.pyramid import downsample
from tvcli.layout import Window
from tvcli.methods.base import Method, Place
from tvcli.pipeline.tiled.grid import Tile, Tiling, cell_side, open_cuts, overlap, reduced
from tvcli.records import record

_READ_PIXELS = 1 << 20  # picked: pixels read at once
_HELD = 2  # derived: the widest stencil in `catalog.REGULARISERS`, in pixels held fixed at a cut


@record
class CoarseFill:
    """A fill for the missing pixels of `box`. Each of its samples stands for `reduction` pixels a side."""

    box: Window
    corner: Shape  # the frame's pixel at which `image` starts
    reduction: int
    image: Array

    def near(self, tile: Tile) -> CoarseFill | None:
        """Crop the fill to a tile, so that less is sent to a worker. None if they do not overlap."""
        shared = [common for part, _ in tile.parts() if (common := overlap(part, self.box))]
        if len(shared) != 1:
            return self if shared else None
        step = self.reduction
        cut = [
            slice(max((span.start - start) // step - 1, 0), (span.stop - start) // step + 2)
            for span, start in zip(shared[0], self.corner, strict=True)
        ]
        corner = tuple(start + step * span.start for span, start in zip(cut, self.corner, strict=True))
        return CoarseFill(shared[0], corner, step, self.image[within(cut)])

    def paint(self, image: Array, tile: Tile, where: Mask) -> Mask:
        """Put the fill into a tile's picture, and return where it reached."""
        reached = np.zeros_like(where)
        for part, place in tile.parts():
            if shared := overlap(part, self.box):
                inside = counted_from(shared, part)
                own = [slice(s.start - c, s.stop - c) for s, c in zip(shared, self.corner, strict=True)]
                reached[place][inside] = wanted = where[place][inside]
                target = image[within(place)][within(inside)]
                if self.reduction == 1:
                    np.copyto(target, self.image[within(own)], where=wanted)
                else:
                    target[:, wanted] = self._interpolate(
                        [at + span.start for at, span in zip(np.nonzero(wanted), own, strict=True)]
                    )
        return reached

    def _interpolate(self, places: Sequence[Array]) -> Array:
        from scipy.ndimage import map_coordinates

        points = [(at + 0.5) / self.reduction - 0.5 for at in places]
        return np.stack([map_coordinates(plane, points, order=1, mode="nearest") for plane in self.image])


def deep_holes(marked: Callable[[Window], Mask], tiling: Tiling) -> list[Window]:
    """Find a box around each hole that covers a cell, and crosses a cut with more than a halo's width."""
    from scipy import ndimage

    frame, cell = tiling.frame, cell_side(tiling.frame)
    full = np.zeros([-(-length // cell) for length in frame], bool)
    for part in _parts(frame, cell):
        cells = marked(part)
        if cells.any():
            for axis in range(-len(frame), 0):
                cells = np.logical_and.reduceat(cells, range(0, cells.shape[axis], cell), axis)
            full[reduced(part, cell)] = cells
    boxes = []
    for cells in ndimage.find_objects(ndimage.label(full, np.ones((3,) * len(frame)))[0]):
        box = tuple(
            slice(max(cell * (span.start - 1), 0), min(cell * (span.stop + 1), length))
            for span, length in zip(cells, frame, strict=True)
        )
        if _exceeds_halo(box, tiling):
            if tiling.wraps and any(s.start == 0 or s.stop == n for s, n in zip(box, frame, strict=True)):
                return [tuple(slice(0, length) for length in frame)]  # it may go on at the other side
            boxes.append(box)
    return boxes


def _exceeds_halo(box: Window, tiling: Tiling) -> bool:
    for span, step, halo, length in zip(box, tiling.steps, tiling.halos, tiling.frame, strict=True):
        crosses = span.start // step != (span.stop - 1) // step
        wraps = tiling.wraps and (span.start == 0 or span.stop == length)
        if wraps or (crosses and span.stop - span.start > halo):
            return True
    return False


def fill_boxes(
    method: Method,
    image: LazyImage,
    boxes: Sequence[Window],
    tiling: Tiling,
    pixels: int,
    options: SolveOptions,
) -> Iterator[tuple[CoarseFill, Solution]]:
    """Fill each box. No solve has more than `pixels` pixels, and all together have at most four times as many."""
    regions = [replace(tiling, wraps=False).around(box) for box in boxes]

    def size(region: Tile, reduction: int) -> int:
        return math.prod(-(-side // reduction) for side in region.shape)

    least = 1
    while sum(size(region, least) - 1 for region in regions) > 4 * pixels:
        least *= 2
    for region in regions:
        reduction = least
        while size(region, reduction) > pixels:
            reduction *= 2
        block = _read_reduced(image, region, reduction)
        filler = method.for_holes(reduction)
        model = filler.model
        if reduction == 1:
            model, block = open_cuts(model, block, region, options)
        elif region.cuts or model.boundary == "free":
            model = replace(model, boundary="neumann")
        solution = filler.with_model(model).solve(block, Place(), options)
        corner = tuple(span.start for span in region.window)
        yield CoarseFill(region.own, corner, reduction, solution.image.copy()), solution


def follow_fills(model: Model, block: Block, tile: Tile, fills: Sequence[CoarseFill]) -> Block:
    """Mark the coarse fills as known samples: at the cuts, or everywhere if they are already final."""
    if block.missing is None:
        return block
    data, missing = block.data.copy(), block.missing.copy()
    widths = model.forward.widths(len(tile.frame))
    rim = tile.rim(tuple(_HELD + width - 1 for width in widths))
    for fill in sorted(fills, key=lambda fill: fill.reduction):
        missing &= ~fill.paint(data, tile, missing if model.exact and fill.reduction == 1 else missing & rim)
    return Block(data, missing if missing.any() else None)


def _read_reduced(image: LazyImage, region: Tile, reduction: int) -> Block:
    if reduction == 1:
        return image[region.window]
    shape = tuple(-(-side // reduction) for side in region.shape)
    data, missing = None, np.zeros(shape, bool)
    for part in _parts(region.shape, reduction):
        block = image[
            tuple(
                slice(a.start + b.start, a.stop + b.start) for a, b in zip(part, region.window, strict=True)
            )
        ]
        for _ in range(reduction.bit_length() - 1):
            block = downsample(block)
        if data is None:
            data = np.empty((len(block.data), *shape), block.data.dtype)
        data[within(reduced(part, reduction))] = block.data
        missing[reduced(part, reduction)] = False if block.missing is None else block.missing
    assert data is not None
    return Block(data, missing if missing.any() else None)


def _parts(shape: Shape, multiple: int) -> Iterator[Window]:
    """Cover a shape with windows of about `_READ_PIXELS` pixels, aligned to `multiple`."""
    side = multiple * max(round(_READ_PIXELS ** (1 / len(shape))) // multiple, 1)
    return partition(shape, (side,) * len(shape))
