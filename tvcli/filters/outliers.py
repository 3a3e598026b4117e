"""Hot and dead pixels, clusters and cosmic-ray tracks: peaks that no lens could have drawn.

A lens spreads light to every side of a peak, so a star has a skirt. A hit has none, on one side at least.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvcli.core.arrays import Array, Mask, pieces
from tvcli.core.grid import Grid
from tvcli.core.model import Block, Model, known_samples
from tvcli.filters import Workers
from tvcli.filters.gaussian import by_tiles

# These were picked.
OUTLYING = 0.2  # of the range, from which a sample counts as an impulse
_SCREEN = 0.7  # of the threshold: the first look is looser, since photon noise is highest at the peak
_RIM = 0.6  # of the threshold, for the neighbours of a hit
_MARGIN = 1.5  # times as sharp as anything that a known PSF can draw
_ROUNDS = 8  # pixels that a hit may grow from its peak
_CROSSINGS = 5  # samples of the outer ring that a track may cover. A corner of a bright area covers 7.

Places = tuple[Array, ...]


def _ring(radius: int) -> Array:
    """List the offsets on a square, in order around it."""
    side = [(-radius, x) for x in range(-radius, radius)]
    return np.concatenate([side @ np.linalg.matrix_power([[0, -1], [1, 0]], turn) for turn in range(4)])


_NEAR, _MIDDLE, _FAR = map(_ring, (1, 2, 3))


class Rule(NamedTuple):
    """What counts as an outlier."""

    least: float = 5.0  # picked: its height in deviations
    # Its height over its skirt's. Derived: a star 1.7 pixels wide reaches this if it lies on a pixel's corner.
    sharpness: float = 7.0
    lone: bool = False  # single samples only


def find_outliers(image: Array, deviation: Array | float, rule: Rule, workers: Workers | None = None) -> Mask:
    """Mark the outliers in each plane of (channels, *spatial), given each sample's noise. Three channels are RGB."""
    deviation, found = np.broadcast_to(deviation, image.shape), np.zeros(image.shape, bool)
    if min(image.shape[-2:]) < 4:
        return found
    signs = _peaks(image, deviation, rule, workers)
    peaks = np.flatnonzero(signs)
    for piece in pieces(len(peaks)):
        places = np.unravel_index(peaks[piece], image.shape)
        _mark(image, deviation, rule, places, signs[places][:, None], found)
    return found


def _peaks(image: Array, deviation: Array, rule: Rule, workers: Workers | None) -> Array:
    """Give 1 at steep local maxima, -1 at such minima, and 0 elsewhere."""

    def work(tile: Array, noise: Array) -> list[Array]:
        own, step = tile[..., 1:-1, 1:-1], noise[..., 1:-1, 1:-1] * (_SCREEN * rule.least)
        high, low = (
            pick(
                pick(tile[..., :-2, 1:-1], tile[..., 2:, 1:-1]),
                pick(tile[..., 1:-1, :-2], tile[..., 1:-1, 2:]),
            )
            for pick in (np.maximum, np.minimum)
        )
        up, down = own - high, low - own
        if rule.lone:
            return [(up > step).view(np.int8) - (down > step)]
        return [((up >= 0) & (down < -step)).view(np.int8) - ((down >= 0) & (up < -step))]

    shape, halo = image.shape[1:], (0, 1, 1)[1 - image.ndim :]
    if workers:
        return by_tiles(work, [image, deviation], halo, Grid(shape), workers)[0]
    return work(*(np.pad(x, [(0, 0), *zip(halo, halo, strict=True)], "edge") for x in (image, deviation)))[0]


def _around(places: Places, offsets: Array, shape: tuple[int, ...]) -> Places:
    """Index the samples at these offsets from each place, mirrored at the border."""
    sides = zip(places[-2:], offsets.T, np.subtract(shape[-2:], 1), strict=True)
    moved = (np.maximum(last - np.abs(last - np.abs(at[:, None] + step)), 0) for at, step, last in sides)
    return tuple(np.broadcast_arrays(*(at[:, None] for at in places[:-2]), *moved))


def _mark(image: Array, deviation: Array, rule: Rule, places: Places, signs: Array, found: Mask) -> None:
    """Mark the peaks that have no skirt, and then the neighbours that stand out with them."""

    def ring(offsets: Array, turn: int = 0) -> Array:
        return signs * image[_around(((places[0] + turn) % len(image), *places[1:]), offsets, image.shape)]

    skirt = None
    for _ in range(1 if rule.lone else _ROUNDS):
        own, near, far, middle = signs[:, 0] * image[places], ring(_NEAR), ring(_FAR), np.sort(ring(_MIDDLE))
        nearby = _around(places, _NEAR, image.shape)
        noise = (deviation[places] + deviation[nearby].mean(axis=1)) / 2
        texture = np.sort(np.abs(far - np.roll(far, 1, axis=1)))[:, 14]
        far.sort()
        # Only what is bright may be a track: a dark line is a wire or print.
        top = np.where((signs[:, 0] > 0) & (not rule.lone), far[:, -1 - _CROSSINGS], far[:, -2])
        ground = middle[:, 7:9].mean(axis=1)
        height, excess = own - ground, np.minimum((own - far[:, 12]) / noise, (own - top) / (texture + 1e-30))
        highest = np.where(found[nearby], -np.inf, near).max(axis=1) - ground
        if skirt is None:
            edges, hit = near[:, 1::2], (excess > rule.least) & (height >= highest)
            skirt = edges.mean(axis=1) - ground
            if not rule.lone:  # the low quartile allows for a slope, and the noise for the luck of the lowest
                skirt = np.minimum(skirt, edges.min(axis=1) - middle[:, 4] + noise)
            if len(image) == 3 and not rule.lone:
                # Demosaicing spreads a hot pixel over 3 by 3 pixels, but in its own colour only.
                others = [ring(_NEAR[1::2], n).mean(axis=1) - np.sort(ring(_MIDDLE, n))[:, 8] for n in (1, 2)]
                beyond = np.max([*others, middle[:, -2] - far[:, 12]], axis=0)
                spread = hit & (height > rule.sharpness * beyond) & (edges.min(axis=1) - ground > height / 8)
                found[tuple(at[spread] for at in nearby)] = found[tuple(at[spread] for at in places)] = True
            hit &= height > rule.sharpness * skirt
        else:  # a star's flank is far lower than its next sample uphill
            hit = (excess > _RIM * rule.least) & (2 * height > highest)
            hit &= height > rule.sharpness * (skirt - noise)
        found[tuple(at[hit] for at in places)] = True
        new = hit[:, None] & ~found[nearby]
        flat, first = np.unique(
            np.ravel_multi_index([at[new] for at in nearby], image.shape), return_index=True
        )
        if not len(flat):
            break
        parents, places = np.nonzero(new)[0][first], np.unravel_index(flat, image.shape)
        signs, skirt = signs[parents], skirt[parents]


def rule_sparing(psf: Array) -> Rule:
    """Give the widest rule that takes no point of light under this PSF for an outlier, with a margin."""
    return _rule_sparing(psf.astype(np.float32).tobytes(), psf.shape)


@functools.lru_cache(8)
def _rule_sparing(content: bytes, shape: tuple[int, ...]) -> Rule:
    psf = np.frombuffer(content, np.float32).reshape(-1, *shape[-2:])
    point = np.pad(psf[psf.max(axis=(1, 2)).argmax()] / psf.max(), 4)
    points = np.array([point, point + np.roll(point, (1, 1), (0, 1))])
    points[1] += np.roll(point, 1, 0) + np.roll(point, 1, 1)  # this one lies on a pixel's corner
    for sharpness, lone in (3, False), (7, False), (7, True), (25, True), (100, True):
        if not find_outliers(points, 1e-4, Rule(sharpness=sharpness / _MARGIN, lone=lone)).any():
            return Rule(sharpness=sharpness, lone=lone)
    return Rule(np.inf)


def good_medians(image: Array, outliers: Mask) -> tuple[Places, Array]:
    """Give the outliers' places, and the median of each one's nearest neighbours that are none."""
    places = np.unravel_index(np.flatnonzero(outliers), image.shape)
    values, rows = image[places], np.arange(len(places[0]))
    for offsets in (_FAR, _MIDDLE, _NEAR):
        nearby = _around(places, offsets, image.shape)
        good, count = (
            np.sort(np.where(outliers[nearby], np.inf, image[nearby])),
            (~outliers[nearby]).sum(axis=1),
        )
        values = np.where(count > 2, good[rows, (count - 1) // 2] / 2 + good[rows, count // 2] / 2, values)
    return places, values


def impulse_heights(model: Model, block: Block) -> Array:
    """Measure each known sample against its 3 by 3 median, as (channels, pixels). Small differences become 0."""
    padded = np.pad(block.data, [(0, 0)] * (block.data.ndim - 2) + [(1, 1)] * 2, "reflect")
    windows = sliding_window_view(padded, (1,) * (padded.ndim - 2) + (3, 3))
    sizes = block.data - np.sort(windows.reshape(*block.data.shape, 9))[..., 4]
    return known_samples(Block(sizes * (np.abs(sizes) > OUTLYING * model.value_range), block.missing))
