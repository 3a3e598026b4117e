"""Steered inpainting of scratches and specks as a list of pixels, at a cost that follows their own area."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.data_terms import L2Ball
from tvcli.core.grid import Grid, source_indices
from tvcli.core.model import Model
from tvcli.core.problem import Problem
from tvcli.core.regularisers.listed import CENTRE, SiteList, list_sites, listed_terms
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.gaussian import gaussian_kernel
from tvcli.kernels.threads import in_parallel
from tvcli.methods.steered import parameters
from tvcli.methods.steered.rounds import fill_in_rounds
from tvcli.methods.steered.structure_tensor import (
    Steering,
    gradient_products,
    plain_weights,
    weigh_colours,
    weights_from,
)
from tvcli.methods.tv.whole_image import WholeImage

_TILE, _BATCH = 32, 32  # picked: pixels a side, and how many tiles stay in the cache together
_FIRST_DEPTH, _DEPTH_PER_LAYER = 0.5, 0.75  # picked to match `rounds._depth`


def fill_thin_holes(model: Model, image: Array, missing: Mask, options: SolveOptions) -> Solution:
    """Fill the plane `image` in place. The solution's own image is the list."""
    grid = model.grid(missing.shape)
    listed = list_sites(missing, grid.boundary)
    places = np.unravel_index(listed.pixels[: listed.holes], missing.shape)
    values = image.reshape(len(image), -1).take(listed.pixels, axis=1)
    depth = _peel(values, listed)
    fixed = L2Ball(values[:, None], np.arange(len(listed.pixels))[None] < listed.holes, 0.0)

    def pasted(fill: Array, into: Array) -> Array:
        into[:, places[0], places[1]] = fill[:, 0, : listed.holes]
        return into

    def pose(pilot: Array, steering: Steering, shares: Array) -> Problem:
        if steering.heeds_pilot:
            tensor = tensor_at(listed.sites, pasted(pilot, image), model, steering.window, grid, options)
            weights = weights_from(tensor, steering, shares)
        else:
            weights = plain_weights(steering, 2, listed.sites.shape)
        terms = listed_terms(listed, model.mix, *weights, steering.huber * model.value_range)
        return Problem(listed.grid, fixed, terms, model.value_range)

    if options.watched:
        watcher = WholeImage(options.observer, lambda fill: pasted(fill, image.copy()))
        options = replace(options, observer=watcher)
    solution = fill_in_rounds(pose, model, options, fixed.data.copy(), depth, parameters.fills())
    pasted(solution.image, image)
    return solution


def _peel(values: Array, listed: SiteList) -> Array:
    """Fill the holes in `values` from the rim inwards, with means of neighbours. Returns each site's depth."""
    known = np.arange(len(listed.pixels)) >= listed.holes
    values[:, ~known] = 0
    depths, depth = np.zeros(len(known), np.float32), _FIRST_DEPTH
    left = listed.around[listed.around[:, CENTRE] < listed.holes].T.astype(np.intp, order="C")
    while left.size:
        counts = known[left].sum(axis=0)
        layer, left = left[:, counts > 0], left[:, counts == 0]
        values[:, layer[CENTRE]] = values.take(layer, axis=1).sum(axis=1) / counts[counts > 0]
        known[layer[CENTRE]], depths[layer[CENTRE]] = True, depth
        depth += _DEPTH_PER_LAYER
    return depths[listed.around[:, CENTRE]]


def tensor_at(
    sites: Array, pilot: Array, model: Model, window: float, grid: Grid, options: SolveOptions
) -> Array:
    """Compute the structure tensor at these flat indices, from only the tiles that hold one."""
    taps = gaussian_kernel(window)
    halo, width = len(taps) // 2 + 1, grid.shape[1]
    # A product with this blurs along one axis and trims the halo.
    band = np.array([np.pad(taps, (1 + i, _TILE - i)) for i in range(_TILE)])
    lines = [source_indices(side, halo, halo + _TILE, grid.boundary) for side in grid.shape]
    rows, columns = np.divmod(sites, width)
    tiles = rows // _TILE * width + columns // _TILE
    order = np.argsort(tiles, kind="stable")
    starts = np.flatnonzero(np.diff(tiles[order], prepend=-1, append=-1))
    tensor, span = np.empty((3, len(sites)), np.float32), np.arange(band.shape[1])

    def measure(first: int) -> None:
        options.observer.check_cancelled()
        bounds = starts[first : first + _BATCH + 1]
        corners = np.divmod(tiles[order[bounds[:-1]]], width)
        down, across = (line[_TILE * at[:, None] + span] for line, at in zip(lines, corners, strict=True))
        stack = pilot.reshape(len(pilot), -1).take(width * down[:, :, None] + across[:, None], axis=1)
        products = gradient_products(weigh_colours(stack, model.mix) / model.value_range, grid)
        own, tile = order[bounds[0] : bounds[-1]], np.repeat(np.arange(len(down)), np.diff(bounds))
        tensor[:, own] = (band @ products @ band.T)[:, tile, rows[own] % _TILE, columns[own] % _TILE]

    in_parallel(measure, range(0, len(starts) - 1, _BATCH), options.threads)
    return tensor
