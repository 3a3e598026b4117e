"""Estimating a PSF from the blurred image alone: where to look, how wide it may be, and whether there is one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array
from tvcli.core.model import Block, LazyImage, Model
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.psf.blind.alternation import Blurred, estimate_kernel, gradient, reduced
from tvcli.estimation.psf.mending import trimmed
from tvcli.estimation.sampling import sample
from tvcli.filters.clipping import unrotated
from tvcli.filters.pyramid import fill_smoothly

_WINDOW, _LARGEST_WINDOW, _CANDIDATES = 320, 512, 16
_SMALLEST_SIDE = 64
_USUAL_WIDTH, _WIDEST = 31, 101
_SIDE_PER_WIDTH = 4
_SCORING_LAM, _EDGE, _BORDER = 1e-3, 0.015, 12
_SHARP = 0.85  # a kernel that makes the edges no sparser than this is not needed
# A wider bound has to make them sparser by this much, as fitted on the training photographs.
_WORTHWHILE = 0.975
_WIDENING = 1.75  # of a bound that the kernel reaches
_FEWEST_EDGES = 0.004  # of the pixels
_TOO_FLAT = "--psf auto finds too few edges to judge the blur by; give a PSF"


class _Candidate(NamedTuple):
    """A kernel, and the figures of the cartoon that it gives."""

    kernel: Array
    energy: float
    density: float  # the gradient's mean size over its rms
    edges: float  # the share of the pixels


def estimate_psf(image: LazyImage, model: Model, width: int | None, options: SolveOptions) -> Array | None:
    """A PSF at most `width` pixels wide, or None if the image is sharp."""
    if len(image.shape) != 2:
        raise InputError(
            "--psf auto is for single pictures, not stacks; give a measured PSF or widefield:, or add --slices"
        )
    side = min(image.shape)
    if side < (least := max(_SMALLEST_SIDE, 3 * (width or 0))):
        raise InputError(
            f"--psf auto needs {least} pixels a side to judge the blur; give a PSF{', or a smaller size' * bool(width)}"
        )

    def progress(size: float) -> Callable[[float], None]:
        share = options.share.part(size)

        def step_done(step: float) -> None:
            options.observer.check_cancelled()
            share.part(step).reach(1)

        return step_done

    widest = (width - 1) | 1 if width else min(_WIDEST, side // _SIDE_PER_WIDTH | 1)
    width = widest if width else min(_width_bound(image, model, progress(0.2)), widest)
    grey, usable = _best_window(image, model, _window_side(width))
    best = _best_of_two(grey, usable, width, progress(0.3))
    # Room to spare lets a kernel grow tails along the scene's own lines.
    half = max(width // 2 | 1, min(width, 5))
    narrow = _scored(grey, estimate_kernel(grey, usable, half, False, progress(0.15)))
    if best.density > _WORTHWHILE * narrow.density:
        best = narrow
    elif width < widest and max(trimmed(best.kernel, 0).shape) >= width - 2:
        width = min(round(_WIDENING * width) | 1, widest)
        grey, usable = _best_window(image, model, _window_side(width))
        best = min(_scored(grey, best.kernel), _best_of_two(grey, usable, width, progress(0.3)), key=_cost)
    plain = _scored(grey, np.ones((1, 1), np.float32))
    if max(plain.edges, best.edges) < _FEWEST_EDGES:
        raise InputError(_TOO_FLAT)
    if best.density > _SHARP * plain.density:
        return None
    kernel = trimmed(best.kernel, 0).astype(np.float64)
    return kernel / kernel.sum()


def _window_side(width: int) -> int:
    return min(max(_WINDOW, 8 * width), _LARGEST_WINDOW)


def _best_of_two(grey: Array, usable: Array, width: int, step_done: Callable[[float], None]) -> _Candidate:
    kernels = (
        estimate_kernel(grey, usable, width, gated, lambda step: step_done(step / 2))
        for gated in (True, False)
    )
    return min((_scored(grey, kernel) for kernel in kernels), key=_cost)


def _cost(candidate: _Candidate) -> float:
    return candidate.energy * math.sqrt(candidate.density)


def _width_bound(image: LazyImage, model: Model, step_done: Callable[[float], None]) -> int:
    """A large image may hold a wide blur, which a quick estimate at a smaller size shows."""
    reduction = min(min(image.shape) / _WINDOW, _WIDEST / _USUAL_WIDTH)
    if reduction < 1.5:
        return _USUAL_WIDTH
    grey, usable = (
        reduced(x, 1 / reduction) for x in _best_window(image, model, round(0.8 * _WINDOW * reduction))
    )
    kernel = estimate_kernel(grey, usable, _USUAL_WIDTH, True, step_done)
    extent = np.ptp(np.argwhere(kernel > 0.1 * kernel.max()), axis=0).max() * reduction
    return int(np.clip(1.3 * extent + 4, _USUAL_WIDTH, _WIDEST)) | 1


def _best_window(image: LazyImage, model: Model, side: int) -> tuple[Array, Array]:
    """The part with the most edges in every direction, with values from 0 to 0.85, and where it is not burnt out."""
    found = []
    for block in sample(image, (2 * side, 2 * side), _CANDIDATES if side <= _WINDOW else 4):
        brightness = unrotated(block.data, model).mean(axis=0, keepdims=True, dtype=np.float32)
        grey = fill_smoothly(Block(brightness, block.missing)).data[0]
        found.append((grey, block.missing))
    top = max(float(grey.max()) for grey, _ in found)
    bottom = min(float(grey.min()) for grey, _ in found)
    candidates = []
    for grey, missing in found:
        spoilt = grey >= top - 0.02 * (top - bottom)
        spoilt = (spoilt if spoilt.mean() < 0.1 else np.zeros_like(spoilt)) | (
            False if missing is None else missing
        )
        usable = ~ndimage.maximum_filter(spoilt, 9)
        down, across = (
            part[1:-2:2, 1:-2:2] * usable[1:-2:2, 1:-2:2]
            for part in gradient(ndimage.uniform_filter(grey, 3))
        )
        starts = [np.unique(np.linspace(0, max(length - side, 0), 3).astype(int)) for length in grey.shape]
        for row, column in ((row, column) for row in starts[0] for column in starts[1]):
            half = np.s_[row // 2 : (row + side) // 2, column // 2 : (column + side) // 2]
            tensor = np.cov(down[half].ravel(), across[half].ravel())
            window = np.s_[row : row + side, column : column + side]
            candidates.append((np.linalg.eigvalsh(tensor)[0], grey[window], usable[window]))
    _, grey, usable = max(candidates, key=lambda candidate: candidate[0])
    low, high = np.percentile(grey, (0.5, 99.5))
    if high <= low:
        raise InputError(_TOO_FLAT)
    return ((grey - low) * (0.85 / (high - low))).astype(np.float32), usable.astype(np.float32)


def _scored(grey: Array, kernel: Array) -> _Candidate:
    blurred = Blurred(grey, max(len(kernel), _BORDER))
    for _ in range(2):  # the first settles the padding
        cartoon, predicted = blurred.cartoon(kernel, _SCORING_LAM)
    inner = tuple(slice(_BORDER, side - _BORDER) for side in grey.shape)
    sizes = np.hypot(*gradient(cartoon))[inner]
    edges = float(np.mean(sizes > _EDGE))
    energy = float(np.mean(np.square(predicted[inner] - grey[inner]))) + _SCORING_LAM * edges
    return _Candidate(kernel, energy, float(sizes.mean()) / (math.sqrt(np.mean(sizes * sizes)) or 1.0), edges)
