"""Deconvolving drawn fluorescence stacks with no numbers, beside Richardson-Lucy.

    python -m benchmarks.stacks [SEED]

Each specimen is drawn larger than the frame, blurred and cropped, so light enters from outside. The camera has a gain
of 2, an offset of 100 and a read noise of 3. Richardson-Lucy is told the offset, models the unknown border too, and
is stopped at its best iteration with the truth at hand. Both run on one thread, in float32.
"""

from __future__ import annotations

import sys
import time
from functools import partial

import numpy as np
from scipy import ndimage, signal

import tvcli
from benchmarks.instruments import smooth_field
from benchmarks.timing import peak_bytes, rms
from tvcli.core.optics import optical_psf
from tvcli.methods.fluorescence.energy import PaddedBlur

FRAME, VOXEL = (24, 72, 72), (0.25, 0.09, 0.09)
OIL = {"na": 1.4, "wavelength": 520.0, "index": 1.515}
GAIN, OFFSET, READ_NOISE = 2, 100, 3
PHOTONS = (30, 300, 3000)  # in the brightest voxel of the data
MOST_ITERATIONS = 500


def spots(rng, shape):
    points = (rng.random(shape) < 5e-4) * rng.uniform(0.3, 1, shape)
    return ndimage.gaussian_filter(points, (0.6, 1, 1)) + 5e-4


def membranes(rng, shape):
    return np.exp(-(((smooth_field(rng, (4, 10, 10), shape) - 1) / 0.12) ** 2)) + 0.005


def fibres(rng, shape):
    """Where two fields are both near zero."""
    first, second = (smooth_field(rng, (4, 11, 11), shape) for _ in range(2))
    return ndimage.gaussian_filter(np.exp(-(first**2 + second**2) / 0.01), (0.4, 0.7, 0.7)) + 0.002


def bodies(rng, shape):
    inside = ndimage.gaussian_filter(1.0 * (smooth_field(rng, (4, 10, 10), shape) > 0.9), 0.7)
    return inside * np.exp(0.2 * smooth_field(rng, (1, 2, 2), shape)) + 0.01


def slab(rng, shape):
    """Membranes that end at the stack's first and last slices, so that no haze comes from beyond them."""
    depths = np.abs(np.arange(shape[0]) - (shape[0] - 1) / 2)
    return membranes(rng, shape) * (depths < FRAME[0] / 2)[:, None, None]


def observe(specimen, optics, photons, seed):
    """The truth above the offset, the data and the PSF."""
    rng, psf = np.random.default_rng(seed), optical_psf(optics, OIL, VOXEL, FRAME)
    psf /= psf.sum()
    scene = specimen(rng, tuple(np.add(FRAME, psf.shape) - 1))
    blurred = signal.fftconvolve(scene, psf, "valid").clip(0)
    inside = tuple(slice(width // 2, width // 2 + side) for width, side in zip(psf.shape, FRAME, strict=True))
    scale = photons / blurred.max()
    data = rng.normal(OFFSET + GAIN * rng.poisson(scale * blurred), READ_NOISE)
    return GAIN * scale * scene[inside], np.rint(data).astype(np.uint16), psf


def richardson_lucy(data, psf, truth):
    """Its least rms error, and the CPU seconds of one iteration."""
    blur, counts = PaddedBlur(psf, data.shape), (data.astype(np.float32) - OFFSET).clip(0)
    seen = blur.adjoint(np.ones_like(counts)).clip(1e-3)
    u, errors, seconds = np.full(blur.shape, counts.mean()), [], 0.0
    while len(errors) < MOST_ITERATIONS and (len(errors) < 20 or errors[-1] < 1.02 * min(errors)):
        start = time.process_time()
        u *= blur.adjoint(counts / blur.apply(u).clip(1e-6)).clip(0) / seen
        seconds += time.process_time() - start
        errors.append(rms(u[blur.inside] - truth))
    return min(errors), seconds / len(errors)


def main():
    seed, rows = int(sys.argv[1]) if sys.argv[1:] else 0, []
    print(f"dB over Richardson-Lucy, and total flux over the truth's, at {PHOTONS} photons")
    for optics in ("widefield", "confocal"):
        for specimen in (spots, fibres, membranes, bodies):
            for photons in PHOTONS:
                truth, data, psf = observe(specimen, optics, photons, seed)
                start = time.process_time()
                u = tvcli.deblur(data, psf, spacing=VOXEL, jobs=1).image - OFFSET
                seconds = time.process_time() - start
                theirs, iteration = richardson_lucy(data, psf, truth)
                errors = np.array([theirs, rms(data - truth - OFFSET)]) / rms(u - truth)
                rows.append([*20 * np.log10(errors), u.sum() / truth.sum(), seconds, iteration])
            cells = "".join(f"{lead:+7.1f} {flux:4.0%}" for lead, _, flux, *_ in rows[-len(PHOTONS) :])
            print(f"  {optics:10}{specimen.__name__:10}{cells}")
        size = peak_bytes(partial(tvcli.deblur, data, psf, spacing=VOXEL, max_iter=8))
        print(f"  {size / np.prod(PaddedBlur(psf, FRAME).shape):.0f} bytes a padded voxel")
    lead, gain, _, seconds, iteration = np.transpose(rows)
    print(
        f"Mean {lead.mean():+.2f} dB, in the time of {seconds.sum() / iteration.sum():.0f} of its iterations"
    )
    print(f"The least gain over the input is {gain.min():.1f} dB")
    scenes = (observe(slab, "widefield", photons, seed) for photons in PHOTONS)
    fluxes = [
        np.sum(tvcli.deblur(data, psf, spacing=VOXEL, jobs=1).image - OFFSET) / truth.sum()
        for truth, data, psf in scenes
    ]
    print("Widefield flux of a specimen that ends with the stack:", *(f"{flux:.0%}" for flux in fluxes))


if __name__ == "__main__":
    main()
