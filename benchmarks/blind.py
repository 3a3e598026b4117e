"""--psf auto beside the true PSF, on scikit-image's photographs in grey with noise 2.55.

A result is scored at its best shift, since nothing tells where the sharp picture stood.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from PIL import Image
from scipy import fft, ndimage, signal

import tvcli
from benchmarks.quality import bundled
from benchmarks.timing import best_time, with_noise
from tvcli.cli.tools.metrics import psnr
from tvcli.core.model import Block, Model
from tvcli.core.psf import named_kernel
from tvcli.driver import SolveOptions
from tvcli.estimation.psf.blind import estimate_psf

INSIDE = np.s_[16:-16, 16:-16]


def shake(seed: int, side: int = 21) -> np.ndarray:
    """A path whose velocity drifts at random."""
    path = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=(600, 2)), 60, axis=0).cumsum(0)
    path -= path.mean(axis=0)
    path *= (side / 2 - 2) / np.abs(path).max()
    psf = ndimage.gaussian_filter(np.histogram2d(*path.T, side, [[-side / 2, side / 2]] * 2)[0], 0.5)
    return psf / psf.sum()


def long_shake(seed: int) -> np.ndarray:
    return shake(seed, 45)


def defocus(seed: int) -> np.ndarray:
    return named_kernel(("disk:4", "gaussian:1.6")[seed % 2])


def streak(seed: int) -> np.ndarray:
    kernel = named_kernel(f"motion:{9 + 2 * seed},{10 + 37 * seed}")
    return np.pad(kernel, [((max(kernel.shape) - side) // 2,) * 2 for side in kernel.shape])


def aligned_psnr(result: np.ndarray, truth: np.ndarray) -> float:
    spectrum = fft.fft2(result.astype(float))
    match = fft.ifft2(spectrum.conj() * fft.fft2(truth - truth.mean())).real
    whole = np.array(np.unravel_index(match.argmax(), match.shape))
    shifts = (whole + (np.array(step) - 2) / 4 for step in np.ndindex(5, 5))
    moved = (fft.ifft2(ndimage.fourier_shift(spectrum, shift)).real for shift in shifts)
    return max(psnr(truth[INSIDE], image[INSIDE].clip(0, 255), 255) for image in moved)


def main() -> None:
    pictures = [np.asarray(Image.fromarray(x).convert("L"), float) for x in bundled()]
    print(f"{'Mean PSNR in dB':16}{'input':>7}{'auto':>7}{'true PSF':>9}{'least gain':>11}{'left alone':>11}")
    for blur in (shake, long_shake, defocus, streak):
        rows = []
        for seed, clean in enumerate(pictures):
            reach = len(psf := blur(seed)) // 2
            f = with_noise(signal.fftconvolve(clean, psf, "valid"), 2.55, seed)
            images = f, tvcli.deblur(f, "auto").image, tvcli.deblur(f, psf).image
            rows.append([aligned_psnr(image, clean[reach:-reach, reach:-reach]) for image in images])
        given, found, known = np.transpose(rows)
        print(
            f"{blur.__name__:16}{given.mean():7.2f}{found.mean():7.2f}{known.mean():9.2f}{min(found - given):11.2f}"
            f"{np.sum(np.abs(found - given) < 0.01):11}"
        )
    kept = [psnr(clean, tvcli.deblur(clean, "auto").image, 255) for clean in pictures]
    print(
        f"Sharp pictures: {np.sum(np.greater(kept, 60))} of {len(kept)} left alone; least PSNR {min(kept):.1f} dB"
    )
    small = with_noise(signal.fftconvolve(pictures[0], shake(0), "same"), 2.55).astype(np.float32)
    for f in (small, np.pad(small, [(0, 3616), (0, 5616)], "symmetric")):
        seconds = best_time(partial(estimate_psf, Block(f[None]), Model(255), None, SolveOptions()), 1)
        print(f"Estimating on {f.size / 1e6:.2g} megapixels: {seconds:.1f} s")
