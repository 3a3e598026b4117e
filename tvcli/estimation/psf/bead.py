"""A PSF that was photographed sits on the camera's background, which is no part of the blur."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.psf import size_text

_LEAST_SIDE = 11  # a smaller kernel has no room for a background
_CLEAR_PEAK = 10.0  # in deviations of the background's noise
_CLEAR_SKIRT = 1.0  # likewise, after smoothing
_HARMFUL_SHARE = 0.2  # of the kernel's sum


def remove_background(kernel: Array, name: str) -> tuple[Array, list[str]]:
    """The kernel, and a notice if it is not the file's own numbers."""
    background = _background(kernel)
    if background is None:
        return kernel, []
    level, noise = background
    bead = _cut_out(kernel - level, noise)
    return bead, [
        f"{name} looks like a measured PSF, so its background of {level:.4g} was subtracted "
        f"and the {size_text(bead.shape)} around its centre was used; --psf-as-is keeps it whole"
    ]


def _background(kernel: Array) -> tuple[float, float] | None:
    """The level and deviation of a flat, noisy floor around a clear peak. A computed kernel has none."""
    if min(kernel.shape[-2:]) < _LEAST_SIDE:
        return None
    rim, inner = rim_of(kernel), rim_of(kernel[..., 1:-1, 1:-1])
    level = float(np.median(rim))
    # Second differences pass over a smooth tail, and see the noise alone.
    noise = float(np.median(np.abs(np.diff(rim, 2)))) / (0.6745 * 6**0.5)
    flat = np.median(np.abs(rim - level)) < 1.5 * noise and abs(np.median(inner) - level) <= noise
    harmful = level > noise and level * kernel.size > _HARMFUL_SHARE * kernel.sum()
    return (level, noise) if flat and harmful and kernel.max() - level > _CLEAR_PEAK * noise else None


def rim_of(kernel: Array) -> Array:
    """The border of each plane, in order around it."""
    sides = kernel[..., 0, :-1], kernel[..., :-1, -1], kernel[..., -1, :0:-1], kernel[..., :0:-1, 0]
    return np.concatenate(sides, axis=-1)


def _cut_out(kernel: Array, noise: float) -> Array:
    """The light that joins the peak, in the smallest box that has its centre of mass in the middle."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(kernel, 1.0)
    peak = smooth.argmax()
    regions, _ = ndimage.label(smooth >= min(_CLEAR_SKIRT * noise, smooth.flat[peak]))
    places = np.nonzero(regions == regions.flat[peak])
    light = np.maximum(kernel[places], 0)
    offsets = [axis - round(np.average(axis, weights=light)) for axis in places]
    reaches = [int(np.abs(axis).max()) for axis in offsets]
    # It must still fit any picture that the file's kernel fits.
    reaches = [min(reach, (side - 1) // 2) for reach, side in zip(reaches, kernel.shape, strict=True)]
    kept = np.all([np.abs(axis) <= reach for axis, reach in zip(offsets, reaches, strict=True)], axis=0)
    bead = np.zeros([2 * reach + 1 for reach in reaches])
    bead[tuple(axis[kept] + reach for axis, reach in zip(offsets, reaches, strict=True))] = light[kept]
    return bead
