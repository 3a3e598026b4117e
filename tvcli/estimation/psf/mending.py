"""Detecting and repairing common mistakes in a PSF: a corner origin, an offset, a wrong pixel size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.psf import centred_crop, size_text
from tvcli.estimation.psf.bead import rim_of

# Picked, so that correct kernels are left alone.
_BRIGHT = 0.1  # of the peak: fainter taps do not count in locating the PSF
_LEAST_SIDE = 9  # a smaller kernel has no room for an offset
_FLAT = 0.02  # how far the border may vary, over the offset
_HARMFUL = 0.01  # of the kernel's sum: a smaller offset is left in
_SAME_SIZE, _LARGEST_RATIO = 0.02, 10.0  # pixel sizes are resampled if they differ by between 2% and 10 times
_NEGLIGIBLE = 1e-6  # of the peak


class Mend(NamedTuple):
    """A repaired kernel, with words for what was wrong and what was done."""

    fault: str
    cure: str
    kernel: Array


def _bright_taps(kernel: Array) -> Array:
    """Keep the taps near the peak's height, less the minimum. This drops a widefield PSF's out-of-focus haze."""
    heights = kernel * np.sign(kernel.sum())
    heights = heights - max(heights.min(), 0)
    return np.where(heights > _BRIGHT * heights.max(), heights, 0)


def _profiles(taps: Array) -> list[Array]:
    """Project the taps onto each axis."""
    return [np.moveaxis(taps, axis, 0).reshape(side, -1).sum(axis=1) for axis, side in enumerate(taps.shape)]


def origin_in_corner(kernel: Array) -> Mend | None:
    """Centre a PSF that is stored in FFT order, which shows in being far more compact after `fftshift`."""
    rolled, continues = [], False
    for axis, profile in enumerate(_profiles(_bright_taps(kernel))):
        squares = np.square(np.arange(len(profile)) - len(profile) // 2)
        if len(profile) > 4 and 3 * (np.fft.fftshift(profile) @ squares) < profile @ squares:
            rolled.append(axis)
            # Two lone taps at the ends are a double exposure.
            light = _profiles(np.abs(kernel))[axis][[-1, 0, 1]]
            continues |= light.min() > _NEGLIGIBLE * light.max() and light[1] > 0.5 * light.max()
        elif len(profile) > 1 and axis >= kernel.ndim - 2:
            return None
    if not continues:
        return None
    return Mend(
        "the PSF has its origin in the corner", "moved to the middle", np.fft.fftshift(kernel, rolled)
    )


def constant_offset(kernel: Array) -> Mend | None:
    """Subtract a constant offset, which shows as a flat border. A true PSF's tail still falls there."""
    if min(kernel.shape[-2:]) < _LEAST_SIDE:
        return None
    rims = rim_of(kernel), rim_of(kernel[..., 1:-1, 1:-1])
    level = float(np.median(rims[0]))
    flat = all(np.quantile(np.abs(rim - level), 0.75) <= _FLAT * abs(level) for rim in rims)
    harmful = abs(level) * kernel.size > _HARMFUL * abs(kernel.sum())
    if not (flat and harmful and kernel.max() - level > 10 * _FLAT * abs(level)) or kernel.mean() <= level:
        return None
    return Mend(f"the PSF stands on an offset of {level:.4g}", "subtracted", kernel - level)


def other_pixel_size(kernel: Array, own: Mapping[str, float], wanted: Mapping[str, float]) -> Mend | None:
    """Resample the PSF from its `own` voxel size to the `wanted` one. Both are in micrometres."""
    resampled, sizes = kernel, []
    for axis, letter in enumerate("ZYX"[-kernel.ndim :], -kernel.ndim):
        pair = own.get(letter, 0.0), wanted.get(letter, 0.0)
        # Programs write 1 where they were told nothing.
        if kernel.shape[axis] == 1 or any(size == 0 or math.isclose(size, 1) for size in pair):
            continue
        if _SAME_SIZE < abs(math.log(pair[1] / pair[0])) < math.log(_LARGEST_RATIO):
            resampled = _rebinned(resampled, axis, pair[1] / pair[0])
            sizes.append(f"{pair[0]:.3g} against {pair[1]:.3g} in {letter}")
    if not sizes:
        return None
    fault = f"the PSF's pixels are not the picture's ({', '.join(sizes)}, in micrometres)"
    return Mend(fault, f"resampled to {size_text(resampled.shape)}", resampled)


def _rebinned(kernel: Array, axis: int, width: float) -> Array:
    """Rebin an axis into pixels `width` times as wide. Interpolating the running sum keeps the flux and its sign."""
    from scipy.interpolate import PchipInterpolator

    side = kernel.shape[axis]
    edges = np.arange(side + 1) - side // 2 - 0.5
    sums = np.cumsum(np.insert(kernel, 0, 0, axis), axis)
    reach = math.ceil(-edges[0] / width - 0.5)
    wanted = np.clip((np.arange(-reach, reach + 2) - 0.5) * width, edges[0], edges[-1])
    return np.diff(PchipInterpolator(edges, sums, axis)(wanted), axis=axis)


def trimmed(kernel: Array, negligible: float = _NEGLIGIBLE) -> Array:
    """Crop away a border of taps under this share of the peak, which would only cost time."""
    places = np.nonzero(np.abs(kernel) > negligible * np.abs(kernel).max())
    reaches = (int(np.abs(at - side // 2).max()) for at, side in zip(places, kernel.shape, strict=True))
    return centred_crop(kernel, tuple(2 * reach + 1 for reach in reaches))


def off_centre(kernel: Array) -> str | None:
    """Give a warning if the bright taps lie further from the centre than they are wide."""
    taps, shifts = _bright_taps(kernel), []
    for letter, profile in zip("ZYX"[-kernel.ndim :], _profiles(taps), strict=True):
        if profile.any():
            offsets = np.arange(len(profile)) - len(profile) // 2
            centre = float(np.average(offsets, weights=profile))
            if abs(centre) > max(
                2.0, 1.5 * math.sqrt(np.average(np.square(offsets - centre), weights=profile))
            ):
                shifts.append(f"{centre:+.0f} in {letter}")
    if not shifts:
        return None
    return (
        f"the PSF's peak is off its centre by {', '.join(shifts)}, so the result moves as far the other way; "
        "crop the PSF about its peak, or accept that with --psf-as-is"
    )
