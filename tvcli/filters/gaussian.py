"""Local filters, run tile by tile so that their temporaries stay small and in the cache."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from tvcli.core.arrays import Array, Shape, pieces, within
from tvcli.core.grid import Grid, source_indices
from tvcli.filters import Workers
from tvcli.kernels.threads import even_ranges, in_parallel
from tvcli.layout import Window

# These were picked.
_TILE = {2: (128, 512), 3: (24, 64, 128)}  # in smaller ones, threads wait for Python's lock
_TRUNCATION = 2.5  # deviations
_WIDEST = 2.0  # how much a fine voxel spacing may widen a filter


def stretch(grid: Grid) -> tuple[float, ...]:
    """Count the samples along each axis that span one pixel's width."""
    return tuple(min(grid.slope(axis), _WIDEST) for axis in grid.axes)


@functools.lru_cache(64)
def gaussian_kernel(deviation: float) -> Array:
    radius = int(_TRUNCATION * deviation + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def blur_halo(grid: Grid, *deviations: float) -> Shape:
    """Add up the radii of successive blurs, along each axis."""
    return tuple(
        sum(len(gaussian_kernel(deviation * s)) // 2 for deviation in deviations) for s in stretch(grid)
    )


def blur(x: Array, deviation: float, grid: Grid) -> Array:
    """Blur a tile by a Gaussian. Within `blur_halo` of the tile's edges the result is finite but meaningless."""
    flat = np.ascontiguousarray(x).reshape(-1)
    for axis, scale in zip(grid.axes, stretch(grid), strict=True):
        taps, stride = gaussian_kernel(deviation * scale), math.prod(x.shape[x.ndim + axis + 1 :])
        radius = len(taps) // 2
        blurred = flat * taps[radius]
        for distance, tap in enumerate(taps[radius + 1 :], 1):
            shift = distance * stride
            pair = flat[: -2 * shift] + flat[2 * shift :]
            pair *= tap
            blurred[shift:-shift] += pair
        flat = blurred
    return flat.reshape(x.shape)


def blur_whole(x: Array, deviation: float, grid: Grid, workers: Workers) -> Array:
    """Blur a whole image by a Gaussian, in its own type."""
    halo = blur_halo(grid, deviation)
    return by_tiles(lambda tile: [trim(blur(tile, deviation, grid), halo)], [x], halo, grid, workers)[0]


def trim(x: Array, halo: Shape) -> Array:
    return x[within(slice(h, side - h) for h, side in zip(halo, x.shape[-len(halo) :], strict=True))]


def by_tiles(
    work: Callable[..., Sequence[Array]], inputs: Sequence[Array], halo: Shape, grid: Grid, workers: Workers
) -> list[Array]:
    """Join the results of `work(*tiles)`, which takes tiles with the halo and gives them without.

    Past the border the inputs wrap or are mirrored, as the grid says.
    """
    shape = inputs[0].shape[-len(halo) :]
    boundary = "periodic" if grid.wraps else "neumann"
    sources = [source_indices(side, h, h, boundary) for side, h in zip(shape, halo, strict=True)]
    spans = (even_ranges(side, -(-side // most)) for side, most in zip(shape, _TILE[len(shape)], strict=True))

    def run(tile: Window) -> Sequence[Array]:
        workers.check_cancelled()
        places = [source[s.start : s.stop + 2 * h] for source, s, h in zip(sources, tile, halo, strict=True)]
        return work(*(_cut(array, places) for array in inputs))

    tiles = [tuple(itertools.starmap(slice, tile)) for tile in itertools.product(*spans)]
    return _joined(run, tiles, shape, workers)


def by_strips(work: Callable[..., Sequence[Array]], inputs: Sequence[Array], workers: Workers) -> list[Array]:
    """Join the results of `work`, which treats each pixel alone, over runs of pixels that fit in the cache."""
    shape, lines = inputs[0].shape[1:], [array.reshape(len(array), -1) for array in inputs]
    count = math.prod(shape)
    strips = [(part,) for part in pieces(count)]
    outputs = _joined(lambda strip: work(*(line[within(strip)] for line in lines)), strips, (count,), workers)
    return [output.reshape(-1, *shape) for output in outputs]


def _joined(
    run: Callable[[Window], Sequence[Array]], windows: Sequence[Window], shape: Shape, workers: Workers
) -> list[Array]:
    """Fill arrays whose last axes have this shape, window by window. The first results give their types."""

    def store(window: Window, results: Sequence[Array]) -> None:
        for output, result in zip(outputs, results, strict=True):
            output[within(window)] = result

    results = run(windows[0])
    outputs = [np.empty((*result.shape[: -len(shape)], *shape), result.dtype) for result in results]
    store(windows[0], results)
    in_parallel(lambda window: store(window, run(window)), windows[1:], workers.threads)
    return outputs


def _cut(array: Array, places: Sequence[Array]) -> Array:
    tile = array[within(slice(line.min(), line.max() + 1) for line in places)]
    for axis, line in enumerate(places, -len(places)):
        if line[-1] - line[0] != len(line) - 1:
            tile = tile.take(line - line.min(), axis)
    return np.ascontiguousarray(tile)
