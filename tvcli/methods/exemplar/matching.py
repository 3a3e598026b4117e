"""Finds a similar, wholly known patch for each one that touches a hole, by PatchMatch (Barnes and others, 2009)."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from tvcli.core.arrays import Array, Mask

RADIUS = 2  # picked: of a patch
SIDE = 2 * RADIUS + 1
# These were picked by trial on photographs.
_HOLE_WEIGHT = 0.3  # in a patch's cost, against 1 for a known pixel
_DISTANCE_COST = 0.005  # the share that a cost rises by, for each full-size pixel between the patches
_NEAR_MATCH, _NEAR_TARGET = (32, 8, 2, 1), 24  # how far random tries go
_NEIGHBOURS = (3, 1)  # how far away the patches are whose shifts are tried
_DEPTH_DECAY = 1.3  # a patch's vote falls by this for each pixel of its depth in the hole
_SAMPLED_SOURCES = 3000
_BATCH = 1024  # patches, so that their differences stay in the cache


def whole_patches(usable: Mask) -> Mask:
    """Mark the centres of the patches that have only usable pixels."""
    return ndimage.minimum_filter(usable, SIDE, mode="constant")


class Matches:
    """One level of the pyramid. Places are flat indices into the image, which gets a border of RADIUS."""

    def __init__(self, features: Array, holes: Mask, seen: Mask, sources: Mask, pixel: int) -> None:
        """Only `seen` pixels are compared, and only `sources` are copied. `pixel` is one's size at full scale."""
        holes, seen, sources = (np.pad(mask, RADIUS) for mask in (holes, seen, sources))
        inside = np.pad(np.ones(features.shape[1:], bool), RADIUS)
        image = np.pad(np.moveaxis(features, 0, -1), [(RADIUS, RADIUS)] * 2 + [(0, 0)], "edge")
        self.height, self.width, count = image.shape
        self.pixels = np.ascontiguousarray(image).reshape(-1, count)
        self.holes = np.flatnonzero(holes)
        self.targets = np.flatnonzero(ndimage.maximum_filter(holes, SIDE) & inside)
        self.shifts = np.zeros(holes.size, np.intp)  # from each target to its match
        self.costs = np.zeros(len(self.targets), np.float32)
        self._is_source, self._sources = sources.ravel(), np.flatnonzero(sources)
        self._depths = ndimage.distance_transform_edt(holes).ravel()[self.targets]
        self._distance_cost = _DISTANCE_COST * pixel
        self._patches = _patches(self.pixels.reshape(self.height, -1), count)
        self._root_weights = _patches(np.sqrt(np.where(holes, _HOLE_WEIGHT, seen), dtype=np.float32), 1)
        self._random = np.random.default_rng(0)

    def inherit(self, coarse: Matches) -> None:
        """Start from the coarser level's shifts, doubled."""
        rows, columns = np.divmod(self.targets, self.width)
        parents = ((rows - RADIUS) // 2 + RADIUS) * coarse.width + (columns - RADIUS) // 2 + RADIUS
        start, end = (
            np.divmod(parents, coarse.width),
            np.divmod(parents + coarse.shifts[parents], coarse.width),
        )
        matches = self._place(rows + 2 * (end[0] - start[0]), columns + 2 * (end[1] - start[1]))
        lost = ~self._is_source[matches]
        matches[lost] = self._random.choice(self._sources, np.count_nonzero(lost))
        self.shifts[self.targets] = matches - self.targets
        self.costs = coarse.costs[np.searchsorted(coarse.targets, parents).clip(max=len(coarse.costs) - 1)]

    def search_everywhere(self, check_cancelled: Callable[[], None]) -> None:
        """Compare every target with a sample of the sources. The squares are expanded into matrix products."""
        sources = self._random.permutation(self._sources)[:_SAMPLED_SOURCES]
        patches = self._read(sources)
        terms = np.hstack([np.square(patches), patches]).T
        for batch in self._batches(_BATCH // 4):
            check_cancelled()
            targets = self.targets[batch]
            own, weights = self._read(targets), np.square(self._weights(targets))
            costs = np.hstack([weights, -2 * weights * own]) @ terms
            costs += np.einsum("nk,nk->n", weights * own, own)[:, None]
            costs = np.maximum(costs, 0) * self._penalty(targets[:, None], sources)
            self.shifts[targets] = sources[costs.argmin(axis=1)] - targets
            self.costs[batch] = costs.min(axis=1)

    def improve(self, check_cancelled: Callable[[], None]) -> None:
        """Run one round of PatchMatch's random search and propagation."""
        for batch in self._batches(_BATCH):
            check_cancelled()
            targets, costs = self.targets[batch], self.costs[batch]
            own, weights = self._read(targets), self._weights(targets)
            costs[:] = self._cost(targets, targets + self.shifts[targets], own, weights)
            for tries in self._tries(targets):
                new = np.flatnonzero(self._is_source[tries] & (tries != targets + self.shifts[targets]))
                found = self._cost(targets[new], tries[new], own[new], weights[new])
                better = found < costs[new]
                new = new[better]
                costs[new], self.shifts[targets[new]] = found[better], tries[new] - targets[new]

    def vote(self) -> None:
        """Set each pixel of a hole to a weighted mean of the matches of the patches that cover it."""
        typical = 2 * float(np.quantile(self.costs, 0.75)) or 1.0
        weights = np.zeros(len(self.pixels))
        logs = -(self.costs / typical + self._depths * np.log(_DEPTH_DECAY))
        weights[self.targets] = np.exp(np.maximum(logs, np.log(np.finfo(float).tiny) / 2))
        sums, total = np.zeros((len(self.holes), self.pixels.shape[1])), np.zeros((len(self.holes), 1))
        for step, _ in self._steps(RADIUS):
            centres = self.holes + step
            weight = weights[centres, None]
            sums += weight * self.pixels.take(self.holes + self.shifts[centres], axis=0)
            total += weight
        self.pixels[self.holes] = sums / total

    def best_shifts(self, places: Array, off_centre_cost: float) -> Array:
        """Give, for each place, the shift of the best patch that covers it and its four neighbours."""
        costs = np.full(len(self.pixels), np.inf, np.float32)
        costs[self.targets] = self.costs
        least, shifts = costs[places], self.shifts[places]
        for step, squared_length in self._steps(RADIUS - 1):
            cost = costs[places + step] * (1 + off_centre_cost * squared_length)
            shifts = np.where(cost < least, self.shifts[places + step], shifts)
            least = np.minimum(cost, least)
        return shifts

    def _tries(self, targets: Array) -> Iterator[Array]:
        """Yield candidate matches: random ones ever nearer the best so far, then the neighbours' own."""
        yield self._near(targets, _NEAR_TARGET)
        for reach in _NEAR_MATCH:
            yield self._near(targets + self.shifts[targets], reach)
        for length in _NEIGHBOURS:
            for step in (-self.width, -1, self.width, 1):
                shifts = self.shifts.take(targets + length * step, mode="clip")
                yield (targets + shifts).clip(0, len(self.pixels) - 1)

    def _near(self, places: Array, reach: int) -> Array:
        steps = self._random.integers(-reach, reach + 1, (2, len(places)))
        return self._place(places // self.width + steps[0], places % self.width + steps[1])

    def _place(self, rows: Array, columns: Array) -> Array:
        return rows.clip(0, self.height - 1) * self.width + columns.clip(0, self.width - 1)

    def _cost(self, targets: Array, sources: Array, own: Array, weights: Array) -> Array:
        difference = self._read(sources)
        difference -= own
        difference *= weights
        return np.einsum("nk,nk->n", difference, difference) * self._penalty(targets, sources)

    def _penalty(self, targets: Array, sources: Array) -> Array:
        start, end = np.divmod(targets, self.width), np.divmod(sources, self.width)
        rows, columns = (np.subtract(a, b, dtype=np.float32) for a, b in zip(start, end, strict=True))
        return 1 + self._distance_cost * np.sqrt(rows * rows + columns * columns)

    def _read(self, places: Array, patches: Array | None = None) -> Array:
        rows, columns = np.divmod(places, self.width)
        found = (self._patches if patches is None else patches)[rows - RADIUS, columns - RADIUS]
        return found.reshape(len(places), SIDE * found.shape[-1])

    def _weights(self, places: Array) -> Array:
        return self._read(places, self._root_weights).repeat(self.pixels.shape[1], axis=1)

    def _batches(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self.targets), size))

    def _steps(self, reach: int) -> Iterator[tuple[int, int]]:
        """List the offsets to the pixels of a square, with their squared lengths."""
        span = range(-reach, reach + 1)
        return ((row * self.width + column, row**2 + column**2) for row in span for column in span)


def _patches(rows: Array, count: int) -> Array:
    """View every patch by its corner, for rows with `count` samples to a pixel."""
    return sliding_window_view(rows, (SIDE, SIDE * count))[:, ::count]
