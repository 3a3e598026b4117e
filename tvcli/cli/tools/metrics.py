"""How close a picture is to a reference of the same shape. Samples that are not finite in either are left out."""

from __future__ import annotations

import math

import numpy as np

_WINDOW_DEVIATION = 1.5
_WINDOW_RADIUS = 5
_BLOCK = 1 << 20  # samples widened to float64 at a time


def rmse(reference: np.ndarray, image: np.ndarray) -> float:
    """The root of the mean squared difference; NaN if no sample is valid."""
    first, second = reference.ravel(), image.ravel()
    norm, count = 0.0, 0
    for start in range(0, first.size, _BLOCK):
        with np.errstate(invalid="ignore"):
            error = first[start : start + _BLOCK].astype(np.float64) - second[start : start + _BLOCK]
        error = error[np.isfinite(error)]
        if largest := float(np.abs(error).max(initial=0)):  # squares of the errors themselves may overflow
            norm = math.hypot(norm, largest * float(np.linalg.norm(error / largest)))
        count += error.size
    return norm / math.sqrt(count) if count else math.nan


def psnr(reference: np.ndarray, image: np.ndarray, peak: float) -> float:
    """Peak signal-to-noise ratio in dB; infinite for equal pictures."""
    error = rmse(reference, image)
    return 20 * (math.log10(peak) - math.log10(error)) if error else math.inf


def ssim(reference: np.ndarray, image: np.ndarray, peak: float) -> float:
    """Mean structural similarity (Wang, Bovik, Sheikh and Simoncelli) of the planes in the last two axes.

    Only windows that lie on valid samples count, so the window narrows for a tiny picture.
    """
    total, count = 0.0, 0
    for index in np.ndindex(reference.shape[:-2]):
        planes = (np.divide(stack[index], peak, dtype=np.float64) for stack in (reference, image))
        with np.errstate(invalid="ignore"):
            similarity = _similarity_map(*planes)
        similarity = similarity[np.isfinite(similarity)]
        total += float(similarity.sum())
        count += similarity.size
    return total / count if count else math.nan


def _similarity_map(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    radii = [min(_WINDOW_RADIUS, (side - 1) // 2) for side in x.shape]
    inside = tuple(slice(radius, side - radius) for radius, side in zip(radii, x.shape, strict=True))

    def mean(plane: np.ndarray) -> np.ndarray:
        return gaussian_filter(plane, _WINDOW_DEVIATION, radius=radii)[inside]

    mean_x, mean_y = mean(x), mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    brightness = (2 * product + 0.01**2) / (squares + 0.01**2)
    structure = (2 * (mean(x * y) - product) + 0.03**2) / (mean(x * x + y * y) - squares + 0.03**2)
    return brightness * structure
