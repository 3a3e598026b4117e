"""The trails of small lights. Each is a picture of the PSF, as in Hu, Cho, Wang and Yang (2014)."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array

# Picked, for values from 0 to 0.85.
_THICKEST, _SHORTEST, _CLEARANCE = 11, 9, 8  # pixels: a trail's thickness, its length, and the margin
_HEIGHTS = (0.04, 0.08, 0.16, 0.32)  # thresholds on the top-hat transform
_MOST = 12  # trails that are returned


def light_trails(image: Array, widest: int) -> list[Array]:
    """Find thin bright marks, and return the most isolated ones as kernels."""
    smooth = ndimage.gaussian_filter(image, 0.7)
    thin, found = smooth - ndimage.grey_opening(smooth, _THICKEST), []
    for height in _HEIGHTS:
        labels, _ = ndimage.label(thin > height, np.ones((3, 3)))
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            if _SHORTEST <= max(span.stop - span.start for span in box) <= widest:
                window = tuple(slice(max(s.start - _CLEARANCE, 0), s.stop + _CLEARANCE) for s in box)
                own = ndimage.maximum_filter(labels[window] == label, 5)
                kernel = np.maximum(thin[window] - height / 2, 0) * own
                clutter = np.square(thin[window][~own]).sum() / np.square(kernel).sum()
                found.append((clutter, kernel / kernel.sum()))
    return [kernel for _, kernel in sorted(found, key=lambda pair: pair[0])[:_MOST]]
