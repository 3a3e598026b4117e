"""Fitting a parametric PSF (disk, Gaussian or linear motion) to a picture's power spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage

from tvcli.core.psf import named_kernel
from tvcli.estimation.psf.spectrum import PowerSpectrum

# Picked, to keep the trials few.
# For each family: the least size, the greatest as a share of the window, and the ratio between trial sizes.
_SIZES = {"disk": (0.8, 0.12, 1.12), "gaussian": (0.5, 0.04, 1.4)}
_DIPS = 5  # minima of the cepstrum that are tried as motion blurs
_SHORT = 3.5  # pixels: the cepstrum cannot show a shorter motion
_REFINED, _HALVINGS = 2, 4  # how many starts are refined, and with how many step sizes
FAMILIES = (*_SIZES, "motion")
Numbers = tuple[float, ...]


def fit_named(spectrum: PowerSpectrum, family: str, check_cancelled: Callable[[], None]) -> str:
    """Give the name of the family's PSF that fits best, as it would be typed."""

    def name(size: float, degrees: float = 0.0) -> str:
        numbers = f"{size:.1f},{round(degrees, 1) % 180:g}" if family == "motion" else f"{size:.2f}"
        return f"{family}:{numbers}"

    @cache
    def cost(numbers: Numbers) -> float:
        check_cancelled()
        return spectrum.fit(named_kernel(name(*numbers))).cost

    def refined(best: Numbers) -> Numbers:
        """Search each parameter in turn, with halving steps. For motion, the first move an end by about a pixel."""
        steps = np.diag([1, 60 / best[0]] if family == "motion" else [best[0] * (_SIZES[family][2] - 1) / 2])
        for step in (row / 2**count for count in range(_HALVINGS) for row in steps):
            best = min(best, tuple(best + step), tuple(best - step), key=cost)
        return best

    starts = _motions(spectrum) if family == "motion" else _sizes(spectrum.side, *_SIZES[family])
    return name(*min(map(refined, sorted(starts, key=cost)[:_REFINED]), key=cost))


def _sizes(side: int, least: float, most: float, ratio: float) -> list[Numbers]:
    return [(least * ratio**n,) for n in range(math.ceil(math.log(most * side / least, ratio)) + 1)]


def _motions(spectrum: PowerSpectrum) -> list[Numbers]:
    """List (length, angle) starts for motion: the cepstrum's deepest minima, and short blurs in every direction."""
    cepstrum, half = np.fft.fftshift(spectrum.cepstrum()), spectrum.side // 2
    dips = np.argwhere((cepstrum == ndimage.minimum_filter(cepstrum, 3))[: half + 1])
    ends = dips[np.argsort(cepstrum[tuple(dips.T)])].tolist()
    found = [(math.hypot(half - y, x - half), math.degrees(math.atan2(half - y, x - half))) for y, x in ends]
    long = [each for each in found if _SHORT < each[0] < half]
    return [*long[:_DIPS], *((_SHORT, degrees) for degrees in range(0, 180, 30))]
