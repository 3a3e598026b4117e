"""The deblurrer's cases: photographs under drawn blurs, with the noise's level known or underestimated."""

from __future__ import annotations

import numpy as np
from scipy import signal

from benchmarks import instruments
from benchmarks.blind import shake
from benchmarks.fit import pictures
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import OPPONENT_BASIS, Block, Model
from tvcli.core.psf import prepare_psf
from tvcli.driver import SolveOptions
from tvcli.methods.base import Place
from tvcli.methods.plug_and_play.rounds import Degradation, deblur


def drawn_psf(rng, index):
    if index % 2:
        return shake(1000 + index, int(rng.choice([13, 17, 23])))
    names = (
        f"gaussian:{rng.uniform(0.8, 2)}",
        f"disk:{rng.uniform(2, 6)}",
        f"motion:{rng.uniform(6, 16)},{index * 23}",
    )
    return prepare_psf(names[index // 2 % 3], (99, 99))


class Case:
    weight = 1.0

    def __init__(self, photos, mode, index):
        rng = np.random.default_rng(20_000 + index)
        psf, self.sigma = drawn_psf(rng, index), float(rng.choice([1, 2.5, 2.5, 6]))
        scene = pictures.crop(rng, photos, mode, 140)
        if index % 7 < 2:  # sharp edges, beside which ringing shows
            scene = (
                255 * (instruments.leaves if mode == "L" else instruments.coloured_leaves)(rng)[:140, :140]
            )
        clean = np.moveaxis(np.atleast_3d(scene), -1, 0)
        noise = self.sigma * (1.3 if index % 5 == 0 else 1)  # it must survive a low estimate
        data = np.rint(rng.normal(signal.fftconvolve(clean, psf[None], "valid"), noise)).clip(0, 255)
        rows, columns = np.array(psf.shape) // 2
        truth = clean[:, rows : rows + data.shape[1], columns : columns + data.shape[2]]
        self.model = Model(float(np.ptp(data)), rotated=mode == "RGB", floor=0.0, forward=Convolution(psf))
        basis = OPPONENT_BASIS if mode == "RGB" else np.eye(1)
        self.data, self.truth = (np.tensordot(basis, x, 1).astype(np.float32) for x in (data, truth))

    def __call__(self):
        solution = deblur(
            self.model,
            Degradation(self.sigma, self.model.value_range),
            Block(self.data),
            Place(),
            SolveOptions(max_iter=10),
        )
        return np.append((solution.image - self.truth).ravel(), np.float32(2 * self.truth.size**0.5))
