"""Computes steered TV's matrices and weights (its dual radii) from a pilot picture's structure tensor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.grid import Grid
from tvcli.core.operators import mix_channels
from tvcli.core.problem import Term
from tvcli.core.regularisers.steered import as_rows, entries, steered_terms
from tvcli.driver import SolveOptions
from tvcli.filters.gaussian import blur, blur_halo, by_tiles, trim

_LARGEST_TRACE = 300  # picked: a stronger edge steers no harder, and float32 can still invert its tensor


class Steering(NamedTuple):
    """With J the pilot's structure tensor, M = I + J / edge^2, and m the least eigenvalue of M:

    A = floor I + (1 - floor) m M^-1;   r1 = first / m^easing;   r2 = second / m^easing
    """

    first: float
    second: float
    edge: float  # in units of the level given with the pilot
    floor: float
    easing: float  # corners and texture, where every direction is steep, are smoothed less
    window: float  # the deviation of the blur that makes J, in pixels
    edge_power: float = 0.0  # this power of each site's share, if `steer` is given shares, scales edge^2
    huber: float = 0.0  # in units of the level

    @property
    def heeds_pilot(self) -> bool:
        return self.floor != 1 or self.easing != 0


def steer(
    pilot: Array,
    level: float,
    steering: Steering,
    grid: Grid,
    mix: Array | None,
    options: SolveOptions,
    *,
    shares: Array | None = None,
    gain: Array | float | None = None,
    pilot_mix: Array | None = None,
) -> tuple[Term, ...]:
    """Build the regulariser. `shares` below 1 lower the threshold for an edge, and `gain` scales both radii.

    `pilot_mix` turns the pilot's channels to opponent colours, if `mix` does not.
    """
    halo = tuple(1 + side for side in blur_halo(grid, steering.window))

    def work(tile: Array, *maps: Array) -> list[Array]:
        weighed = weigh_colours(tile, mix if pilot_mix is None else pilot_mix) / level
        tensor = trim(blur(gradient_products(weighed, grid), steering.window, grid), halo)
        return list(weights_from(tensor, steering, trim(maps[0], halo) if maps else 1.0))

    if steering.heeds_pilot:
        matrices, radii = by_tiles(work, [pilot] if shares is None else [pilot, shares], halo, grid, options)
    else:
        matrices, radii = plain_weights(steering, len(halo), pilot.shape[1:])
    if gain is not None:
        radii *= gain
    if grid.frame:
        matrices, radii = (np.pad(x, [(0, 0)] + [(1, 1)] * len(halo), "edge") for x in (matrices, radii))
    return steered_terms(grid, mix, matrices, radii, steering.huber * level)


def weights_from(tensor: Array, steering: Steering, shares: Array | float) -> tuple[Array, Array]:
    """Compute the matrices and the radii from the structure tensor, as `Steering` defines them."""
    factor = shares**steering.edge_power
    matrices, least = _matrices(tensor / (steering.edge**2 * factor), steering.floor)
    least **= -steering.easing
    return matrices, np.stack([steering.first * least, steering.second * least])


def plain_weights(steering: Steering, dimensions: int, shape: Shape) -> tuple[Array, Array]:
    """Make identity matrices and constant radii, for a steering that ignores the pilot."""
    ones, identity = np.ones(shape, np.float32), [float(a == b) for a, b in entries(dimensions)]
    return np.stack([x * ones for x in identity]), np.stack([steering.first * ones, steering.second * ones])


def weigh_colours(image: Array, mix: Array | None) -> Array:
    """Scale the channels so that white noise has the same variance in their sum of squares as in one of them."""
    if mix is None:
        return image if len(image) == 1 else image * len(image) ** -0.5
    weights = np.ones((3, 1)) / np.sqrt(3)
    return mix_channels(weights * mix / np.linalg.norm(mix, axis=1, keepdims=True), image)


def gradient_products(tile: Array, grid: Grid) -> Array:
    """Multiply the central differences in pairs, and sum over the channels. The tile's edges are not valid."""
    gradient = [(np.roll(tile, -1, a) - np.roll(tile, 1, a)) * (grid.slope(a) / 2) for a in grid.axes]
    products = [np.einsum("c...,c...->...", gradient[a], gradient[b]) for a, b in entries(len(gradient))]
    return np.array(products, np.float32)


def _matrices(tensor: Array, floor: float) -> tuple[Array, Array]:
    """Compute A and the least eigenvalue m. The adjugate of M over its own greatest eigenvalue is m M^-1."""
    dimensions = len(as_rows(tensor))
    excess = np.maximum(tensor[:dimensions].sum(axis=0) / _LARGEST_TRACE, 1)
    tensor /= excess
    tensor[:dimensions] += 1
    adjugate = _adjugate(tensor)
    adjugate /= _greatest_eigenvalue(adjugate)
    least = sum(a * b for a, b in zip(as_rows(tensor)[0], as_rows(adjugate)[0], strict=True))
    adjugate *= 1 - floor
    adjugate[:dimensions] += floor
    return adjugate, 1 + np.maximum(least - 1, 0) * excess


def _adjugate(m: Array) -> Array:
    if len(m) == 3:
        return np.stack([m[1], m[0], -m[2]])
    rows = as_rows(m)
    return np.stack(
        [
            rows[a - 2][b - 2] * rows[a - 1][b - 1] - rows[a - 2][b - 1] * rows[a - 1][b - 2]
            for a, b in entries(3)
        ]
    )


def _greatest_eigenvalue(m: Array) -> Array:
    if len(m) == 3:
        return (m[0] + m[1] + np.sqrt((m[0] - m[1]) ** 2 + 4 * m[2] ** 2)) / 2
    # The trigonometric root of the characteristic cubic.
    mean = m[:3].mean(axis=0)
    centred = np.concatenate([m[:3] - mean, m[3:]])
    spread = np.sqrt((np.square(centred).sum(axis=0) + np.square(m[3:]).sum(axis=0)) / 6) + 1e-6
    centred /= spread
    determinant = sum(a * b for a, b in zip(as_rows(centred)[0], as_rows(_adjugate(centred))[0], strict=True))
    return mean + 2 * spread * np.cos(np.arccos(np.clip(determinant / 2, -1, 1)) / 3)
