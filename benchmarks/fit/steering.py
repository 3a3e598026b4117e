"""Steered TV's cases: photographs that are blurred, scratched, or sprinkled with salt and pepper."""

from __future__ import annotations

import numpy as np
from scipy import signal

import tvcli
from benchmarks.fit import deblurring, pictures
from benchmarks.quality import scratches


class Case:
    weight = 1.0

    def __init__(self, photos, job, index):
        rng = np.random.default_rng(30_000 + index)
        self.truth = pictures.crop(rng, photos, "L", 128)
        if job == "deblur":
            psf = deblurring.drawn_psf(rng, index)
            padded = np.pad(self.truth, [(side // 2, side // 2) for side in psf.shape], "symmetric")
            data = rng.normal(signal.fftconvolve(padded, psf, "valid"), rng.choice([1, 2.5, 6]))
            self.restore = lambda: tvcli.deblur(data, psf, tv="steered")
        elif job == "inpaint":
            mask = scratches(self.truth.shape, rng)
            self.restore = lambda: tvcli.inpaint(self.truth * ~mask, mask)
        else:
            hit = rng.random(self.truth.shape) < rng.choice([0.05, 0.2, 0.4])
            data = np.where(hit, rng.choice([0.0, 255.0], hit.shape), self.truth)
            self.restore = lambda: tvcli.denoise(data, noise="impulse")

    def __call__(self):
        # The last entry keeps a nearly exact result from ruling the mean PSNR.
        return np.append((self.restore().image - self.truth).ravel(), self.truth.size**0.5 / 2)
