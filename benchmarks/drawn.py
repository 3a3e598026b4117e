"""Seeded pictures whose true cartoon and texture are known."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

KINDS = ("stripes", "weave", "grain", "mixed")


def cartoon_and_texture(
    kind: str, seed: int, size: int = 192, period: float = 5.0
) -> tuple[np.ndarray, np.ndarray]:
    """Shaded disks and slanted boxes, most of them covered by a texture whose period is at most `period`."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:size, :size].astype(float)
    regions = np.zeros((size, size), int)
    for label in range(1, 10):
        centre, radius, angle = rng.uniform(0, size, 2), rng.uniform(0.08, 0.25) * size, rng.uniform(0, np.pi)
        along = (x - centre[0]) * np.cos(angle) + (y - centre[1]) * np.sin(angle)
        across = (y - centre[1]) * np.cos(angle) - (x - centre[0]) * np.sin(angle)
        reach = np.hypot(along, across) if label % 2 else np.maximum(np.abs(along), 1.6 * np.abs(across))
        regions[reach < radius] = label
    cartoon, texture = np.zeros((2, size, size))
    for label in range(10):
        slope = rng.uniform(-25, 25, 2) / size
        inside = regions == label
        cartoon[inside] = (rng.uniform(55, 200) + slope[0] * (x - size / 2) + slope[1] * (y - size / 2))[
            inside
        ]
        if label % 4 != 3:
            pattern = _pattern(KINDS[label % 3] if kind == "mixed" else kind, rng, x, y, period)
            texture[inside] = rng.uniform(8, 22) * pattern[inside] / pattern.std()
    # A lens leaves no edge perfectly sharp.
    return ndimage.gaussian_filter(cartoon, 0.5), texture


def _pattern(kind: str, rng: np.random.Generator, x: np.ndarray, y: np.ndarray, period: float) -> np.ndarray:
    angle, frequency = rng.uniform(0, np.pi), 2 * np.pi / (rng.uniform(0.6, 1) * period)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    if kind == "stripes":
        return np.sin(frequency * along)
    if kind == "weave":
        return np.sin(frequency * along) + np.sin(frequency * across)
    grain = rng.standard_normal(x.shape)
    return ndimage.gaussian_filter(grain, period / 10) - ndimage.gaussian_filter(grain, period / 4)
