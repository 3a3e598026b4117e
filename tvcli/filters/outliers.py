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
_RIDGE = 3.0  # a hit's neighbour stands this many times as high as the light around it
_POINTED = 0.45  # of its fall over two pixels, a hit falls at least this far in the first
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
    blurred: bool = False  # the picture has no sharp edges


def find_outliers(image: Array, deviation: Array | float, rule: Rule, workers: Workers | None = None) -> Mask:
    """Mark the outliers in each plane of (channels, *spatial), given each sample's noise. Three channels are RGB."""
    deviation, found = np.broadcast_to(deviation, image.shape), np.zeros(image.shape, bool)
    if min(image.shape[-2:]) < 4:
        return found
    signs = _peaks(image, deviation, rule, workers)
    peaks = np.flatnonzero(signs)
    if rule.blurred:
        peaks = peaks[_pointed(image, deviation, rule, peaks)]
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


def _pointed(image: Array, deviation: Array, rule: Rule, peaks: Array) -> Mask:
    """Tell the pointed peaks from the round ones cheaply, by their second differences over one pixel and two."""
    flat, (rows, columns) = image.reshape(-1), image.shape[-2:]

    def bend(step: int) -> Array:
        return np.abs(
            2 * flat[peaks] - flat.take(peaks - step, mode="clip") - flat.take(peaks + step, mode="clip")
        )

    near, far = (np.maximum(bend(step), bend(step * columns)) for step in (1, 2))
    at_border = ((peaks + 2) % columns < 4) | ((peaks // columns + 2) % rows < 4)
    return at_border | (near > np.maximum(_POINTED * far, 2 * _SCREEN * rule.least * deviation.flat[peaks]))


class _Surroundings:
    """The rings around some samples, turned so that each sample is a maximum. Heights count from the ground."""

    def __init__(self, image: Array, deviation: Array, places: Places, signs: Array) -> None:
        self.nearby = _around(places, _NEAR, image.shape)
        middle = np.sort(signs * image[_around(places, _MIDDLE, image.shape)])
        ground = middle[:, 7:9].mean(axis=1, keepdims=True)
        self.height = (signs * image[places][:, None] - ground)[:, 0]
        self.near, self.middle = signs * image[self.nearby] - ground, middle - ground
        far = signs * image[_around(places, _FAR, image.shape)] - ground
        self.far = np.sort(far)
        # A typical step along the outer ring. It is about one deviation of noise, and edges do not raise it.
        self.texture = np.sort(np.abs(far - np.roll(far, 1, axis=1)))[:, 14]
        self.noise = (deviation[places] + deviation[self.nearby].mean(axis=1)) / 2


def _mark(image: Array, deviation: Array, rule: Rule, places: Places, signs: Array, found: Mask) -> None:
    """Mark the peaks that have no skirt, and then the neighbours that stand out with them."""
    at = _Surroundings(image, deviation, places, signs)
    # Only what is bright may be a track: a dark line is a wire or print.
    top = np.where((signs[:, 0] > 0) & (not rule.lone), at.far[:, -1 - _CROSSINGS], at.far[:, -2])
    hit = (at.height - at.far[:, 12] > rule.least * at.noise) & (at.height - top > rule.least * at.texture)
    hit &= at.height >= at.near.max(axis=1)
    edges, peak = at.near[:, 1::2], at.height
    if rule.lone:  # a sharpened glint has a skirt that dips, and a diagonal line one at its corners
        skirt = np.maximum(np.abs(edges).mean(axis=1), at.near.max(axis=1) / 2)
    else:  # the low quartile allows for a slope, and the noise for the luck of the lowest
        lowest = np.sort(edges)[:, :2] - at.middle[:, 4:5]
        sides = lowest[:, 0] + 3 * at.noise, lowest.mean(axis=1) + at.noise
        skirt = np.min([edges.mean(axis=1), *sides], axis=0)
    if len(image) == 3 and not rule.lone:
        some = np.flatnonzero(hit)
        channel, *pixel = (axis[some] for axis in places)
        others = [_Surroundings(image, deviation, ((channel + n) % 3, *pixel), signs[some]) for n in (1, 2)]
        # A line in all three colours came through the lens.
        white = np.minimum(others[0].height, others[1].height) > peak[some] / 2
        hit[some[white]] = (peak - at.far[:, -2] > np.maximum(peak / 2, rule.least * at.texture))[some[white]]
        # Demosaicing spreads a hot pixel over 3 by 3 pixels, but in its own colour only.
        beyond = np.maximum(*(other.near[:, 1::2].min(axis=1) + other.noise for other in others))
        beyond = np.maximum(beyond, (at.middle[:, -2] - at.far[:, 12])[some])
        spread = some[(peak[some] > rule.sharpness * beyond) & (edges.min(axis=1) > peak / 8)[some]]
        found[tuple(axis[spread] for axis in at.nearby)] = True
        found[tuple(axis[spread] for axis in places)] = True
    hit &= peak > rule.sharpness * skirt
    for distance in range(_ROUNDS):
        found[tuple(axis[hit] for axis in places)] = True
        new = hit[:, None] & ~found[at.nearby] & ((signs > 0) | (distance == 0))
        if rule.lone or not new.any():
            break
        flat = np.ravel_multi_index([axis[new] for axis in at.nearby], image.shape)
        flat, first = np.unique(flat, return_index=True)
        parents, places = np.nonzero(new)[0][first], np.unravel_index(flat, image.shape)
        signs, skirt, peak = signs[parents], skirt[parents], peak[parents]
        at = _Surroundings(image, deviation, places, signs)
        least = _RIM * rule.least * np.maximum(at.noise, at.texture)
        # What lay under the hit stays, and so does a star, where most neighbours are lit or one is far higher.
        hit = at.height > np.maximum(least, rule.sharpness * (skirt - 3 * at.noise))
        rest = np.where(found[at.nearby], 0, at.near)
        hit &= (2 * at.height > rest.max(axis=1)) & (at.height > _RIDGE * np.sort(rest)[:, 3])
        # Across a star, a track goes on as a ridge: along some line, both neighbours lie far below it.
        ridge = at.height - np.maximum(at.near[:, :4], at.near[:, 4:]).min(axis=1)
        hit |= (ridge > least) & (ridge > _RIDGE * (at.height - ridge))
        hit &= at.height < 2 * peak  # what is far brighter is a star that the track runs into


def rule_sparing(psf: Array) -> Rule:
    """Give the widest rule that takes no point of light under this PSF for an outlier, with a margin."""
    return _rule_sparing(psf.astype(np.float32).tobytes(), psf.shape)


@functools.lru_cache(8)
def _rule_sparing(content: bytes, shape: tuple[int, ...]) -> Rule:
    psf = np.frombuffer(content, np.float32).reshape(-1, *shape[-2:])
    point = np.pad(psf[psf.max(axis=(1, 2)).argmax()] / psf.max(), 4)
    points = np.array([point, point + np.roll(point, (1, 1), (0, 1))])
    points[1] += np.roll(point, 1, 0) + np.roll(point, 1, 1)  # this one lies on a pixel's corner
    for sharpness, lone in (7, False), (7, True), (25, True), (100, True):
        if not find_outliers(points, 1e-4, Rule(sharpness=sharpness / _MARGIN, lone=lone)).any():
            return Rule(sharpness=sharpness, lone=lone, blurred=True)
    return Rule(np.inf)


def lit_in_mosaic(image: Array, filled: Array, outliers: Mask) -> Places:
    """Index the stars that a mosaic's planes took for outliers: the other colours around them are lit too."""
    places = np.unravel_index(np.flatnonzero(outliers), image.shape)
    edges = tuple(axis.ravel() for axis in _around(places, _NEAR[1::2], image.shape))
    skirts = (image[edges] - np.median(filled[_around(edges, 2 * _NEAR, image.shape)], axis=1)).reshape(-1, 4)
    # The sharpness is doubled, since a star may be faint in one colour.
    skirts = np.sort(skirts / (image[places] - filled[places] + 1e-30)[:, None])
    lit = (skirts[:, 0] > 0.5 / Rule().sharpness) & (skirts[:, -1] < 2)  # not so beside a track
    return _around(tuple(axis[lit] for axis in places), np.indices((5, 5)).reshape(2, -1).T - 2, image.shape)


def good_medians(image: Array, outliers: Mask) -> tuple[Places, Array]:
    """Give the outliers' places, and the median of each one's nearest neighbours that are none."""
    places = np.unravel_index(np.flatnonzero(outliers), image.shape)
    values, rows = image[places], np.arange(len(places[0]))
    for offsets in (_FAR, _MIDDLE, _NEAR):
        nearby = _around(places, offsets, image.shape)
        good = np.sort(np.where(outliers[nearby], np.inf, image[nearby]))
        count = (~outliers[nearby]).sum(axis=1)
        values = np.where(count > 2, good[rows, (count - 1) // 2] / 2 + good[rows, count // 2] / 2, values)
    return places, values


def impulse_heights(model: Model, block: Block) -> Array:
    """Measure each known sample against its 3 by 3 median, as (channels, pixels). Small differences become 0."""
    padded = np.pad(block.data, [(0, 0)] * (block.data.ndim - 2) + [(1, 1)] * 2, "reflect")
    windows = sliding_window_view(padded, (1,) * (padded.ndim - 2) + (3, 3))
    sizes = block.data - np.sort(windows.reshape(*block.data.shape, 9))[..., 4]
    return known_samples(Block(sizes * (np.abs(sizes) > OUTLYING * model.value_range), block.missing))
