"""Deblurring a plane of stars or spots: the fluorescence model, with the local sky as its background."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.model import Block
from tvcli.driver import Solution, SolveOptions
from tvcli.estimation.sampling import sample
from tvcli.filters.clipping import rotated, unrotated
from tvcli.filters.pyramid import fill_smoothly
from tvcli.methods.base import Method, Place, Subject, Tiles
from tvcli.methods.fluorescence import Fluorescence, stated_or_measured
from tvcli.methods.fluorescence.camera import fit_camera
from tvcli.methods.fluorescence.solving import deconvolve
from tvcli.records import record

# Picked on drawn fields and on photographs.
_WINDOWS = (160, 160), 6  # the sample's sides and count
_SKY_SPAN = 4.0  # the sky's smoothing length, in PSF widths. Objects three times as wide count as sky.
_ON_SKY = 5.0  # a local mean is sky up to this many deviations above the opening, which is about two too low
_DARKEST_SKY = 10.0  # a sky within this many deviations of zero is assumed to have been subtracted
_SMALLEST_SIDE = 40  # pixels; a smaller picture shows too little sky
_ONE_SIDED = 60.0  # the least energy of bright detail over dark detail, in a field of spots
_LARGE_PIXELS, _BEST_SIDE = 3 << 19, 640  # a larger plane is quicker and leaner in tiles of this side


def _span(psf: Array) -> int:
    """Give the sky's smoothing length, as an odd number of pixels."""
    return int(_SKY_SPAN * max(1 / (norm(psf) * math.sqrt(math.pi)), 2)) | 1


def _local_sky(plane: Array, span: int, noise: float) -> Array:
    """Estimate the sky: a grey opening of the local means, plus the mean residual of the pixels with no spot."""
    small, wide = span // 2 | 1, 2 * span + 1
    means = ndimage.uniform_filter(plane, small)
    low = ndimage.uniform_filter(ndimage.grey_opening(means, wide), wide)
    bare = ndimage.minimum_filter(means - low < _ON_SKY * noise / small, small).astype(np.float32)
    return low + ndimage.uniform_filter((plane - low) * bare, wide) / (
        ndimage.uniform_filter(bare, wide) + 0.02
    )


@record
class Stars(Fluorescence):
    """Each colour is solved alone, with the camera that was measured in brightness."""

    def prepared(self, subject: Subject) -> Method | None:
        model = self.model
        assert model.psf is not None and model.limits
        if model.floor is None or min(subject.image.shape) < max(_SMALLEST_SIDE, *model.psf.shape):
            return None
        span = _span(model.psf)
        planes = [
            unrotated(fill_smoothly(block).data, model).mean(axis=0)
            for block in sample(subject.image, *_WINDOWS)
        ]
        if not _are_spots(planes, span):
            return None
        from scipy import signal  # slow to import, and most pictures do not get this far

        # Correlated noise is as harmful as white noise with the same power in the PSF's band.
        heights = [
            signal.fftconvolve(plane - _local_sky(plane, span, 0.0), model.psf, "valid").ravel()
            for plane in planes
        ]
        low, middle = np.quantile(np.concatenate(heights), [0.1, 0.4])
        sky = float(np.median([np.median(plane) for plane in planes]))
        mean, variance, gain = stated_or_measured(subject)
        if not subject.plan.states("noise_level", "gain", "read_noise"):
            mean, variance = sky, subject.channels * float((middle - low) / (1.028 * norm(model.psf))) ** 2
            # A few spots hardly constrain the gain, so assume at least that the sky's noise is photon noise.
            gain = max(gain, variance / max(sky - model.floor, _DARKEST_SKY * math.sqrt(variance), 1e-30))
        camera, lam = fit_camera(model, Block(np.hstack(planes)[None]), (mean, variance, gain), sky)
        return self.with_camera(camera, lam, mean)

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles:
        assert self.model.psf is not None
        halos = tuple(
            4 * math.ceil((halo + 4 * _span(self.model.psf)) / 4)
            for halo in super().cutting(frame, options).halos
        )
        return Tiles(halos, max(_BEST_SIDE, 8 * max(halos)) if math.prod(frame) > _LARGE_PIXELS else None)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        model, camera, solutions = self.model, self.camera, []
        assert camera and model.psf is not None
        samples, noise = unrotated(block.data, model), math.sqrt(camera.gain * (camera.dark - camera.zero))
        for channel, plane in enumerate(samples):
            rise = _local_sky(plane, _span(model.psf), noise) - np.float32(camera.dark)
            own = replace(model, burnt=None if model.burnt is None else model.burnt[channel : channel + 1])
            part = replace(options.part(1 / len(samples)), watched=options.watched and len(samples) == 1)
            solution = deconvolve(
                own, camera, Block((plane - rise)[None], block.missing), part, not self.plan.states("tol")
            )
            solutions.append(replace(solution, image=np.maximum(solution.image + rise, model.floor or 0)))
        image = np.concatenate([solution.image for solution in solutions])
        worst = max(solutions, key=lambda each: (not each.converged, each.certificate.value))
        return replace(worst, image=rotated(image, model))


def _are_spots(planes: list[Array], span: int) -> bool:
    """Tell whether the picture is bright detail on a smooth background. A photograph has as much dark detail."""
    step, bright, dark, uneven = max(span // 3, 1), 0.0, 0.0, 0.0
    for plane in planes:
        coarse = ndimage.uniform_filter(plane, step | 1)[::step, ::step]
        wide = ndimage.median_filter(coarse, 9)
        bright += np.square((coarse - wide).clip(min=0)).mean()
        dark += np.square((coarse - wide).clip(max=0)).mean()
        uneven += wide.var()
    return bool(bright > max(_ONE_SIDED * dark, uneven))


METHOD = Stars
