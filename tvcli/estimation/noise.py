"""Estimating the noise in a picture, be it white or correlated as a camera's is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvcli.core.arrays import Array, Mask, along
from tvcli.core.model import LazyImage, Model
from tvcli.estimation.correlated_noise import grain_level, ramp
from tvcli.estimation.gcv import measure_spectrum
from tvcli.estimation.sampling import sample
from tvcli.records import record
from tvcli.strategies.clipping import at_limits, unrotated

_SAMPLE_SIDE, _SAMPLE_COUNT = 160, 25
_MOST_PATCHES = 40_000
_PATCH_SIDES = (7, 5, 3)
_PATCHES_PER_SAMPLE = 12  # fewer than this many for each sample of a patch make the covariance unreliable
_MOST_CLIPPED = 0.03  # of a patch's samples
_FEWEST_DIFFERENCES = 12
_TAKEOVER = (1.7, 2.5)  # the grain's level over the white estimate, from not counting to counting fully
_BAND_MARGIN = 1.15
_HIDDEN = 2.0  # noise that shows where a blur leaves nothing else is stronger still where the scene hides it
_NEGLIGIBLE = 1e-5  # of the range


@dataclass(frozen=True)
class Noise:
    sigma: float
    correlated: bool = False
    in_brightness: float = 1.0  # correlated noise's variance there, over sigma squared


@record
class Planes:
    """A sampled window as (channels, planes, rows, columns), with maps that have no channels."""

    data: Array
    missing: Mask
    clipped: Array  # the share of each pixel's channels that are at the picture's limits


def estimate_noise(image: LazyImage, model: Model) -> Noise:
    """The deviation of one sample's noise, as an rms over the channels."""
    windows = sample_planes(image, model)
    white = white_level(windows)
    if model.psf is not None:  # a blur gives any picture the look of grain, but its spectrum tells more
        excess = max(measure_spectrum(image, model).unexplained() - _BAND_MARGIN * white, 0.0)
        return Noise(white + _HIDDEN * excess, _HIDDEN * excess > white)
    grain, in_brightness = grain_level([(w.data, w.missing, w.clipped) for w in windows])
    share = ramp(grain / white, *_TAKEOVER) if white else float(grain > 0)
    sigma = white + share * (grain - white)
    if sigma <= _NEGLIGIBLE * model.value_range:
        return Noise(0.0)
    return Noise(sigma, True, in_brightness if model.rotated else 1.0) if share > 0.5 else Noise(sigma)


def sample_planes(image: LazyImage, model: Model) -> list[Planes]:
    sides = (*[1] * (len(image.shape) - 2), _SAMPLE_SIDE, _SAMPLE_SIDE)
    area = math.prod(min(side, _SAMPLE_SIDE) for side in image.shape[-2:])
    windows = []
    for block in sample(image, sides, min(_SAMPLE_COUNT * _SAMPLE_SIDE**2 // area, 8 * _SAMPLE_COUNT)):
        shape = (-1, *block.shape[-2:])
        clipped = np.logical_or(*at_limits(unrotated(block.data, model), model)).mean(0, dtype=np.float32)
        missing = np.zeros(block.shape, bool) if block.missing is None else block.missing
        data = block.data.reshape(len(block.data), *shape)
        windows.append(Planes(data, missing.reshape(shape), clipped.reshape(shape)))
    return windows


def white_level(windows: Sequence[Planes]) -> float:
    for side in _PATCH_SIDES:
        patches = _patches(windows, side)
        if patches is not None:
            return math.sqrt(np.mean([_least_variance(channel, side) for channel in patches]))
    return _level_from_differences(windows)


def _patches(windows: Sequence[Planes], side: int) -> Array | None:
    """(channels, patches, samples) that are whole and hardly clipped, or None if there are too few."""
    if min(windows[0].missing.shape[1:]) < side:
        return None
    whole = [_box_sums(window.missing.view(np.uint8), side) == 0 for window in windows]
    clipped = [_box_sums(window.clipped, side) for window in windows]
    shares = np.concatenate([share[kept] for share, kept in zip(clipped, whole, strict=True)])
    if len(shares) < _PATCHES_PER_SAMPLE * side**2:
        return None
    rank = max(len(shares) // 5, _PATCHES_PER_SAMPLE * side**2 - 1)
    most = max(_MOST_CLIPPED * side**2, float(np.partition(shares, rank)[rank]))
    step = np.count_nonzero(shares <= most) // _MOST_PATCHES + 1
    patches = []
    for window, kept, share in zip(windows, whole, clipped, strict=True):
        planes, rows, columns = np.unravel_index(np.flatnonzero(kept & (share <= most))[::step], kept.shape)
        squares = sliding_window_view(window.data, (1, 1, side, side))
        patches.append(squares[:, planes, rows, columns, 0, 0])
    return np.concatenate(patches, axis=1).reshape(len(windows[0].data), -1, side**2)


def _box_sums(x: Array, side: int) -> Array:
    for axis in (1, 2):
        x = np.add.reduce(
            [x[along(axis - 3, slice(i, x.shape[axis] - side + 1 + i))] for i in range(side)], dtype=x.dtype
        )
    return x


def _least_variance(patches: Array, side: int) -> float:
    """Weak-texture PCA (Liu, Tanaka and Okutomi, 2013).

    The patches are narrowed down to those whose slopes the noise could explain. In the direction where they
    vary least there is only noise.
    """
    size = side**2
    patches = patches - patches.mean(axis=1, keepdims=True)
    squares = patches.reshape(-1, side, side)
    energy = sum(np.einsum("nij,nij->n", d, d) for d in (np.diff(squares, axis=1), np.diff(squares, axis=2)))
    order = np.argsort(energy, kind="stable")
    patches, energy = patches[order].astype(np.float64), np.asarray(energy)[order]
    # About the 99th percentile of that energy in noise of unit variance.
    explained = 4 * side * (side - 1) * (1 + 4.5 / side)
    count, scatter, rounds = len(patches), patches.T @ patches, []
    for _ in range(6):
        # The least eigenvalue is the mean's, which was removed. The divisor undoes the bias of a sample's least.
        least = max(float(np.linalg.eigvalsh(scatter / count)[1]), 0.0)
        doubt = math.sqrt(size / count)
        variance = least / (1 - doubt) ** 2
        rounds.append((variance * (1 + doubt) * (len(patches) / count) ** 0.1, variance))
        fewer = max(int(np.searchsorted(energy, explained * variance, "right")), _PATCHES_PER_SAMPLE * size)
        if fewer >= count:
            break
        scatter -= patches[fewer:count].T @ patches[fewer:count]
        count = fewer
    # Texture only adds, so the lowest round is best, but a narrow one may have kept only the calmest noise.
    return min(rounds)[1]


def _level_from_differences(windows: Sequence[Planes]) -> float:
    """For a tiny, thin or riddled picture: the median size of the second differences."""
    sizes = []
    for window in windows:
        data = np.where(window.missing, np.nan, window.data)
        sizes += [np.abs(np.diff(data, 2, axis)).ravel() for axis in (1, 2, 3)]
    known = np.concatenate(sizes)
    known = known[np.isfinite(known)]
    return float(np.median(known)) / (0.6745 * math.sqrt(6)) if len(known) >= _FEWEST_DIFFERENCES else 0.0
