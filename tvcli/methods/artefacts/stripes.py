"""Stripes along rows or columns. The functions here take them to run along the first axis, down the columns.

The stripes' variance is measured for each frequency along them, and raised for single columns that stand out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from tvcli.core.arrays import Array, Mask
from tvcli.core.model import Block, LazyImage
from tvcli.driver import SolveOptions
from tvcli.methods.artefacts import Fit, Remover, plane_of, quantile, ramp, reduced
from tvcli.methods.artefacts.separation import PENALTY, separate
from tvcli.methods.base import Place


class Kind(NamedTuple):
    """The settings that detect stripes of one width."""

    lag: int  # the distance between the columns that are compared
    share: float  # the quantile, over bands of columns, at which their power is read
    doubt: float  # the excess over the scene's power at which half of it counts as stripes
    steady: float  # the factor on the variance of stripes that are constant along their length
    fading: float  # and of those that fade in and out


# Picked, for speed and safe limits.
_SAMPLES, _FEWEST_ROWS = 1 << 20, 64  # the size of the working copy, which is averaged along the stripes
_SMALLEST = 12  # pixels a side, of the smallest frame that is measured
_BANDS = 6  # groups of columns that are measured separately
_LENGTHS = 8  # segments of a column. An outlier must stand out in each, so that a mast is not one.
_LEAST, _SURE = 1.5, 4.0  # the evidence that noise does not reach, and that few clean scenes do
_LONE_EVIDENCE = 2.0  # added for each dead column or clear outlier
_DEAD = 0.1  # a dead column's spread is below this share of its neighbours'
_WIDEST, _EXCESS = 8, 3.0  # the lowest eighth of the frequencies across may have three times the mean power
# Picked, by trials on photographs with drawn stripes.
_SLOW = 0.2  # the share of the frequencies along a column that stripes may have
_WINDOW = 5  # rows, of a local mean square
_FINE, _WIDE, _BANDING = Kind(1, 0.5, 1, 0.3, 3), Kind(4, 0, 6, 0.7, 1), Kind(1, 0, 15, 4, 0)
_REDUCTIONS = 3, 9, 27  # columns that are averaged, to find banding
_LONE = 0.3  # the factor on the variance of an outlier column
_FAULTY = (1.5, 3.0)  # a soft threshold on a faulty column's distance from its neighbours, over the usual one


class Tone(NamedTuple):
    """The stripes' gain as a function of brightness: linear about `middle`, and constant beyond `low` and `high`."""

    slope: float
    low: float
    middle: float
    high: float

    def gain(self, plane: Array) -> Array:
        return 1 + self.slope * (plane.clip(self.low, self.high) - self.middle)

    def levelled(self, plane: Array) -> Array:
        """Integrate 1 / gain, so that stripes have one size at any brightness."""
        inside = plane.clip(self.low, self.high)
        growth = self.slope * (inside - self.middle)
        return (np.log1p(growth) / self.slope if self.slope else inside) + (plane - inside) / (1 + growth)


class Prior(NamedTuple):
    """The stripes' measured spectrum, which is the solver's Gaussian prior."""

    evidence: float  # about how many times their power exceeds the scene's
    spectrum: Array  # the variance of a column's DCT coefficients
    step: float  # the picture's typical pixel difference
    usual: float  # how far a column usually stands from its neighbours


def _weights(values: Array) -> Array:
    """Weigh by the inverse of the local mean square down each column. NaN gets no weight."""
    squares = np.square(np.nan_to_num(values))
    local = np.abs(ndimage.uniform_filter1d(squares, _WINDOW, axis=0))
    usual = np.nan_to_num(quantile(np.abs(values).ravel())) ** 2 + 1e-4 * squares.mean() + 1e-20
    return ~np.isnan(values) / (1 + 2 * local / usual)


def _curvature(plane: Array, lag: int = 1) -> tuple[Array, Array, Array]:
    """Give the second differences across the columns as each column's median, the residual, and its weights.

    Second differences cancel ramps. They are scaled so that independent columns keep their variance.
    """
    curvature = (plane[:, 2 * lag :] + plane[:, : -2 * lag] - 2 * plane[:, lag:-lag]) / math.sqrt(6)
    medians = quantile(curvature)
    rest = curvature - medians
    return np.nan_to_num(medians), np.nan_to_num(rest), _weights(rest)


def measure_tone(plane: Array) -> Tone:
    """Regress the size of each column's stripe on the brightness around it."""
    medians, rest, weights = _curvature(plane)
    brightness = (plane[:, 2:] + plane[:, 1:-1] + plane[:, :-2]) / 3
    low, middle, high = (float(quantile(brightness.ravel(), share)) for share in (0.01, 0.5, 0.99))
    if not middle > low:
        return Tone(0.0, 0.0, 0.0, 0.0)
    brightness = np.nan_to_num(brightness.clip(low, high) - middle) / (high - low)
    effect = medians * (brightness - (weights * brightness).sum(0) / (weights.sum(0) + 1e-20))
    products, squares = ((weights * effect * x).sum(0, dtype=float) for x in (rest, effect))
    slope = products.sum() / (squares.sum() + 1e-30)
    error = math.sqrt(np.sum((products - slope * squares) ** 2)) / (squares.sum() + 1e-30)
    slope *= ramp(slope / (error + 1e-30), 3, 6) / (high - low)  # picked: standard errors
    return Tone(float(min(slope, 0.8 / (middle - low))), low, middle, high)  # the gain stays above 0.2


def _power(plane: Array, kind: Kind) -> tuple[Array, float]:
    """Give the stripes' power at each frequency down the columns, and the evidence for them.

    It is the low frequencies' excess over the next higher ones, which are assumed to hold only scene.
    """
    medians, rest, weights = _curvature(plane, kind.lag)
    counts = np.count_nonzero(weights, axis=0)
    values = (medians + rest * weights / (weights.mean(0) + 1e-20))[:, counts >= counts.max() / 2]
    slow = math.ceil(_SLOW * len(plane)) if kind.fading else 1
    sizes = np.abs(fft.dct(values, axis=0, norm="ortho")[: max(2 * slow, 5)])
    # Magnitudes are averaged, and not their squares, so that a few real edges count little.
    bands = np.array_split(sizes, min(_BANDS, sizes.shape[1]), axis=1)
    powers = np.array([math.pi / 2 * band.mean(axis=1, dtype=float) ** 2 for band in bands])
    powers[:, 1:] = ndimage.uniform_filter1d(powers[:, 1:], 3)
    power = np.quantile(powers, kind.share, axis=0)
    scene = np.median(power[slow:] if kind.fading else powers[:, slow:]) + 1e-6 * power.max() + 1e-30
    excess = np.pad((power[:slow] / scene - 1).clip(0), (0, len(plane) - slow))
    return scene * excess**3 / (excess**2 + kind.doubt**2), excess.max() / kind.doubt


def _above_neighbours(plane: Array, reach: int) -> Array:
    """Subtract the running median over `reach` columns on each side."""
    padded = np.pad(plane, ((0, 0), (reach, reach)), "reflect")
    return plane - quantile(
        np.lib.stride_tricks.sliding_window_view(padded, plane.shape[1], 1).swapaxes(0, 1)
    )


def measure_prior(plane: Array, kinds: Sequence[Kind], least_step: float) -> Prior:
    """Measure the stripes' variance. Each kind adds what it finds beyond those before it."""
    total, spectrum, evidence = np.zeros(len(plane)), np.zeros(len(plane)), 0.0
    for kind in kinds:
        power, shown = _power(plane, kind)
        spectrum += (power - total).clip(0) * np.where(np.arange(len(plane)), kind.fading, kind.steady)
        total, evidence = np.maximum(total, power), max(evidence, shown)
    size = math.sqrt(total.mean())
    along = float(np.nan_to_num(quantile(np.abs(np.diff(plane, axis=0)).ravel(), 0.35))) / 0.64  # as if noise
    step = math.hypot(along, size / 5, least_step)  # ADMM is slow if it is far below the stripes
    return Prior(evidence, spectrum, step, math.hypot(step / 2, size))


def lone_columns(plane: Array, usual: float) -> tuple[Array, float]:
    """Estimate the columns that stand out over their whole length, and count the clear ones."""
    lengths = [
        quantile(part) for part in np.array_split(_above_neighbours(plane, 3), min(_LENGTHS, len(plane)))
    ]
    offsets = np.nan_to_num(np.fmin.reduce(lengths).clip(0) + np.fmax.reduce(lengths).clip(None, 0))
    offsets *= ramp(np.abs(offsets) / usual, 0.5, 1.5)
    errors = _above_neighbours(plane - offsets, 1)
    faulty = ramp(np.nan_to_num(quantile(np.abs(errors), 0.15)) / usual, *_FAULTY)
    clear = np.maximum(ramp(np.abs(offsets) / usual, *_FAULTY), faulty)
    return offsets + faulty * np.nan_to_num(errors), float(clear.sum())


def solve_stripes(plane: Array, prior: Prior, lone: Array, strength: float, options: SolveOptions) -> Array:
    """Find the stripes. After a DCT down the columns, each frequency is a tridiagonal system."""
    lone = lone / prior.step
    variance = prior.spectrum[:, None] / prior.step**2 + _LONE * fft.dct(lone, axis=0, norm="ortho") ** 2
    bands = np.empty((2, *plane.shape))
    bands[0], bands[1] = -1, 2 + 1 / (PENALTY * (strength**2 * variance).clip(1e-12, 1e8))
    bands[0, :, 0] = 0
    bands[1, :, [0, -1]] -= 1
    factor = linalg.cholesky_banded(bands.reshape(2, -1)), False

    def nearest(steps: Array) -> tuple[Array, Array]:
        pulls = -np.diff(fft.dct(steps[0], axis=0, norm="ortho"), axis=1, prepend=0, append=0)
        terms = linalg.cho_solve_banded(factor, pulls.ravel(), check_finite=False).reshape(plane.shape)
        stripes = fft.idct(terms.astype(np.float32), axis=0, norm="ortho")
        return stripes, np.diff(stripes)[None]

    steps = np.diff(plane)[None] / prior.step
    return prior.step * separate(steps, np.diff(lone)[None], nearest, (_WINDOW, 1), options)


def _without_scene(stripes: Array) -> Array:
    """Cap the widest stripes' power by that of the others, since the solver mistakes broad gradients for them."""
    terms, widest = fft.dctn(stripes, norm="ortho"), stripes.shape[1] // _WIDEST + 1
    allowed = _EXCESS * np.mean(terms[:, widest:] ** 2, axis=1, keepdims=True)
    power = np.abs(ndimage.uniform_filter1d(terms[:, :widest] ** 2, 5, axis=1))
    terms[:, :widest] *= allowed / (np.maximum(power, allowed) + 1e-30)
    return fft.idctn(terms, norm="ortho")


def _interpolated(rows: Array, places: Array) -> Array:
    """Interpolate linearly between rows."""
    places = places.clip(0, len(rows) - 1)
    onward = (places % 1).astype(np.float32)[:, None]
    return rows[places.astype(int)] * (1 - onward) + rows[np.ceil(places).astype(int)] * onward


def find_stripes(
    plane: Array, strength: float, least_step: float, options: SolveOptions
) -> tuple[float, Array]:
    """Give the evidence and the stripes: first fine ones, then banding, in copies downsampled across the columns."""
    prior = measure_prior(plane, (_FINE, _WIDE), least_step)
    lone, count = lone_columns(plane, prior.usual)
    evidence = prior.evidence + _LONE_EVIDENCE * count
    stripes = _without_scene(solve_stripes(plane, prior, lone, strength, options))
    for factor in (factor for factor in _REDUCTIONS if plane.shape[1] >= _SMALLEST * factor):
        small = reduced(Block((plane - stripes)[None]), (1, factor), options)
        prior = measure_prior(small, [_BANDING], least_step)
        wide = solve_stripes(small, prior, np.zeros_like(small), strength, options.trial())
        stripes += _interpolated(wide.T, (np.arange(plane.shape[1]) + 0.5) / factor - 0.5).T
        evidence = max(evidence, prior.evidence)
    return evidence, stripes


def _dead_columns(plane: Array) -> Mask:
    """Find runs of up to four columns that vary far less than their neighbours."""
    spread = quantile(plane, 0.9) - quantile(plane, 0.1)
    return spread < _DEAD * ndimage.median_filter(np.nan_to_num(spread), 9, mode="nearest")


def _bridged(plane: Array, dead: Mask) -> Array:
    """Interpolate the dead columns from the others."""
    live = np.flatnonzero(~dead)
    return _interpolated(plane.T[live], np.interp(np.flatnonzero(dead), live, np.arange(len(live)))).T


def _clipped(plane: Array, limits: tuple[float, float]) -> Mask:
    """Find saturated and padded areas. They show no stripes, so subtracting any would draw some."""
    extreme = (plane <= limits[0]) | (plane >= limits[1])
    return ndimage.grey_opening(extreme, 5) if extreme.any() else extreme


class Solved(NamedTuple):
    """A frame's stripes along one axis, in a copy that averages `factor` samples along them."""

    evidence: float
    stripes: Array
    dead: Mask
    tone: Tone
    axis: int
    factor: int
    limits: tuple[float, float]

    def part(self, plane: Array, place: Place, options: SolveOptions) -> Array:
        """Stretch the stripes over a tile, scale them to its brightness, and interpolate dead columns."""
        plane, (top, left) = (plane.T, place.origin[:0:-1]) if self.axis else (plane, place.origin[1:])
        rows, columns = top + np.arange(len(plane)), slice(left, left + plane.shape[1])
        part = _interpolated(self.stripes[:, columns], (rows + 0.5) / self.factor - 0.5)
        part *= self.tone.gain(plane - part * self.tone.gain(plane) / 2)  # the gain halfway to the result
        part[_clipped(plane, self.limits)] = 0
        if (dead := self.dead[columns]).any():
            part[:, dead] = plane[:, dead] - _bridged(plane - part, dead)
        return part.T if self.axis else part


class Stripes(Remover):
    frame_share = 0.9
    halo = 8  # derived: the reach of `_clipped`, beyond a run of dead columns
    pixel_bytes = 36
    measuring = 64, 2 * _SAMPLES

    def measure(self, image: LazyImage, options: SolveOptions) -> Fit | None:
        if min(image.shape) < _SMALLEST:
            return None
        both = (self._along(axis, image, options.part(0.5)) for axis in (0, 1))
        best = max(both, key=lambda each: each.evidence)
        if best.evidence * self.plan.strength < _LEAST:
            return None
        return Fit({"axis": [best.axis]}, best.part, best.evidence > _SURE)

    def _along(self, axis: int, image: LazyImage, options: SolveOptions) -> Solved:
        limits = self.model.limits
        assert limits

        def unclipped(block: Block) -> Array:
            return np.where(_clipped(block.data[0], limits), np.nan, plane_of(block))

        factor = max(min(math.ceil(math.prod(image.shape) / _SAMPLES), image.shape[axis] // _FEWEST_ROWS), 2)
        plane = reduced(image, (1, factor) if axis else (factor, 1), options, unclipped)
        plane = np.ascontiguousarray(plane.T if axis else plane)
        dead = _dead_columns(plane)
        plane[:, dead] = _bridged(plane, dead)  # a gap would let its two sides drift apart
        tone, least_step = measure_tone(plane), 1e-4 * self.model.value_range
        evidence, stripes = find_stripes(tone.levelled(plane), self.plan.strength, least_step, options)
        return Solved(evidence + _LONE_EVIDENCE * dead.sum(), stripes, dead, tone, axis, factor, limits)

    def finding(self, facts: Mapping[str, list[float]], size: float) -> tuple[str, dict[str, Any]]:
        along = [("columns", "rows")[int(axis)] for axis in facts["axis"]]
        where = " or, in places, the ".join(along)
        return f"took out stripes of {size:.3g} rms along the {where}", {"along": along}


METHOD = Stripes
