"""The weights at which a decomposition counts detail finer than a given size as texture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.functions import lengths
from tvcli.core.model import LazyImage, Model
from tvcli.estimation.sampling import central

_SAMPLE_SIDE = 1024  # picked, to bound the time
_LEAST_CONTRAST = 0.05  # picked: of the range, so that a picture with no texture still gets a weight
_STRONG_TEXTURE = 0.9  # picked: the quantile of the cells' contrasts that the weight must remove


def weigh_for_scale(model: Model, image: LazyImage, scale: float) -> Model:
    """Set lam and mu so that detail finer than `scale` goes to the texture.

    Each formula follows the model's response to a sine wave. Its constants were picked on drawn pictures.
    """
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
    """Measure the deviation from the local mean in the more textured cells. Medians keep lone edges out."""
    layers = (slice(side // 2, side // 2 + 1) for side in image.shape[:-2])
    block = image[(*layers, *central(image.shape[-2:], (_SAMPLE_SIDE, _SAMPLE_SIDE)))]
    side = max(round(1.2 * scale), 2)
    rows, columns = (length // (3 * side) for length in block.shape[-2:])
    if not rows or not columns:
        return 0.0

    def cells(planes: Array) -> Array:
        """Cut planes into cells of 3 x 3 squares."""
        return planes[..., : 3 * side * rows, : 3 * side * columns].reshape(
            -1, rows, 3, side, columns, 3, side
        )

    squares = cells(block.data)
    detail = lengths((squares - squares.mean(axis=(3, 6), keepdims=True))[None])
    contrasts = np.median(detail, axis=(1, 2, 4, 5))
    if block.missing is not None:  # a cell that is mostly missing would count as smooth
        contrasts = contrasts[cells(block.missing).mean(axis=(0, 2, 3, 5, 6)) < 0.5]
    return float(np.quantile(contrasts, _STRONG_TEXTURE)) if contrasts.size else 0.0
