"""Blind PSF estimation: choose a window, propose parametric and free-form kernels, and keep the best."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array
from tvcli.core.model import Block, LazyImage, Model
from tvcli.core.psf import named_kernel, rms_radius
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.psf.blind.alternation import (
    FROM_STREAK,
    FROM_TRAIL,
    Blurred,
    estimate_kernel,
    gradient,
    refined,
)
from tvcli.estimation.psf.blind.trails import light_trails
from tvcli.estimation.psf.mending import trimmed
from tvcli.estimation.psf.named import FAMILIES, fit_named
from tvcli.estimation.psf.spectrum import PowerSpectrum
from tvcli.estimation.sampling import sample, with_trails
from tvcli.filters.clipping import unrotated
from tvcli.filters.pyramid import fill_smoothly

# Picked on the training photographs, sharp and under drawn blurs.
_WINDOW, _LARGEST_WINDOW, _WINDOW_PER_WIDTH = 320, 704, 9  # a window's side: least, most, over the kernel's
_BLOCKS = 12  # windows from which the busiest is chosen
# The side of the square that is left out around a saturated pixel, at two heights of the scene's top tenth over white.
_SCENE_HEIGHTS, _TRAILS = (0.6, 0.8), (29, 9)
_SMALLEST_SIDE, _SIDE_PER_WIDTH = 64, 3  # the image's least side: in pixels, and over the kernel's
# The kernel widths to try, and whether the estimate is strict. Too wide a support lets a kernel grow tails along the
# scene's own lines, and no one trial suits every scene.
_TRIALS = ((17, False), (31, False), (31, True), (59, False), (59, True), (111, False))
_TAIL = 0.1  # of the peak: a wide kernel is also tried without its fainter taps
_SCORING_LAM, _EDGE, _BORDER = 1e-3, 0.015, 12  # in scoring: the L0 weight, an edge's gradient, the margin
_FEWEST_EDGES = 0.004  # of the pixels
_LEAST_EXPLAINED, _CLEARLY_EXPLAINED = 0.25, 0.5  # for a kernel to be considered, and to be sure
_WORTHWHILE, _CLEAR_SCORE = 0.65, 0.33  # the scores under which it beats no blur, and is sure
_NAMED = 0.85  # the factor on a parametric PSF's score, since it has fewer parameters to overfit with
_SOFTNESS = 1.2  # pixels: the rms radius of the blur in a photograph that passes for sharp
_TOO_FLAT = "--psf auto finds too few edges to judge the blur by; give a PSF"


class Estimate(NamedTuple):
    kernel: Array
    name: str | None  # if it can be typed
    explained: float  # see `PowerSpectrum.explained`
    sure: bool


def estimate_named(image: LazyImage, model: Model, family: str, options: SolveOptions) -> Estimate:
    """Fit a disk, Gaussian or motion PSF. The best one is returned even if it fits badly."""
    _check_size(image, None)
    spectrum = _spectrum(*_best_window(image, model))
    name = fit_named(spectrum, family, options.check_cancelled)
    explained = spectrum.explained(spectrum.fit(kernel := named_kernel(name)))
    return Estimate(kernel, name, explained, explained >= _CLEARLY_EXPLAINED)


def estimate_psf(image: LazyImage, model: Model, width: int | None, options: SolveOptions) -> Estimate | None:
    """Estimate a PSF of at most `width` pixels. Returns None if none is clearly better than no blur.

    The score is the spectrum's cost, which ignores phase, times the L0 cartoon's. It is 1 for no blur; lower is better.
    """
    _check_size(image, width)
    widest = (width - 1) | 1 if width else min(_TRIALS[-1][0], min(image.shape) // _SIDE_PER_WIDTH | 1)
    grey, usable = _best_window(image, model)
    spectrum, best, least = _spectrum(grey, usable), None, math.inf
    plain, most_edges = _cartoon_cost(grey, np.ones((1, 1)))
    for kernel, name in _candidates(grey, usable, spectrum, widest, options):
        explained = spectrum.explained(spectrum.fit(kernel))
        if explained >= _LEAST_EXPLAINED and max(kernel.shape) <= widest:
            cost, edges = _cartoon_cost(grey, kernel)
            score, most_edges = (1 - explained) * cost / (plain or 1.0), max(most_edges, edges)
            rank = score * (_NAMED if name else 1)
            # The cartoon is biased towards no blur, so in that comparison the spectrum counts twice.
            if rank < least and (1 - explained) * score < _WORTHWHILE:
                sure = explained >= _CLEARLY_EXPLAINED or score < _CLEAR_SCORE
                best, least = Estimate(kernel, name, explained, sure), rank
    if most_edges < _FEWEST_EDGES:
        raise InputError(_TOO_FLAT)
    return best if best and rms_radius(best.kernel) > _SOFTNESS else None


def _check_size(image: LazyImage, width: int | None) -> None:
    if len(image.shape) != 2:
        raise InputError(
            "--psf auto is for single pictures, not stacks; give a measured PSF or widefield:, or add --slices"
        )
    if min(image.shape) < (least := max(_SMALLEST_SIDE, _SIDE_PER_WIDTH * (width or 0))):
        raise InputError(
            f"--psf auto needs {least} pixels a side to judge the blur; give a PSF{', or a smaller size' * bool(width)}"
        )


def _spectrum(grey: Array, usable: Array) -> PowerSpectrum:
    return PowerSpectrum([Block(grey[None], ~usable)], Model(1.0), min(grey.shape) // 10)


def _candidates(
    grey: Array, usable: Array, spectrum: PowerSpectrum, widest: int, options: SolveOptions
) -> Iterator[tuple[Array, str | None]]:
    """Yield the parametric PSFs, then free-form ones started from a motion blur, a light's trail and a point."""

    def tidy(kernel: Array) -> tuple[Array, None]:
        options.share.part(0.04).reach(1)
        kernel = trimmed(kernel, 0).astype(np.float64)
        return kernel / kernel.sum(), None

    names = {family: fit_named(spectrum, family, options.check_cancelled) for family in FAMILIES}
    yield from ((named_kernel(name), name) for name in names.values())
    trails = sorted(light_trails(grey, widest), key=lambda kernel: spectrum.fit(kernel).cost)
    starts = named_kernel(names["motion"]), *trails[:1]
    for start, lams in zip(starts, (FROM_STREAK, FROM_TRAIL), strict=False):
        yield tidy(refined(grey, usable, start, lams, widest, options.check_cancelled))
    bounds = (*_TRIALS[:-1], (max(widest, _TRIALS[-1][0]), False))
    for width, strict in sorted({(min(bound, widest), strict) for bound, strict in bounds}):
        _, part, trusted = _busiest(grey, usable, max(_WINDOW, _WINDOW_PER_WIDTH * width))
        yield tidy(kernel := estimate_kernel(part, trusted, width, strict, options.check_cancelled))
        if not strict and width > _TRIALS[0][0]:
            near = ndimage.gaussian_filter(kernel, 0.7)
            yield tidy(kernel * (near > _TAIL * near.max()))


def _cartoon_cost(grey: Array, kernel: Array) -> tuple[float, float]:
    """Give a cost that is low if the kernel leaves few and sharp edges, and the share of the pixels that are edges."""
    blurred = Blurred(grey, max(*kernel.shape, _BORDER))
    for _ in range(2):  # the first settles the padding
        cartoon, predicted = blurred.cartoon(kernel, _SCORING_LAM)
    inner = tuple(slice(_BORDER, side - _BORDER) for side in grey.shape)
    sizes = np.hypot(*gradient(cartoon))[inner]
    edges = float(np.mean(sizes > _EDGE))
    energy = float(np.mean(np.square(predicted[inner] - grey[inner]))) + _SCORING_LAM * edges
    density = float(sizes.mean()) / (math.sqrt(np.mean(sizes * sizes)) or 1.0)
    return energy**2 * density, edges


def _best_window(image: LazyImage, model: Model) -> tuple[Array, Array]:
    """Give the brightness of the busiest window, scaled to 0..0.85, and a mask without missing or saturated pixels."""
    found = []
    for block in sample(image, (_LARGEST_WINDOW, _LARGEST_WINDOW), _BLOCKS):
        brightness = unrotated(block.data, model).mean(axis=0, keepdims=True, dtype=np.float32)
        found.append((fill_smoothly(Block(brightness, block.missing)).data[0], block.missing))
    top = max(float(grey.max()) for grey, _ in found)
    bottom = min(float(grey.min()) for grey, _ in found)
    candidates = []
    for grey, missing in found:
        spoilt = grey >= top - 0.02 * (top - bottom)
        spoilt = spoilt & (spoilt.mean() < 0.1) | (False if missing is None else missing)
        height = (np.quantile(grey, 0.9) - bottom) / (top - bottom or 1.0)
        trails = with_trails(spoilt, round(np.interp(height, _SCENE_HEIGHTS, _TRAILS)))
        candidates.append(_busiest(grey, ~(trails | ndimage.maximum_filter(spoilt, 9)), _LARGEST_WINDOW))
    _, grey, usable = max(candidates, key=lambda candidate: candidate[0])
    low, high = np.percentile(grey, (0.5, 99.5))
    if high <= low:
        raise InputError(_TOO_FLAT)
    return ((grey - low) * (0.85 / (high - low))).astype(np.float32), usable


def _busiest(grey: Array, usable: Array, side: int) -> tuple[float, Array, Array]:
    """Find the window whose structure tensor has the largest least eigenvalue. Returns that value first."""
    inner, candidates = np.s_[1:-2:2, 1:-2:2], []
    down, across = (part[inner] * usable[inner] for part in gradient(ndimage.uniform_filter(grey, 3)))
    starts = (np.linspace(0, max(n - side, 0), math.ceil(3 * n / side)).astype(int) for n in grey.shape)
    for row, column in itertools.product(*map(np.unique, starts)):
        half = np.s_[row // 2 : (row + side) // 2, column // 2 : (column + side) // 2]
        weakest = np.linalg.eigvalsh(np.cov(down[half].ravel(), across[half].ravel()))[0]
        window = np.s_[row : row + side, column : column + side]
        candidates.append((weakest, grey[window], usable[window]))
    return max(candidates, key=lambda candidate: candidate[0])
