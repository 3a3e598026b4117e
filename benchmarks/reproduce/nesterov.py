"""Dahl, Hansen, Jensen and Jensen: the a-priori bounds on the iteration count, and the counts themselves.

A bound depends only on the noise, the largest sample and the share of missing pixels, so it should agree
exactly. A count depends on the picture, and ours is scikit-image's 512 x 512 `camera`.
"""

from __future__ import annotations

import math

import numpy as np
import skimage.data
from scipy import fft, ndimage

import tvcli
from benchmarks.timing import with_noise

MISSING = 27_452
RHO = 1e-3


def _show(label: str, result: tvcli.Result, bound: int | None, count: int | None) -> None:
    ours = f"{result.details['iteration_bound']} ({bound or '-'})", f"{result.iterations} ({count or '-'})"
    print(f"{label:44}{ours[0]:>14}{ours[1]:>13}", flush=True)


def _strokes(shape: tuple[int, ...]) -> np.ndarray:
    """Winding lines a few pixels wide, like writing, over exactly as many pixels as the paper's text covers."""
    waves = np.abs(ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 8))
    return waves < np.sort(waves, axis=None)[MISSING]


def _deblur(clean: np.ndarray) -> None:
    """The paper's tau bounds only the residual of the kept eigenvalues. Ours bounds all of it."""
    taps = np.exp(-(np.arange(-15, 16) ** 2) / (2 * 3**2))
    psf, sigma = np.outer(taps, taps) / taps.sum() ** 2, 3
    blurred = ndimage.convolve(clean.astype(float), psf)
    blurred += sigma * np.random.default_rng(0).standard_normal(clean.shape)
    gains = (
        np.cos(np.outer(np.pi * np.arange(len(clean)) / len(clean), np.arange(-15, 16))) @ taps / taps.sum()
    )
    dropped = fft.dctn(blurred, norm="ortho")[np.abs(np.outer(gains, gains)) <= RHO]
    spent = np.linalg.norm(dropped) / (sigma * math.sqrt(clean.size))
    for their_tau, count in ((0.2, 174), (0.45, 152), (1.0, 222)):
        tau = math.hypot(their_tau, spent)
        result = tvcli.deblur(blurred, psf, sigma=sigma, tau=tau, algorithm="nesterov", eps_rel=1e-2, rho=RHO)
        _show(f"deblur, sigma 3, their tau {their_tau} (ours {tau:.2f})", result, None, count)


def main() -> None:
    clean, options = skimage.data.camera(), {"algorithm": "nesterov", "eps_rel": 1e-3}
    print(f"{'Ours (published)':44}{'bound':>14}{'iterations':>13}")
    cases = (25, 0.5, 278, None), (25, 0.85, 472, None), (25, 1.2, 666, None), (15, 0.85, 283, 93)
    for sigma, tau, bound, count in cases:
        result = tvcli.denoise(with_noise(clean, sigma), sigma=sigma, tau=tau, **options)
        _show(f"denoise, sigma {sigma}, tau {tau}", result, bound, count)
    result = tvcli.inpaint(with_noise(clean, 15), _strokes(clean.shape), sigma=15, **options)
    _show(f"inpaint, sigma 15, {MISSING} pixels missing", result, 954, 751)
    _deblur(clean)
