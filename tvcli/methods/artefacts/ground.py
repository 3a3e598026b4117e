"""Removing a smooth background under bright objects, or shading on a page, which is one in the negative logarithm.

Two steps alternate: fit a cubic spline to the pixels outside objects, and detect the objects above the spline.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, ndimage, sparse

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import Block, LazyImage
from tvcli.core.transforms import Basis
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.filters.pyramid import fill_smoothly
from tvcli.methods.artefacts import Fit, Remover, reduced
from tvcli.methods.base import Place

# Picked, for speed and safe limits. Lengths are in pixels of the downsampled copy.
_SAMPLES = 1 << 19  # the most pixels in that copy
_KNOTS, _CLOSEST_KNOTS = 64, 8  # along the longer side, and their least distance
_ROUNDS = 8  # of masking objects and refitting
_AROUND = 13  # the side of the window for local noise and slope, in samples four pixels apart
_FAINT = 3.5  # a clear edge's gradient, in deviations. Noise alone reaches 2.5.
_DARKEST = 0.02  # of the brightest illumination: caps the gain that corrects shading
_SURE = 0.03  # with a smaller share of background pixels, the result is reported as unsure
# Picked, by trials on drawn spots, nuclei and pages.
_BLUR = 1.0  # the Gaussian smoothing before objects are detected
_ABOVE, _RIM = 2.5, 2  # an object's threshold in deviations, and the dilation of its mask
_STEEP, _STEEP_NOISE = 0.1, 1.5  # an edge's least gradient: as a share of the steepest, and in deviations
_TALL = 3  # an object's least height, over that gradient
# The spline's least smoothing length, in widths of the largest object. Shadows are sharper than haze.
_LOOSEST = {"background": 1 / 16, "shading": 1 / 60}
_COST = 3.0  # of a degree of freedom, in generalised cross-validation


def _b_splines(places: Array, spacing: float, count: int) -> Array:
    """Evaluate `count` cubic B-splines, of which the second is centred on 0."""
    distance = np.abs(places[:, None] / spacing + 1 - np.arange(count))
    return (((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6).astype(np.float32)


class Spline:
    """A bicubic B-spline surface with a thin-plate penalty."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.spacing = max(max(shape) / _KNOTS, _CLOSEST_KNOTS)
        counts = [math.ceil(side / self.spacing) + 3 for side in shape]
        self._down, self._across = (
            _b_splines(np.arange(side) + 0.5, self.spacing, count)
            for side, count in zip(shape, counts, strict=True)
        )
        self.knots = np.zeros(counts)
        bending = sparse.csr_array((self.knots.size,) * 2)
        for order, weight in enumerate((1, 2, 1)):
            down, across = (np.diff(np.eye(n), k, 0) for n, k in zip(counts, (order, 2 - order), strict=True))
            bending += weight * sparse.kron(down.T @ down, across.T @ across, "csr")
        self._bands = np.zeros((2 * counts[1] + 1, self.knots.size))
        lower = sparse.tril(bending, format="coo")
        self._bands[lower.row - lower.col, lower.col] = lower.data

    def surface(self, knots: Array) -> Array:
        return self._down @ knots.astype(np.float32) @ self._across.T

    def refitted(self, values: Array, used: Mask, length: float) -> Array:
        """Take one step towards the knots that minimise  sum of squares at the used pixels + length^4 * bending.

        The data term's matrix is lumped into its row sums. They majorise it, so repeated steps converge.
        """
        mass, pull = (
            self._down.T @ x @ self._across
            for x in (used.astype(np.float32), used * (values - self.surface(self.knots)))
        )
        mass = mass + 1e-6
        bands = self._bands * (length**4 / self.spacing**2)
        bands[0] += mass.ravel()
        return linalg.solveh_banded(bands, (pull + mass * self.knots).ravel(), True, lower=True).reshape(
            mass.shape
        )


def _local(values: Array, percentile: int, beyond: str = "reflect") -> Array:
    """Give a running percentile of every fourth row and column."""
    coarse = ndimage.percentile_filter(values[::4, ::4], percentile, _AROUND, mode=beyond)
    return coarse.repeat(4, 0).repeat(4, 1)[: len(values), : values.shape[1]]


def _smoothed(values: Array) -> tuple[Array, Array, Array]:
    """Give the plane with its holes filled, that plane blurred, and a map of the noise that the blur leaves."""
    missing = np.isnan(values)
    values = fill_smoothly(Block(np.nan_to_num(values)[None], missing)).data[0]
    values = values.clip(*np.quantile(values, (0.002, 0.9998)))  # or dead and hot pixels would set the scale
    smooth = ndimage.gaussian_filter(values, _BLUR)
    # Of white noise, the blur leaves about the lower quartile of what it removes.
    noise = np.nan_to_num(_local(np.where(missing, np.inf, np.abs(values - smooth)), 25), posinf=0)
    return values, smooth, noise + 1e-5 * float(np.ptp(smooth))


def _is_faint(values: Array) -> bool:
    """Tell whether noise hides the objects' edges."""
    _, smooth, noise = _smoothed(values)
    return bool(np.mean(np.hypot(*_slopes(smooth)) > _FAINT * noise) < 0.005)


def _slopes(plane: Array) -> Array:
    """Give forward differences, down and across. They are 0 in the last row and column."""
    return np.array([np.diff(plane, axis=0, append=plane[-1:]), np.diff(plane, axis=1, append=plane[:, -1:])])


def flattened(smooth: Array, noise: Array) -> tuple[Array, Array]:
    """Remove the background roughly, by integrating the gradient outside edges. Also give the edge threshold."""
    slopes = _slopes(smooth)
    # Allow for the local median gradient, or a steep background would count as edges.
    trend = np.array([_local(each, 50, "nearest") for each in np.gradient(smooth)])
    sizes = np.minimum(np.hypot(*slopes), np.hypot(*(slopes - trend)))
    least = max(_STEEP * np.quantile(sizes, 0.995), np.median(np.hypot(*trend)))
    steep = np.maximum(least, _STEEP_NOISE * noise)
    edges = ndimage.maximum_filter(sizes > steep, 3)
    down, across = fill_smoothly(Block(slopes * ~edges, edges)).data
    down[-1] = across[:, -1] = 0
    cosines = Basis("dct", smooth.shape, smooth.shape)
    laplacian = cosines.second_difference(-2) + cosines.second_difference(-1)
    laplacian[0, 0] = np.inf
    sources = np.diff(down, axis=0, prepend=0) + np.diff(across, axis=1, prepend=0)
    return smooth + cosines.inverse(cosines.forward(sources) / laplacian).astype(np.float32), steep


def largest_object(before: Array, steep: Array) -> float:
    """Measure the widest object by granulometry: the last opening that removes an outline's worth of edge pixels."""
    width = widest = 7
    while width < min(before.shape) / 2:
        opened = ndimage.grey_opening(before, width)
        layer = before - opened
        if np.count_nonzero((np.hypot(*_slopes(layer)) > steep) & (layer > _TALL * steep)) > 2 * width:
            widest = width
        width, before = int(1.4 * width) | 1, opened
    return 1.5 * widest  # a square fits a disk that is so much wider


def fit_ground(
    values: Array, width: float | None, bend: float, options: SolveOptions
) -> tuple[Spline, float, Mask]:
    """Fit the background under objects up to this wide. Returns the spline, the width, and the background pixels."""
    known = ~np.isnan(values)
    values, smooth, noise = _smoothed(values)
    residual, steep = flattened(smooth, noise)
    width = width or largest_object(residual, steep)
    side = min(math.ceil(width), 2 * max(values.shape)) | 1
    spline = Spline(values.shape)
    loosest = length = max(bend * side, spline.spacing / 2)
    for count in range(_ROUNDS):
        options.check_cancelled()
        # Residual wider than any object is background that the spline has yet to follow.
        wide = ndimage.grey_opening(residual, side) + 2 * noise
        height = residual - (wide.clip(0) if count else wide)
        below = -height[known & (height < 0)]
        spread = np.maximum(
            noise, 1.48 * float(np.median(below)) if count and below.size else _TALL * steep / _ABOVE
        )
        objects = ndimage.maximum_filter(height > _ABOVE * spread, 2 * _RIM + 1)
        used = known & ~objects
        used = used if used.any() else known
        if count == _ROUNDS // 2:
            lengths = loosest * 1.6 ** np.arange(6)
            length = min(lengths, key=partial(_risk, spline, values, used))
        spline.knots = spline.refitted(values, used, length)
        residual = smooth - spline.surface(spline.knots)
        options.share.reach((count + 1) / _ROUNDS)
    return spline, width, used


def _risk(spline: Spline, values: Array, used: Mask, length: float) -> float:
    """Score a smoothing length by generalised cross-validation, with a degree of freedom in 8 length^2 pixels."""
    errors = (values - spline.surface(spline.refitted(values, used, length)))[used]
    return float(np.mean(np.square(errors), dtype=float)) / (1 - _COST / (8 * length**2)) ** 2


def _part(
    knots: Array, spacing: float, black: float | None, plane: Array, place: Place, options: SolveOptions
) -> Array:
    """Give what to subtract from a tile. With a `black` level the spline is a log gain, which corrects shading."""
    down, across = (
        _b_splines(start + np.arange(side) + 0.5, spacing, count)
        for start, side, count in zip(place.origin[1:], plane.shape, knots.shape, strict=True)
    )
    ground = down @ knots @ across.T
    return ground if black is None else (black - plane) * np.expm1(ground.clip(None, -math.log(_DARKEST)))


class Ground(Remover):
    frame_share = 0.95
    pixel_bytes = 28
    measuring = 200, _SAMPLES

    def measure(self, image: LazyImage, options: SolveOptions) -> Fit | None:
        factor = math.ceil(math.sqrt(math.prod(image.shape) / _SAMPLES))
        values, black = reduced(image, (factor, factor), options), self.scale.value(0)
        if min(values.shape) < 2 or np.isnan(values).all():
            return None
        if min(values.shape) > 8 * _AROUND and _is_faint(values):
            values, factor = reduced(Block(values[None]), (2, 2), options), 2 * factor
        if divides := self.plan.model == "shading":
            if np.nanmedian(values) < black:
                raise InputError(
                    "--model shading divides light, but most samples are negative; use --model background"
                )
            if not (brightest := float(np.nanquantile(values, 0.999)) - black) > 0:
                return None
            values = -np.log(((values - black) / brightest).clip(_DARKEST / 4))
        spline, width, used = fit_ground(
            values, self.plan.scale and self.plan.scale / factor, _LOOSEST[str(self.plan.model)], options
        )
        ground = spline.surface(spline.knots)[used]
        ends = np.array([ground.min(), ground.max()], float)
        if divides:  # the best lit part stays as it is
            knots, ends = (
                spline.knots - np.quantile(ground, 0.02),
                self.scale.factor * brightest * np.exp(-ends),
            )
        else:
            knots, ends = spline.knots - black, self.scale.factor * (ends - black)
        part = partial(_part, knots, spline.spacing * factor, black if divides else None)
        facts = {"ground": list(ends), "scale": [round(width * factor)]}
        return Fit(facts, part, used[~np.isnan(values)].mean() > _SURE)

    def finding(self, facts: Mapping[str, list[float]], size: float) -> tuple[str, dict[str, Any]]:
        low, high, width = min(facts["ground"]), max(facts["ground"]), max(facts["scale"])
        deed = "divided out light" if self.plan.model == "shading" else "subtracted a ground"
        words = f"{deed} of {low:.5g} to {high:.5g}, around objects up to {width:g} pixels wide"
        return words, {"range": [low, high], "scale": width}


METHOD = Ground
