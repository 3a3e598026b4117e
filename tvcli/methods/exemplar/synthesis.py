"""Texture for a smooth fill, from matching patches of the known picture.

Patches are matched and averaged in turn, from coarse to fine (Wexler, Shechtman and Irani, 2007). Two more
channels measure texture, so that rough is matched with rough (Newson and others, 2014).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import Block
from tvcli.driver import SolveOptions
from tvcli.filters.pyramid import downsample, fill_smoothly
from tvcli.methods.exemplar.blending import blend
from tvcli.methods.exemplar.matching import SIDE, Matches, whole_patches

# These were picked by trial on photographs.
_TEXTURE_WEIGHT = 3.0
_COARSEST_DEPTH = 4  # pixels
_ROUNDS = (3, 4, 6)  # from the finest level; the last serves all coarser ones
_EXHAUSTIVE_ROUNDS = 2
_FEWEST_SOURCES = 100  # patches at any level
_HOLE_PER_SOURCE = 4  # pixels; with fewer sources than that, the copies repeat plainly
_REACH, _REACH_PER_DEPTH = (10.0, 40.0), 0.4  # pixels, within which the patches overrule the smooth fill
_BLENDING_ROUNDS = 1  # what blending costs, in rounds at the finest level


def has_enough_sources(holes: Mask, usable: Mask) -> bool:
    wanted = max(_FEWEST_SOURCES, np.count_nonzero(holes) / _HOLE_PER_SOURCE)
    return bool(np.count_nonzero(whole_patches(usable)) >= wanted)


def add_texture(smooth: Array, holes: Mask, seen: Mask, usable: Mask, options: SolveOptions) -> Array:
    """Add texture to the holes of a filled float32 plane with a range of about 1. Returns (channels, pixels).

    The fill joins on to the `seen` pixels, and copies only from those that are `usable`.
    """
    depth = float(ndimage.distance_transform_edt(holes).max())
    features = np.concatenate([smooth, _TEXTURE_WEIGHT * _roughness(smooth, usable)])
    levels = list(_pyramid(features, holes, seen, usable, depth))
    rounds = [_ROUNDS[min(level, len(_ROUNDS) - 1)] for level in range(len(levels))]
    work = _BLENDING_ROUNDS + sum(count / 4**level for level, count in enumerate(rounds))
    check_cancelled, done, coarse = options.observer.check_cancelled, 0.0, None
    for level in reversed(range(len(levels))):
        matches = Matches(*levels.pop(), pixel=2**level)
        if coarse is None:
            for _ in range(_EXHAUSTIVE_ROUNDS):
                matches.search_everywhere(check_cancelled)
                matches.vote()
        else:
            matches.inherit(coarse)
            matches.vote()
        for _ in range(rounds[level]):
            matches.improve(check_cancelled)
            matches.vote()
            done += 1 / 4**level
            options.share.reach(done / work)
        coarse = matches
    reach = min(max(_REACH_PER_DEPTH * depth, _REACH[0]), _REACH[1])
    filled = blend(matches, smooth, seen, reach, check_cancelled)
    around = smooth[:, seen | holes]
    return filled.clip(around.min(axis=1, keepdims=True), around.max(axis=1, keepdims=True))


def _roughness(image: Array, usable: Mask) -> Array:
    """Measure local texture as the mean size of the differences down and across, filled smoothly in the holes."""
    brightness, planes = image.sum(axis=0) / math.sqrt(len(image)), []
    for axis in (0, 1):
        pairs = usable & np.roll(usable, -1, axis)
        np.moveaxis(pairs, axis, 0)[-1] = False
        sizes = np.abs(np.roll(brightness, -1, axis) - brightness) * pairs
        total, share = (
            ndimage.uniform_filter(x, SIDE, np.float32) for x in (sizes, pairs.astype(np.float32))
        )
        planes.append(total / np.maximum(share, SIDE**-2))
    return fill_smoothly(Block(np.stack(planes), ~usable)).data


def _pyramid(
    features: Array, holes: Mask, seen: Mask, usable: Mask, depth: float
) -> Iterator[tuple[Array, Mask, Mask, Mask]]:
    """Yield the levels, finest first: at least two, until the holes are shallow, while there is enough to copy."""
    sources = whole_patches(usable)
    yield features, holes, seen, sources
    for _ in range(max(math.ceil(math.log2(depth / _COARSEST_DEPTH)), 1)):
        shares = downsample(Block(np.stack([holes, seen, usable]).astype(np.float32))).data
        holes, seen, usable = shares[0] > 0, shares[1] == 1, shares[2] == 1
        features, sources = downsample(Block(features)).data, whole_patches(usable)
        if np.count_nonzero(sources) < _FEWEST_SOURCES:
            return
        yield features, holes, seen, sources
