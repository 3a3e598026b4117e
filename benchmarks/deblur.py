"""Deblurring beside PyProximal's primal-dual solver at equal true error, and at awkward sizes.

The race is on 256x256 pixels of `camera`: periodic Gaussian blur 1.6, noise 2.55, lambda 0.3. PyProximal gets
the best of five step sizes, and is stopped at the first iteration that is as near the minimiser as tvcli.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pylops
import pyproximal
import skimage.data
from scipy import fft, ndimage

import tvcli
from benchmarks.timing import best_time, peak_bytes, rms, with_noise
from tvcli.core.psf import prepare_psf

LAM, PSF = 0.3, "gaussian:1.6"
STEPS, MOST_ITERATIONS = (3, 8, 15, 30, 60), 900


def blurred(clean: np.ndarray, mode: str) -> np.ndarray:
    return with_noise(ndimage.gaussian_filter(clean.astype(float), 1.6, mode=mode), 2.55)


def peer(f: np.ndarray, step: float, count: int, callback: object = None) -> None:
    """The blur by FFT, stacked on periodic differences."""
    impulse = np.zeros(f.shape)
    impulse[0, 0] = 1
    response = fft.rfft2(ndimage.convolve(impulse, prepare_psf(PSF, f.shape), mode="wrap")).real

    def blur(image: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(image) * response)

    def apply(flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(f.shape)
        return np.concatenate([blur(u), *(np.roll(u, -1, axis) - u for axis in (0, 1))], axis=None)

    def adjoint(flat: np.ndarray) -> np.ndarray:
        residual, *field = flat.reshape(3, *f.shape)
        return (blur(residual) + sum(np.roll(p, 1, axis) - p for axis, p in enumerate(field))).ravel()

    data = f.astype(float).ravel()
    costs = pyproximal.VStack([pyproximal.L2(b=data), pyproximal.L21(2, LAM)], nn=[f.size, 2 * f.size])
    operator = pylops.FunctionOperator(apply, adjoint, 3 * f.size, f.size)
    solver = pyproximal.optimization.primaldual.PrimalDual
    solver(pyproximal.Box(), costs, operator, data, step, 1 / (9 * step), niter=count, callback=callback)


def race() -> None:
    f = blurred(skimage.data.camera()[64:320, 128:384], "wrap")
    solve = partial(tvcli.deblur, f, PSF, lam=LAM, boundary="periodic")
    exact, ours = solve(tol=2e-5).image, solve()
    error = rms(ours.image - exact)

    def needed(step: float) -> int:
        errors: list[float] = []
        peer(f, step, MOST_ITERATIONS, lambda x: errors.append(rms(x - exact.ravel())))
        return next((count for count, found in enumerate(errors, 1) if found <= error), MOST_ITERATIONS)

    count, step = min((needed(step), step) for step in STEPS)
    theirs, seconds = best_time(partial(peer, f, step, count), 2), best_time(solve, 7)
    print(f"To an error of {error:.2f} levels")
    print(f"  PyProximal  {count:4} iterations {1e3 * theirs:7.0f} ms  (step {step})")
    print(
        f"  tvcli       {ours.iterations:4} iterations {1e3 * seconds:7.0f} ms  {theirs / seconds:.0f}x faster"
    )


def main() -> None:
    race()
    print("Prime sides (509x503) against 512x512, and peak memory")
    for boundary, mode in (("free", "reflect"), ("neumann", "reflect"), ("periodic", "wrap")):
        smooth, prime = (
            partial(
                tvcli.deblur,
                blurred(skimage.data.camera()[:rows, :columns], mode),
                PSF,
                lam=LAM,
                boundary=boundary,
            )
            for rows, columns in ((512, 512), (509, 503))
        )
        seconds, size = best_time(smooth), peak_bytes(smooth) / 512**2
        ratio = best_time(prime) / seconds
        print(f"  {boundary:9} {1e3 * seconds:5.0f} ms  prime {ratio:.2f}x  {size:.0f} bytes a sample")
