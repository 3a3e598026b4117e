"""Fitting the numbers of a named PSF to a picture's power spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage

from tvcli.core.psf import named_kernel
from tvcli.estimation.psf.spectrum import PowerSpectrum

# These were picked.
_SIZES = {"disk": (0.8, 0.12, 1.1), "gaussian": (0.5, 0.04, 1.3)}  # least, most in windows, and ratio of the trials
_DIPS, _SHORT = 5, 3.5  # streaks to try from the cepstrum, and the length of those that it cannot show
_REFINED, _HALVINGS = 2, 4


def fit_named(spectrum: PowerSpectrum, family: str, check_cancelled: Callable[[], None]) -> str:
    """Give the name of the disk, gaussian or motion that fits best, as it would be typed."""

    def name(size: float, degrees: float = 0.0) -> str:
        return f"motion:{size:.1f},{round(degrees, 1) % 180:g}" if family == "motion" else f"{family}:{size:.2f}"

    @cache
    def cost_of(text: str) -> float:
        check_cancelled()
        return spectrum.fit(named_kernel(text)).cost

    def cost(numbers: tuple[float, ...]) -> float:
        return cost_of(name(*numbers))

    def refined(best: tuple[float, ...]) -> tuple[float, ...]:
        """Search each number in turn, with steps that halve."""
        steps = np.diag([1, 60 / best[0]]) if family == "motion" else np.diag([best[0] * (_SIZES[family][2] - 1) / 2])
        for step in (row / 2**count for count in range(_HALVINGS) for row in steps):
            best = min(best, tuple(best + step), tuple(best - step), key=cost)
        return best

    starts = _streaks(spectrum) if family == "motion" else _sizes(spectrum, *_SIZES[family])
    return name(*min(map(refined, sorted(starts, key=cost)[:_REFINED]), key=cost))


def _sizes(spectrum: PowerSpectrum, least: float, most: float, ratio: float) -> list[tuple[float, ...]]:
    return [(least * ratio**n,) for n in range(math.ceil(math.log(most * spectrum.side / least, ratio)) + 1)]


def _streaks(spectrum: PowerSpectrum) -> list[tuple[float, ...]]:
    """List lengths and angles: of the cepstrum's deepest dips, and short ones in every direction."""
    cepstrum, half = np.fft.fftshift(spectrum.cepstrum()), spectrum.side // 2
    dips = np.argwhere((cepstrum == ndimage.minimum_filter(cepstrum, 3))[: half + 1])
    ends = sorted(dips, key=lambda place: cepstrum[tuple(place)])
    found = [(math.hypot(half - y, x - half), math.degrees(math.atan2(half - y, x - half))) for y, x in ends]
    return [*[each for each in found if each[0] > _SHORT][:_DIPS], *((_SHORT, a) for a in range(0, 180, 30))]
