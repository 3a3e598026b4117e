"""Estimating a PSF from the blurred image alone: where to look, how wide it may be, and whether there is one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array
from tvcli.core.model import Block, LazyImage, Model
from tvcli.driver import SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.blind.alternation import Blurred, Variant, estimate_kernel, gradient, reduced
from tvcli.estimation.sampling import sample
from tvcli.strategies.clipping import unrotated
from tvcli.strategies.pyramid import fill_smoothly

_VARIANTS = (
    Variant(6e-3, 1e-3, True, True),
    Variant(6e-3, 1e-3, False, True),
    Variant(4e-3, 5e-4, True, False),
)
_WINDOW, _CANDIDATES = 320, 16
_SMALLEST_SIDE = 64
_USUAL_WIDTH, _WIDEST = 31, 101
_SIDE_PER_WIDTH = 4
_SCORING_LAM, _EDGE, _BORDER = 1e-3, 0.015, 12
_SHARP = 0.85  # a kernel that makes the edges no sparser than this is not needed
_PER_SPREAD = 0.05  # a wider kernel has to explain the image better by this much
_FEWEST_EDGES = 0.004  # of the pixels


def estimate_psf(image: LazyImage, model: Model, width: int | None, options: SolveOptions) -> Array | None:
    """A PSF at most `width` pixels wide, or None if the image is sharp."""
    if len(image.shape) != 2:
        raise InputError(
            "--psf auto is for single pictures, not stacks; give a measured PSF or widefield:, or add --slices"
        )
    side = min(image.shape)
    if side < max(_SMALLEST_SIDE, 3 * (width or 0)):
        least = max(_SMALLEST_SIDE, 3 * (width or 0))
        raise InputError(
            f"--psf auto needs {least} pixels a side to judge the blur; give a PSF{', or a smaller size' * bool(width)}"
        )

    def progress(size: float) -> Callable[[float], None]:
        share = options.share.part(size)

        def step_done(step: float) -> None:
            options.observer.check_cancelled()
            share.part(step).reach(1)

        return step_done

    width = (width - 1) | 1 if width else _width_bound(image, model, progress(0.2))
    grey, usable = _best_window(image, model, max(_WINDOW, _SIDE_PER_WIDTH * width))
    kernels = [estimate_kernel(grey, usable, width, variant, progress(0.2)) for variant in _VARIANTS]
    # Room to spare lets a kernel grow tails along the scene's own lines, so a narrower bound is tried too.
    narrow = max(width // 2 | 1, min(width, 5))
    kernels.append(estimate_kernel(grey, usable, narrow, _VARIANTS[1], progress(0.2)))
    scores = [_score(grey, kernel) for kernel in kernels]
    best = min(
        range(len(kernels)), key=lambda index: scores[index][0] * (1 + _PER_SPREAD * _spread(kernels[index]))
    )
    _, plain_density, edges = _score(grey, np.ones((1, 1), np.float32))
    if max(edges, scores[best][2]) < _FEWEST_EDGES:
        raise InputError("--psf auto finds too few edges to judge the blur by; give a PSF")
    return None if scores[best][1] > _SHARP * plain_density else _trimmed(kernels[best])


def _width_bound(image: LazyImage, model: Model, step_done: Callable[[float], None]) -> int:
    """A large image may hold a wide blur, which a quick estimate at a smaller size shows."""
    usual = min(_USUAL_WIDTH, min(image.shape) // _SIDE_PER_WIDTH | 1)
    reduction = min(min(image.shape) / _WINDOW, _WIDEST / _USUAL_WIDTH)
    if reduction < 1.3:
        return usual
    grey, usable = (
        reduced(x, 1 / reduction) for x in _best_window(image, model, round(0.8 * _WINDOW * reduction))
    )
    kernel = estimate_kernel(grey, usable, _USUAL_WIDTH, _VARIANTS[0], step_done)
    extent = np.ptp(np.argwhere(kernel > 0.1 * kernel.max()), axis=0).max() * reduction
    return int(np.clip(1.3 * extent + 4, usual, _WIDEST)) | 1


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
        raise InputError("--psf auto finds too few edges to judge the blur by; give a PSF")
    return ((grey - low) * (0.85 / (high - low))).astype(np.float32), usable.astype(np.float32)


def _score(grey: Array, kernel: Array) -> tuple[float, float, float]:
    """Of the kernel's cartoon: its energy, how evenly its gradient is spread, and the share of its pixels on edges."""
    blurred = Blurred(grey, max(len(kernel), _BORDER))
    for _ in range(2):  # the first settles the padding
        cartoon, predicted = blurred.cartoon(kernel, _SCORING_LAM)
    inner = tuple(slice(_BORDER, side - _BORDER) for side in grey.shape)
    sizes = np.hypot(*gradient(cartoon))[inner]
    edges = float(np.mean(sizes > _EDGE))
    energy = float(np.mean(np.square(predicted[inner] - grey[inner]))) + _SCORING_LAM * edges
    return energy, float(sizes.mean()) / (math.sqrt(np.mean(sizes * sizes)) or 1.0), edges


def _spread(kernel: Array) -> float:
    """The logarithm of its rms radius."""
    places = np.indices(kernel.shape).reshape(2, -1)
    return math.log(0.5 + np.trace(np.cov(places, aweights=kernel.ravel(), ddof=0))) / 2


def _trimmed(kernel: Array) -> Array:
    """Without the rows and columns of zeros around it, and with its centre where it was."""
    middle = len(kernel) // 2
    rows, columns = np.abs(np.argwhere(kernel > 0) - middle).max(axis=0)
    part = kernel[middle - rows : middle + rows + 1, middle - columns : middle + columns + 1].astype(
        np.float64
    )
    return part / part.sum()
