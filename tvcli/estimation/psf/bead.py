"""Removing the camera's background from a measured PSF, such as the image of a bead."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.psf import size_text

# Picked, so that computed kernels are left alone.
_LEAST_SIDE = 11  # a smaller kernel has no room for a background
_CLEAR_PEAK = 10.0  # the least height of the peak, in deviations of the background's noise
_CLEAR_SKIRT = 1.0  # the least smoothed height of what is kept around it, likewise
_HARMFUL_SHARE = 0.2  # of the kernel's sum: a smaller background is left in


def remove_background(kernel: Array, name: str) -> tuple[Array, list[str]]:
    """Subtract the background and crop to the bead. Returns the kernel, and a notice if it was changed."""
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
    """Measure the level and noise of a flat background around a clear peak. Returns None if there is none."""
    if min(kernel.shape[-2:]) < _LEAST_SIDE:
        return None
    rim, inner = rim_of(kernel), rim_of(kernel[..., 1:-1, 1:-1])
    level = float(np.median(rim))
    # Second differences cancel the PSF's smooth tail, and leave the noise.
    noise = float(np.median(np.abs(np.diff(rim, 2)))) / (0.6745 * 6**0.5)
    flat = np.median(np.abs(rim - level)) < 1.5 * noise and abs(np.median(inner) - level) <= noise
    harmful = level > noise and level * kernel.size > _HARMFUL_SHARE * kernel.sum()
    return (level, noise) if flat and harmful and kernel.max() - level > _CLEAR_PEAK * noise else None


def rim_of(kernel: Array) -> Array:
    """List each plane's border pixels, in order around it."""
    sides = kernel[..., 0, :-1], kernel[..., :-1, -1], kernel[..., -1, :0:-1], kernel[..., :0:-1, 0]
    return np.concatenate(sides, axis=-1)


def _cut_out(kernel: Array, noise: float) -> Array:
    """Keep the region connected to the peak, in the smallest box centred on its centre of mass."""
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
