"""The non-local data term: each sample is held to the samples whose surroundings look like its own.

The sum over y of w(x, y) (u(x) - f(y))^2, with weights that add up to 1, is (u(x) - mean)^2 plus a constant,
and the like is true of the Poisson term. So the solvers are simply given the weighted means as data. The idea is
from Sutour, Deledalle and Aujol, "Adaptive regularization of the NL-means" (2014).
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.grid import Grid
from tvcli.driver import SolveOptions
from tvcli.kernels.patches import Search, gather
from tvcli.strategies.filters import blur, blur_halo, by_tiles, gaussian_kernel, stretch, trim
from tvcli.strategies.steered.structure_tensor import weigh_colours

# By the number of axes, in pixels: the radii of the search, of a patch, and of the box that shares its verdict.
_RADII = {2: (8.5, 3, 2), 3: (3.5, 2, 1)}
_MOST_OFFSETS = {2: 112, 3: 90}
_DETAIL_SIZE, _DETAIL_WINDOW = 1.5, 2.0


@dataclass(frozen=True)
class NLMeansParameters:
    """Distances between patches count in units of the distance that noise alone puts between them."""

    softening: float  # the guide is the picture blurred by this deviation,
    sharpness: float  # with this share of the difference put back
    allowance: float  # the distance up to which patches count as the same
    tolerance: float  # the further distance over which a weight falls by e
    detail: float  # how much the guide's local contrast adds to the tolerance
    gain: float  # the weight of a perfect match next door; a sample's own is 1
    falloff: float  # the power of the offset's length by which that falls
    chroma: float = 1.0  # how much colour counts in a distance, beside brightness
    own_chroma: float = 1.0  # a sample's own weight in the two colour channels


def nl_means(
    data: Array,
    missing: Mask | None,
    pilot: Array,
    level: float,
    parameters: NLMeansParameters,
    grid: Grid,
    mix: Array | None,
    options: SolveOptions,
) -> tuple[Array, Array]:
    """The weighted means of `data`, and the share of the noise's variance that is left in them.

    Patches are compared in `pilot`, whose noise has the deviation `level`.
    """
    search = _search(parameters, grid)
    guide, strictness = _guide(pilot, level, parameters, search, grid, mix, options)
    own = np.ones((len(data), *[1] * len(grid.shape)), np.float32)
    if mix is not None and np.count_nonzero(mix) == len(mix):
        own[1:] = parameters.own_chroma

    def work(seen: Array, tile: Array, guide: Array, strictness: Array, *holes: Mask) -> list[Array]:
        if holes:
            seen = seen * ~holes[0]
        # Measured from one of its samples, a flat tile stays exactly flat and a float64 tile keeps its digits.
        base = tile[(slice(None), *[slice(1)] * len(grid.shape))]
        values = (tile - base).astype(np.float32, copy=False)
        total, squares, *sums = gather(search, values, guide, strictness, seen, options.backend != "numpy")
        means = (own * trim(values, search.halo) + sums) / (own + total)
        return [base + means, (1 + squares) / np.square(1 + total)]

    inputs = [data, guide, strictness] + ([] if missing is None else [missing])
    means, variance = by_tiles(work, inputs, search.halo, grid, options)
    return means, variance


def _search(parameters: NLMeansParameters, grid: Grid) -> Search:
    radius, *boxes = _RADII[len(grid.shape)]
    scales = np.array([s * (side > 1) for s, side in zip(stretch(grid), grid.shape, strict=True)])
    match, spread = (tuple(min(round(box * s), 3) for s in scales) for box in boxes)
    # Thick slices leave room for a wider search within each.
    limits = (
        (radius * scales / min(math.prod(stretch(grid)), 1) ** (1 / 3)).clip(max=_RADII[2][0]).astype(int)
    )
    offsets = np.array(list(itertools.product(*(range(-n, n + 1) for n in limits))))
    offsets = offsets[len(offsets) // 2 + 1 :]
    lengths = np.linalg.norm(offsets / stretch(grid), axis=1)
    # Offsets of one length come or go together, so that no direction is favoured.
    near = lengths < np.sort(np.append(lengths, np.inf))[min(len(lengths), _MOST_OFFSETS[len(scales)])] - 1e-9
    gains = parameters.gain * lengths[near] ** -parameters.falloff / math.prod(2 * r + 1 for r in spread)
    return Search(offsets[near], gains, match, spread, parameters.allowance / (8 * parameters.tolerance))


def _guide(
    pilot: Array,
    level: float,
    parameters: NLMeansParameters,
    search: Search,
    grid: Grid,
    mix: Array | None,
    options: SolveOptions,
) -> list[Array]:
    """What patches are cut from, and how strictly each is judged."""
    halo = blur_halo(grid, parameters.softening, _DETAIL_SIZE, _DETAIL_WINDOW)
    taps = [gaussian_kernel(parameters.softening * scale) for scale in stretch(grid)]
    kernel = (1 - parameters.sharpness) * functools.reduce(np.multiply.outer, taps)
    kernel[tuple(side // 2 for side in kernel.shape)] += parameters.sharpness
    noise_distance = 2 * float(np.square(kernel).sum())
    # (1 - x / 8) ** 8 stands for exp(-x), and the two sites of a pair each bring half.
    scale = 1 / (2 * 8 * noise_distance * math.prod(2 * r + 1 for r in search.match))

    def work(_: Array, tile: Array) -> list[Array]:
        sharp = (weigh_colours(tile, mix, parameters.chroma) / level).astype(np.float32, copy=False)
        soft = blur(sharp, parameters.softening, grid)
        detail = soft - blur(soft, _DETAIL_SIZE, grid)
        contrast = blur(np.einsum("c...,c...->...", detail, detail), _DETAIL_WINDOW, grid)
        strictness = scale / (parameters.tolerance + parameters.detail * trim(contrast, halo))
        return [trim(soft + parameters.sharpness * (sharp - soft), halo), strictness]

    return by_tiles(work, [pilot], halo, grid, options)
