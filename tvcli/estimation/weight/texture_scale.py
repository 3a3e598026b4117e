"""The weights at which a decomposition counts detail finer than a given size as texture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.functions import lengths
from tvcli.core.model import LazyImage, Model

_SAMPLE_SIDE = 1024
_LEAST_CONTRAST = 0.05  # of the range
_STRONG_TEXTURE = 0.9  # the quantile of the picture's cells that is to be cleared


def weigh_for_scale(model: Model, image: LazyImage, scale: float) -> Model:
    """The laws follow from what each model does to a sine wave; their constants are fitted to drawn pictures."""
    contrast = max(_texture_contrast(image, scale), _LEAST_CONTRAST * model.value_range)
    bound = 0.29 * contrast * scale**0.85  # the G-norm of such a texture
    lam, mu = {
        "rof": (bound, None),
        "tv-l1": (scale / 4.4, None),
        "osv": (0.048 * contrast * scale**2.2, None),
        "meyer": (None, 0.85 * bound),
        "aujol": (contrast / 15, 0.8 * bound),
        "vese-osher": (bound / 4, bound / 4 / (scale / 3.8) ** 1.4),
    }[model.decomposition or "rof"]
    return replace(model, lam=lam, mu=mu)


def _texture_contrast(image: LazyImage, scale: float) -> float:
    """How far samples lie from their local mean in the more textured places. Medians keep lone edges out."""
    *layers, rows, columns = image.shape
    middle = [slice(side // 2, side // 2 + 1) for side in layers]
    middle += [
        slice(max(side - _SAMPLE_SIDE, 0) // 2, (side + _SAMPLE_SIDE) // 2) for side in (rows, columns)
    ]
    planes = image[tuple(middle)].data
    planes = planes.reshape(len(planes), *planes.shape[-2:])
    side = max(round(1.2 * scale), 2)
    rows, columns = (length // (3 * side) for length in planes.shape[1:])
    if not rows or not columns:
        return 0.0
    # A cell is 3 x 3 squares, and each square has its own mean.
    squares = planes[:, : 3 * side * rows, : 3 * side * columns].reshape(-1, rows, 3, side, columns, 3, side)
    detail = lengths((squares - squares.mean(axis=(3, 6), keepdims=True))[None])
    return float(np.quantile(np.median(detail, axis=(1, 2, 4, 5)), _STRONG_TEXTURE))
