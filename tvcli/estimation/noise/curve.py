"""The noise's variance as a function of brightness, in one channel."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.estimation.noise.blocks import BAND_SIZES, FEWEST_BLOCKS, flat_bands, moments

_BINS = 7  # of equal count, and as many of equal width
_PAIRS = np.kron(np.eye(3), [1, 1]) * BAND_SIZES  # low, middle and high frequencies
_SYSTEMATIC = 0.06  # the error of a bin's variance that no count of blocks removes
_FITS, _CLEARLY_BETTER = 1.7, 0.8  # rms misses, in units of the errors
_STEEPEST = 4.0  # the slope of the logarithm of a free curve, over the span of brightness
_TEXTURED = 3.0
_DEEPEST = 0.06  # and it stays above this share of its median
_LEAST_KURTOSIS, _SPIKY = 2.65, 20.0
_FLOOR = 0.25  # below the darkest bin, the variance may fall to this share of that bin's


class Bins(NamedTuple):
    means: Array
    variances: Array
    errors: Array  # relative
    trusted: Array  # the others hold detail, and only bound the noise from above
    matching: Array  # its flattest blocks have just the spectrum that was given
    finest: Array  # the variance in the highest band alone, or NaN if that band too holds detail


class Curve(NamedTuple):
    levels: Array
    variances: Array
    law: str

    def __call__(self, means: Array) -> Array:
        return np.interp(means, self.levels, self.variances)


def measure_bins(
    means: Array, coefficients: Array, energies: Array, surround: Array, overlap: float, spectrum: Array
) -> Bins:
    """`spectrum` is the noise's share in each band. A bin whose flattest blocks depart from it is not trusted."""
    order = np.argsort(means, kind="stable")
    rows: list[tuple[Any, ...]] = []
    for members in np.split(order, _cuts(means[order], round(2 * FEWEST_BLOCKS * overlap**0.5))):
        (bands,), chosen = flat_bands(energies[None, members], surround[members], overlap, spectrum[None])
        ratios = bands / spectrum + 1e-30
        pairs = _PAIRS @ ratios / _PAIRS.sum(axis=1)
        errors = np.sqrt(2 * overlap / (_PAIRS @ chosen.sum(axis=0)))
        best = np.argmin(pairs * (1 + 3 * errors + [0.3, 0.15, 0]))
        low, middle, high = pairs / pairs[best] / (1 + 2 * errors)
        level = ratios[-2] < ratios[-1] * (1.25 + 3 * errors[-1])
        only_coarse_detail = low < 8 and middle < 1.6 and level
        trusted = max(low, middle, high) < 2.5 or (only_coarse_detail and high < 1.5)
        if np.ptp(spectrum):  # print has the spectrum of grain, but only two tones
            trusted = trusted and moments(coefficients[members[chosen[:, 2]]])[1] > _LEAST_KURTOSIS
        if (
            rows
            and pairs[best] > 4 * rows[-1][1]
            and moments(coefficients[members[chosen[:, 2]]])[1] > _SPIKY
        ):
            trusted = level = False  # it is bright only because each of its blocks holds a hot pixel
        rows.append(
            (
                means[members][chosen[:, -1]].mean(),
                pairs[best],
                np.hypot(errors[best], _SYSTEMATIC),
                trusted,
                level and max(low, middle, high) < 1.3,
                ratios[-1] if level else np.nan,
            )
        )
    return Bins(*map(np.array, zip(*rows, strict=True)))


def _cuts(ordered: Array, fewest: int) -> list[int]:
    by_width = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-fewest:][0], _BINS + 1)[1:])
    cuts = [0]
    for cut in sorted({*by_width, *(len(ordered) * np.arange(1, _BINS) // _BINS)}):
        if cuts[-1] + fewest <= cut <= len(ordered) - fewest:
            cuts.append(cut)
    return cuts[1:]


def _fit_polynomial(x: Array, variances: Array, errors: Array, degree: int) -> tuple[Array, float]:
    """Its coefficients, and its rms miss in units of the errors. Detail only adds, so bins above it count less."""
    powers, fitted, weights = np.vander(x, degree + 1), variances, np.ones(len(x))
    for _ in range(5):
        rows = np.sqrt(weights) / (errors * fitted)
        coefficients = np.linalg.lstsq(powers * rows[:, None], variances * rows)[0]
        fitted = np.maximum(powers @ coefficients, variances / 4)
        misses = np.log(variances / fitted) / errors
        weights = 1 / (1 + np.maximum(misses / 2, 0) ** 2)
    return coefficients, float(np.sqrt(np.mean(np.square(misses.clip(-6, 4)))))


def fit_curve(bins: Bins, limits: tuple[float, float]) -> Curve:
    """The simplest law that the bins allow, from one of the image's limits to the other."""
    ends, bounds = np.array(limits, float), bins.variances * (1 + 2 * bins.errors)
    if not bins.trusted.any():
        return Curve(ends, np.full(2, bounds.min()), "constant")
    means, variances, errors = (x[bins.trusted] for x in bins[:3])
    span = float(np.ptp(bins.means)) or 1.0
    x = (means - means[0]) / span
    fits = [_fit_polynomial(x, variances, errors, degree) for degree in range(min(3, max(len(x) - 1, 1)))]
    misses = [miss for _, miss in fits]
    degree = next(
        (d for d, miss in enumerate(misses) if miss < min(_FITS, min(misses) + _CLEARLY_BETTER)), None
    )
    if degree == 0 and bounds.min() > 0.6 * fits[0][0][0]:
        return Curve(ends, np.full(2, fits[0][0][0]), "constant")
    law, slopes = "other", np.zeros(2)
    if (
        degree
        and (slopes := np.polyval(np.polyder(fits[degree][0]), x[[0, -1]]) / span)[1]
        > abs(min(slopes[0], 0)) * 4
    ):
        law = "proportional" if degree == 2 and slopes[1] > 2 * slopes[0] else "photon"
        variances = np.maximum(np.polyval(fits[degree][0], x), variances / 2)
    else:
        variances, slopes = (
            _lower_envelope(
                x * span / min(np.ptp(ends), 2.5 * span),
                variances,
                means - min(ends[0], means[0] - 0.01 * span),
            ),
            np.zeros(2),
        )
    darker = max(
        means[0] - ends[0] - 3 * np.sqrt(variances[0]), 0
    )  # than the darkest bin, and not by noise alone
    below = max(variances[0] - max(slopes[0], 0) * darker, _FLOOR * variances[0])
    above = variances[-1] + slopes[1] * (ends[1] - means[-1])
    levels = np.unique([*ends, *bins.means.clip(*ends)])
    fitted = np.interp(levels, [ends[0], *means, ends[1]], [below, *variances, above])
    if law == "other":
        fitted = np.minimum(fitted, np.interp(levels, bins.means, bounds))
        fitted = np.maximum(fitted, _DEEPEST * np.median(variances))
    return Curve(levels, fitted, law)


def physical_curve(bins: Bins, limits: tuple[float, float]) -> Curve | None:
    """Where bright places are all detail, the highest band alone may still show a clear law of photons or speckle."""
    level = np.isfinite(bins.finest)
    if np.count_nonzero(level) < 5 or np.count_nonzero(level & ~bins.trusted) < 2:
        return None
    variances = np.where(bins.trusted | ~level, bins.variances, bins.finest)
    curve = fit_curve(bins._replace(variances=variances, errors=2 * bins.errors, trusted=level), limits)
    clear = curve.law in ("photon", "proportional") and curve(bins.means[level][-1]) > 2.5 * curve(
        bins.means[0]
    )
    return curve if clear else None


def _lower_envelope(x: Array, variances: Array, brightness: Array) -> Array:
    """A tone curve bends the noise gently, so a bin that stands far above its neighbours holds texture."""
    growth = np.exp(_STEEPEST * np.abs(x[:, None] - x))
    envelope = (variances * np.maximum(growth, brightness[:, None] / brightness)).min(axis=1)
    # Nor does one that is many times too high say anything about its own place.
    kept = variances < _TEXTURED * envelope
    return np.interp(x, x[kept], envelope[kept])
