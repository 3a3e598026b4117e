"""The noise's variance as a function of brightness and of the place in the frame.

Blocks are grouped by brightness or place, the flattest of each group are measured, and a smooth function is fitted.
Scene detail can only add variance, so a group above the fit is down-weighted as far as its spectrum shows detail.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.estimation.noise.blocks import BAND_SIZES, FEWEST_BLOCKS, Blocks, detail, flat_weights

# Picked, on the scenes of `benchmarks.fit`. "Excess" is the share of a measured variance that may be scene.
_BINS = 7  # brightness bins of equal count, and as many of equal width
_FIELD_SIDE = 9  # cells along each side of the frame
_FLAT_SHARES = 0.05, 0.5  # of a group's blocks: the flattest, and a wider choice to compare them with
_ALIKE = 0.5  # excess added when the noise's spectrum falls like a scene's
_SYSTEMATIC = 0.06  # the relative error of a group's variance that no count of blocks removes
_LEAKS = np.array([0.0, 0.03, 0.1, 0.3, 0.3, 0])  # excess for each unit of surplus power in each band
# The logarithms of the greatest rise of the curve and of the field: for white noise, and for noise like a scene.
_STEEPEST, _WIDEST_FIELD = (20.0, 1.4), (4.0, 0.6)
_NOT_GAUSSIAN = 8.0  # excess for each unit of squared skew and squared log kurtosis ratio
_KURTOSIS = 2.85  # expected of Gaussian noise in one block
_TILTS, _LEVEL = np.array([0.3, 3.0]), 0.1  # cap on excess: slopes for the top bands' fall, and intercept
_PER_TERM = 4.0  # the penalty for each further parameter, in squared errors
_CURVE_WIDTH, _FIELD_WIDTH = 0.2, 0.22  # the Gaussian processes' length scales, over the range and the frame
_AMPLITUDES = (0.0, 0.25, 0.5, 1.0)  # their candidate amplitudes, in log variance
_DEEPEST = 0.25  # an extrapolated variance stays above this share of the least measured one
_LEAST = (1e-5, 0.03)  # floor on a group's variance over the median, in grey and in colour
_KNOTS = 33  # at which the curve is tabulated


class Measured(NamedTuple):
    """The variance measured in each group of blocks."""

    places: Array  # (groups, axes)
    variances: Array
    errors: Array  # relative
    excess: Array  # the share of each that may be scene


class Curve(NamedTuple):
    """Each channel's variance, tabulated over brightness."""

    levels: Array
    variances: Array  # (channels, levels)
    law: str

    def __call__(self, means: Array) -> Array:
        return np.array(
            [np.interp(m, self.levels, own) for m, own in zip(means, self.variances, strict=True)]
        )


def _falling(spectrum: Array) -> float:
    """Score the fall of a spectrum from middle to high frequencies: 0 if white, 1 if as steep as a scene."""
    return float(np.clip(np.log(spectrum[1:3].mean() / spectrum[4:].mean()), 0, 1))


def _tail_sums(bands: Array) -> Array:
    """Sum each band with all higher ones."""
    return np.cumsum(bands[::-1])[::-1]


def _measure(
    groups: Sequence[Array], places: Array, energies: Array, surround: Array, spectrum: Array, blocks: Blocks
) -> Measured:
    """Measure each group's variance relative to `spectrum`, from the run of top bands that gives the least."""
    overlap, moments = blocks.overlap, blocks.moments
    scores, rows = detail(energies, surround, spectrum), []
    power = _tail_sums(BAND_SIZES * spectrum)
    sizes = power**2 / _tail_sums(BAND_SIZES * spectrum**2)
    for members in groups:
        weights, more = (flat_weights(scores[members], s, FEWEST_BLOCKS / 2 * overlap) for s in _FLAT_SHARES)
        bands, busier = (np.einsum("nh,nhb->b", w, energies[members]) + 1e-30 for w in (weights, more))
        pooled, above = (_tail_sums(BAND_SIZES * x) / power for x in (bands, busier))
        errors = np.sqrt(overlap * np.square(weights).sum() / sizes)
        best = np.argmin(np.where(power > power[0] / 4, pooled * (1 + 3 * errors), np.inf))
        # Signs of scene: surplus at low frequencies, more power in busier blocks, and non-Gaussian moments.
        skew, kurtosis, natural = moments[:, members] @ weights.mean(axis=1)
        tails = np.log(kurtosis / np.clip(kurtosis, _KURTOSIS, _KURTOSIS + 1.5 * natural**2) + 1e-9)
        excess = np.maximum(bands / spectrum / pooled[best] - 1, 0) @ _LEAKS
        excess += max(above[best] / pooled[best] - 1, 0)
        not_gaussian = (skew - np.clip(skew, 0, natural)) ** 2 + tails**2
        excess += _NOT_GAUSSIAN * not_gaussian + _ALIKE * _falling(spectrum)
        # Top bands shaped like the noise's spectrum hold no scene, even among thin bright filaments.
        tilts = np.diff(-np.log(bands / spectrum)[-3:]).clip(min=0)
        excess = min(excess, _TILTS @ tilts + _LEVEL + 5 * _falling(spectrum))
        place, error = weights.mean(axis=1) @ places[members], np.hypot(errors[best], _SYSTEMATIC)
        rows.append((place, pooled[best], error, min(excess, 5)))
    return Measured(*map(np.array, zip(*rows, strict=True)))


def _error_variances(measured: Measured, misses: Array) -> Array:
    """Give each measurement's error variance. It is larger above the fit, where scene may be the cause."""
    above = misses > 0
    return measured.errors**2 + above * (np.expm1(measured.excess) ** 2 + misses**2 / 10)


def _cost(measured: Measured, misses: Array) -> float:
    return float(np.sum(misses**2 / _error_variances(measured, misses)))


def _polynomial(measured: Measured, terms: Array) -> tuple[Array, float]:
    """Fit the variances with a sum of these columns. Returns the coefficients and the cost."""
    variances = measured.variances
    fitted, spreads = variances, _error_variances(measured, 1e-9 + 0 * measured.errors)
    for _ in range(8):
        rows = 1 / (np.sqrt(spreads) * fitted)
        coefficients = np.linalg.lstsq(terms * rows[:, None], variances * rows)[0]
        fitted = np.maximum(terms @ coefficients, _DEEPEST * variances.min())
        spreads = _error_variances(measured, misses := np.log(variances / fitted))
    return coefficients, _cost(measured, misses) + _PER_TERM * terms.shape[1]


def _smooth(measured: Measured, logs: Array, between: Array, across: Array) -> Array:
    """Regress `logs` by a Gaussian process, with covariances `between` the data and `across` to the wanted places.

    The amplitude is chosen by penalised marginal likelihood, so the fit is constant unless the data clearly vary.
    """
    fits = []
    for amplitude in _AMPLITUDES:
        prior, spreads = amplitude**2 * between + 1, _error_variances(measured, 1e-9 + 0 * measured.errors)
        for _ in range(6):
            weights = np.linalg.solve(prior + np.diag(spreads), logs)
            spreads = _error_variances(measured, misses := spreads * weights)
        complexity = np.linalg.slogdet(np.eye(len(logs)) + prior / spreads)[1]
        cost = _cost(measured, misses) + weights @ prior @ weights + complexity + _PER_TERM * bool(amplitude)
        fits.append((cost, (amplitude**2 * across + 1) @ weights))
    return min(fits, key=lambda fit: fit[0])[1]


def _covariance(first: Array, second: Array, width: float) -> Array:
    """Give the squared-exponential covariance between two sets of points."""
    return np.exp(-np.square(first[:, None] - second).sum(axis=-1) / (2 * width**2))


def _by_brightness(means: Array, fewest: int) -> list[Array]:
    """Group the blocks by their means, with at least `fewest` in each group."""
    order = np.argsort(means, kind="stable")
    ordered, cuts = means[order], [0]
    by_width = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-fewest:][0], _BINS + 1)[1:])
    for cut in sorted({*by_width, *(len(order) * np.arange(1, _BINS) // _BINS)}):
        if cuts[-1] + fewest <= cut <= len(order) - fewest:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def fit_curve(
    means: Array,
    energies: Array,
    surround: Array,
    spectrum: Array,
    blocks: Blocks,
    limits: tuple[float, float],
) -> Curve:
    """Fit a constant, a line or a parabola to all channels, and then a smooth departure from it for each."""
    fewest = round(FEWEST_BLOCKS * blocks.overlap)
    parts = [
        _measure(_by_brightness(m, fewest), m[:, None], own, surround, spectrum, blocks)
        for m, own in zip(means, energies, strict=True)
    ]
    measured = Measured(*map(np.concatenate, zip(*parts, strict=True)))
    # A channel that is clipped throughout a group shows no noise there.
    measured = measured._replace(
        variances=np.maximum(measured.variances, _LEAST[len(parts) > 1] * np.median(measured.variances))
    )
    channel = np.repeat(np.arange(len(parts)), [len(part.places) for part in parts])
    low, high = measured.places.min(), measured.places.max()
    levels = np.unique([*limits, *(low + (high - low) * np.linspace(0, 1, _KNOTS) ** 2).clip(*limits)])
    x, knots = ((each - low) / (high - low or 1.0) for each in (measured.places, levels[:, None]))
    most_terms = np.clip(len(x) // 2, 1, 3)
    fits = [_polynomial(measured, x ** np.arange(terms)) for terms in range(1, most_terms + 1)]
    # Accept only fits that rise with brightness, as physical noise does, since they are extrapolated.
    law = min((fit for fit in fits if fit[0][1:].sum() >= 0 and fit[0][-1] > 0), key=lambda fit: fit[1])[0]
    at_measured, at_knots = (
        np.maximum(each ** np.arange(len(law)) @ law, _DEEPEST * measured.variances.min())
        for each in (x, knots)
    )
    wanted, own = np.tile(knots.clip(0, 1), (len(parts), 1)), np.repeat(np.arange(len(parts)), len(levels))

    def covariance(places: Array, channels: Array) -> Array:
        alike = channels[:, None] == channel
        return _covariance(places, x, _CURVE_WIDTH) * (1 + 0.3 * alike) + alike

    misses = np.log(measured.variances / at_measured)
    departure = _smooth(measured, misses, covariance(x, channel), covariance(wanted, own))
    departure = departure.reshape(len(parts), -1)
    follows_law = np.ptp(departure, axis=1).max() <= 0.4
    name = ("constant", "photon", "proportional")[len(law) - 1] if follows_law else "other"
    variances = at_knots * np.exp(departure)
    calm = np.quantile(Curve(levels, variances, name)(means), 0.25, axis=1, keepdims=True)
    highest = calm * np.exp(np.interp(_falling(spectrum), (0, 0.5), _STEEPEST))
    return Curve(levels, np.minimum(variances, highest), name)


def fit_field(
    places: Array, energies: Array, surround: Array, spectrum: Array, blocks: Blocks
) -> Array | None:
    """Fit a smooth factor on the variance, at a grid of places from corner to corner. None if it is even."""
    side = min(int(np.sqrt(len(surround) / (FEWEST_BLOCKS * blocks.overlap))), _FIELD_SIDE)
    cells = np.array([side, 1]) @ (places * side).astype(int)
    groups = [
        members
        for cell in range(side * side)
        if len(members := np.flatnonzero(cells == cell)) > 8 * blocks.overlap
    ]
    if len(groups) < 9:
        return None
    measured = _measure(groups, places.T, energies, surround, spectrum, blocks)
    logs, at = np.log(measured.variances), measured.places
    grid = np.indices((2 * _FIELD_SIDE,) * 2).reshape(2, -1).T / (2 * _FIELD_SIDE - 1)
    smooth = _smooth(
        measured,
        logs - np.median(logs),
        _covariance(at, at, _FIELD_WIDTH),
        _covariance(grid, at, _FIELD_WIDTH),
    )
    smooth = np.minimum(
        smooth, np.quantile(smooth, 0.1) + np.interp(_falling(spectrum), (0, 0.5), _WIDEST_FIELD)
    )
    return np.exp(smooth - smooth.mean()).reshape(2 * _FIELD_SIDE, -1) if np.ptp(smooth) > 0.1 else None
