"""Dahl, Hansen, Jensen and Jensen: the a-priori bounds on the iteration count, and the counts themselves.

In denoising and inpainting a bound depends only on the noise, the largest sample and the share of missing pixels,
so it should agree exactly. In deblurring it depends a little on the picture. A count depends on the picture, and
ours is scikit-image's 512 x 512 `camera`.

The paper's text gives the noise for deblurring as 3. Its bounds need 8, which is what the demonstration that the
authors distribute for its Fig. 4 uses, so both are run.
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
# Table 3: tau, bound, count. Table 4: rho, bound, count, and the distance from the solution at the last rho.
BY_TAU = (0.2, 1767, 174), (0.45, 1766, 152), (1.0, 1764, 222)
BY_RHO = (
    (1e-1, 6.2e2, 138, 0.042),
    (1e-2, 6.4e2, 134, 0.037),
    (1e-3, 1.7e3, 173, 0.033),
    (1e-4, 1.6e4, 308, 0.028),
    (1e-5, 1.6e5, 552, 0.021),
    (1e-6, 1.7e6, 945, 0.012),
    (1e-7, 1.7e7, 1574, 0.0),
)


def _show(label: str, result: tvcli.Result, bound: int | None, count: int | None) -> None:
    ours = f"{result.details['iteration_bound']} ({bound or '-'})", f"{result.iterations} ({count or '-'})"
    print(f"{label:44}{ours[0]:>20}{ours[1]:>13}", flush=True)


def _strokes(shape: tuple[int, ...]) -> np.ndarray:
    """Winding lines a few pixels wide, like writing, over exactly as many pixels as the paper's text covers."""
    waves = np.abs(ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 8))
    return waves < np.sort(waves, axis=None)[MISSING]


class _Blurred:
    """The paper's deblurring problem: a Gaussian of deviation 3, and noise, clipped to 8 bits' range."""

    def __init__(self, clean: np.ndarray, sigma: float) -> None:
        offsets = np.arange(-24, 25)
        taps = np.exp(-(offsets**2) / (2 * 3**2))
        taps /= taps.sum()
        smooth = ndimage.convolve1d(ndimage.convolve1d(clean.astype(float), taps, 0), taps, 1)
        self.data = (smooth + sigma * np.random.default_rng(0).standard_normal(clean.shape)).clip(0, 255)
        gains = np.cos(np.outer(np.pi * np.arange(len(clean)) / len(clean), offsets)) @ taps
        self.sigma, self.psf, self.gains = sigma, np.outer(taps, taps), np.abs(np.outer(gains, gains))

    def solve(self, their_tau: float, rho: float) -> tvcli.Result:
        """The paper's tau bounds only the residual of the kept eigenvalues. Ours bounds all of it."""
        dropped = fft.dctn(self.data, norm="ortho")[self.gains <= rho]
        tau = math.hypot(their_tau, np.linalg.norm(dropped) / (self.sigma * math.sqrt(self.data.size)))
        return tvcli.deblur(
            self.data, self.psf, sigma=self.sigma, tau=tau, algorithm="nesterov", eps_rel=1e-2, rho=rho
        )


def _deblur(clean: np.ndarray) -> None:
    for sigma in (3, 8):
        problem = _Blurred(clean, sigma)
        for tau, bound, count in BY_TAU:
            _show(f"deblur, sigma {sigma}, their tau {tau}", problem.solve(tau, RHO), bound, count)
    results = [problem.solve(0.6, rho) for rho, *_ in BY_RHO]
    for result, (rho, bound, count, published) in zip(results, BY_RHO, strict=True):
        distance = np.linalg.norm(result.image - results[-1].image) / np.linalg.norm(results[-1].image)
        _show(f"their tau 0.6, rho {rho:.0e}: R {distance:.3f} ({published})", result, int(bound), count)


def main() -> None:
    clean, options = skimage.data.camera(), {"algorithm": "nesterov", "eps_rel": 1e-3}
    print(f"{'Ours (published)':44}{'bound':>20}{'iterations':>13}")
    cases = (25, 0.5, 278, None), (25, 0.85, 472, None), (25, 1.2, 666, None), (15, 0.85, 283, 93)
    for sigma, tau, bound, count in cases:
        result = tvcli.denoise(with_noise(clean, sigma), sigma=sigma, tau=tau, **options)
        _show(f"denoise, sigma {sigma}, tau {tau}", result, bound, count)
    result = tvcli.inpaint(with_noise(clean, 15), _strokes(clean.shape), sigma=15, **options)
    _show(f"inpaint, sigma 15, {MISSING} pixels missing", result, 954, 751)
    _deblur(clean)
