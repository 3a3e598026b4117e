"""Deconvolving a stack: L-BFGS on the square root of the light, which keeps that from going negative."""

from __future__ import annotations

import time

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fluorescence import Energy, PaddedBlur
from tvcli.core.model import Block, Model
from tvcli.core.stopping import Drift
from tvcli.driver import Solution, SolveOptions
from tvcli.report import Certificate, Progress
from tvcli.solvers.shared.lbfgs import lbfgs

# These were picked against the truth, on drawn specimens other than those of the published figures.
_UNSEEN = 0.1  # added to the share of a voxel's light that the frame sees, which scales its steps
_FIRST_STEP = 0.25
_SETTLED = 0.007  # of the result's deviation, for each iteration: later ones gain under 0.2 dB
_FAINT = 1e-3  # photons


def deconvolve_stack(model: Model, block: Block, options: SolveOptions) -> Solution:
    camera = model.camera
    assert camera and model.psf is not None and model.lam
    blur = PaddedBlur(model.psf, block.shape, options.threads)
    counts = np.maximum((block.data[0] - camera.zero) / camera.gain, _FAINT).astype(np.float32, copy=False)
    background = (camera.dark - camera.zero) / camera.gain
    slopes = tuple(1 / step for step in model.spacing or (1.0,) * 3)
    burnt = None if model.burnt is None else model.burnt[0]
    energy = Energy(blur, counts, background, model.lam, slopes, block.missing, burnt)
    seen = np.ones_like(counts) if block.missing is None else (~block.missing).astype(np.float32)
    scales = 1 / (blur.adjoint(seen).clip(min=0).reshape(-1) + _UNSEEN)
    mean = float(np.average(counts, weights=seen.astype(np.float64)))
    level = max(mean - background, 0.1 * background**0.5)

    def evaluate(root: Array) -> tuple[float, Array]:
        scaled = root * scales
        value, gradient = energy((scaled * root).reshape(blur.shape))
        scaled *= 2
        scaled *= gradient.reshape(-1)
        return value, scaled

    def image() -> Array:
        light = np.square(root.reshape(blur.shape)[blur.inside]) * scales.reshape(blur.shape)[blur.inside]
        return (camera.gain * light.astype(block.data.dtype, copy=False) + camera.dark)[None]

    root, drift, target = np.sqrt(level / scales), Drift(model.value_range), options.tol * model.value_range
    value, count, looked, met = 0.0, 0, 0, True  # if no step lowers the energy, this is its minimum
    for root, value in lbfgs(evaluate, root, _FIRST_STEP * max(mean, background) / level):  # noqa: B007, B020
        count += 1
        options.observer.check_cancelled()
        options.share.reach(count / (count + 25))  # most take 20 to 70
        near = False
        if scheduled := count >= drift.due:
            drift.record(current := image(), count)
            near = drift.estimate <= target
            if camera.stops_early and len(drift.moves) >= 3:
                near |= drift.moves[-1] <= _SETTLED * (count - looked) * float(current.std())
            looked = count
        if options.watched and (scheduled or options.observer.every_iteration):
            certificate = Certificate("step", drift.estimate)
            options.observer.progress(Progress(count, certificate, target, value.__float__, image))
        if near or count >= options.max_iter or time.time() >= options.deadline:
            met = near
            break
    else:
        drift.estimate = min(drift.estimate, drift.moves[-1] if drift.moves else 0.0)
    details = {"stopped_early": met and drift.estimate > target}
    return Solution(
        image(), Certificate("step", drift.estimate), met, count, value, model.lam, details=details
    )
