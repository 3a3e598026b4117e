"""Estimating the noise in a picture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvcli.core.model import Scene

_SAMPLE_SIDE = 512


@dataclass(frozen=True)
class Noise:
    sigma: float
    correlated: bool = False


def estimate_noise(scene: Scene) -> Noise:
    """The median size of the finest diagonal detail, in the middle of the picture."""
    block = scene[
        tuple(slice(max(n - _SAMPLE_SIDE, 0) // 2, min((n + _SAMPLE_SIDE) // 2, n)) for n in scene.shape)
    ]
    data = block.data if block.missing is None else np.where(block.missing, np.nan, block.data)
    detail = np.abs(np.diff(np.diff(data, axis=-1), axis=-2)) / 2
    detail = detail[np.isfinite(detail)]
    return Noise(float(np.median(detail)) / 0.6745 if detail.size else 0.0)
