"""Deconvolving a stack: L-BFGS on the square root of the light, which keeps that from going negative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, norm, total
from tvcli.core.model import Block, Model
from tvcli.core.stopping import Drift
from tvcli.driver import Solution, SolveOptions, Verdict, drive
from tvcli.methods.fluorescence.camera import Camera
from tvcli.methods.fluorescence.energy import BorderJump, Energy, PaddedBlur
from tvcli.report import Certificate
from tvcli.solvers import Iterate, Iterates
from tvcli.solvers.shared.lbfgs import lbfgs

# Picked against the truth, on drawn specimens other than those of the published figures.
_UNSEEN = 0.1  # the preconditioner is 1 / (this + the share of a voxel's light that the frame sees)
_FIRST_STEP = 0.25  # scales L-BFGS's first step
_SETTLED = 0.007  # the last change per iteration, over the result's deviation. Later ones gain under 0.2 dB.
_MOST_STEPS = 100  # after a failed line search, the error is taken to be at most this many refused steps
_FAINT = 1e-3  # photons: the least count, so that its logarithm exists


class _Settling:
    """The stopping rule, from how the iterates move. With `settles` it also stops once the picture hardly changes."""

    def __init__(
        self, image: Callable[[Array], Array], value_range: float, tol: float, settles: bool
    ) -> None:
        self._image, self._drift, self._settles = image, Drift(value_range), settles
        self.target, self.due, self._looked = tol * value_range, self._drift.due, 0

    def look(self, iterate: Iterate, scheduled: bool) -> Verdict:
        drift, (root,), settled = self._drift, iterate.unknowns, False
        if scheduled:
            drift.record(current := self._image(root), iterate.count)
            if self._settles and len(drift.moves) >= 3:
                settled = drift.moves[-1] <= _SETTLED * (iterate.count - self._looked) * float(current.std())
            self.due, self._looked = drift.due, iterate.count
        certificate = Certificate("step", min(drift.estimate, iterate.details.get("at_most", drift.estimate)))
        return Verdict(
            certificate, None, lambda: self._image(root), lambda _: iterate.details["energy"], settled
        )


def deconvolve(model: Model, camera: Camera, block: Block, options: SolveOptions, settles: bool) -> Solution:
    """Minimise the energy. With `settles`, stop once the picture hardly changes, even above the tolerance."""
    assert model.psf is not None and model.lam
    if block.missing is not None and block.missing.all():
        return Solution(block.data.copy(), Certificate("step", 0.0), lam=model.lam)
    blur = PaddedBlur(model.psf, block.shape, options.threads)
    counts = np.maximum((block.data[0] - camera.zero) / camera.gain, _FAINT).astype(np.float32, copy=False)
    background = (camera.dark - camera.zero) / camera.gain
    slopes = tuple(1 / step for step in model.spacing or (1.0,) * counts.ndim)
    burnt = None if model.burnt is None else model.burnt[0]
    known = np.ones_like(counts) if block.missing is None else (~block.missing).astype(np.float32)
    mean = float(np.average(counts, weights=known.astype(np.float64)))
    level = max(mean - background, 0.1 * background**0.5)
    seen = blur.adjoint(known).clip(min=0)
    border = BorderJump.of(blur, seen, level * total(known)) if counts.ndim == 3 else None
    energy = Energy(blur, counts, background, model.lam, slopes, block.missing, burnt, border)
    scales = 1 / (seen.reshape(-1) + _UNSEEN)
    del known, seen

    def evaluate(root: Array) -> tuple[float, Array]:
        scaled = root * scales
        value, gradient = energy((scaled * root).reshape(blur.shape))
        scaled *= 2
        scaled *= gradient.reshape(-1)
        return value, scaled

    def image(root: Array) -> Array:
        light = np.square(root.reshape(blur.shape)[blur.inside]) * scales.reshape(blur.shape)[blur.inside]
        return (camera.gain * light.astype(block.data.dtype, copy=False) + camera.dark)[None]

    def iterates() -> Iterates:
        steps = lbfgs(evaluate, np.sqrt(level / scales), _FIRST_STEP * max(mean, background) / level)
        for count, (root, value, refused) in enumerate(steps):
            options.share.reach(count / (count + 25))  # most take 20 to 70
            details = {"energy": value}
            if refused is not None:
                # No descent was found. That is convergence only if the step was negligible.
                step = norm(image(root + refused) - image(root)) / counts.size**0.5
                details["at_most"] = _MOST_STEPS * step
            yield Iterate(count - (refused is not None), [root], details=details)

    judge = _Settling(image, model.value_range, options.tol, settles)
    (iterate, verdict, met, _), *_ = (
        look
        for look in drive(iterates(), judge, replace(options, algorithm="lbfgs", backend=None))
        if look.final
    )
    details = {"stopped_early": met and verdict.certificate.value > judge.target}
    energy_left = iterate.details["energy"]
    return Solution(
        verdict.image(), verdict.certificate, met, iterate.count, energy_left, model.lam, details=details
    ).counting(**_chi_squared(energy, (np.square(iterate.unknowns[0]) * scales).reshape(blur.shape)))


def _chi_squared(energy: Energy, u: Array) -> dict[str, float]:
    """Sum the squared residuals in deviations, and give the sum that noise alone would leave.

    That is 1 a voxel. If the gain was measured too low it is more, which shows in the differences of neighbours.
    """
    residuals = energy.excess(u)
    residuals /= np.sqrt(np.maximum(residuals + energy.counts, energy.background))
    expected = max(float(np.count_nonzero(residuals)), norm(np.diff(residuals)) ** 2 / 2)
    return {"chi_squared": norm(residuals) ** 2, "chi_expected": expected}
