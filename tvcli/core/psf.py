"""Point-spread functions: the named ones, and the checks that every one must pass."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.errors import InputError, UsageError
from tvcli.records import record

FORMS = "gaussian:STD[,Z_STD], disk:RADIUS, box:WIDTH, motion:LENGTH[,DEGREES], widefield:, confocal: or auto"
_SUBSAMPLES = 16
_WIDEST_BLIND = 151
OPTICS = ("widefield", "confocal")  # names that `core.optics` builds
FITTED = ("disk:auto", "motion:auto", "gaussian:auto")


@record
class GivenPsf:
    kernel: Any  # an array, or a name such as "gaussian:2"
    voxel: Mapping[str, float] = field(default_factory=dict)  # its own, in micrometres
    file: str | None = None  # that the command read it from


def _offsets(reach: int) -> Array:
    return np.arange(-reach, reach + 1, dtype=float)


def _gaussian(std: float, z_std: float | None = None) -> Array:
    def gaussian_kernel(width: float) -> Array:
        return np.exp(-0.5 * (_offsets(math.ceil(4 * width)) / width) ** 2)

    plane = np.outer(gaussian_kernel(std), gaussian_kernel(std))
    return plane if z_std is None else np.multiply.outer(gaussian_kernel(z_std), plane)


def _disk(radius: float) -> Array:
    """Each tap is the area of its pixel that the disk covers, summed over thin columns."""
    offsets = _offsets(math.ceil(radius - 0.5))
    width = min(1.0, 2 * radius)
    columns = offsets[:, None] + width * ((np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5)
    half = np.sqrt(np.maximum(radius**2 - columns**2, 0))
    rows = offsets[:, None, None]
    area = np.maximum(np.minimum(half, rows + 0.5) - np.maximum(-half, rows - 0.5), 0).sum(axis=-1)
    return area + area.T


def _box(width: float) -> Array:
    """A whole width gives that many equal taps; any other has partly covered ends."""
    if width == int(width):
        return np.ones((int(width), int(width)))
    line = np.clip(width / 2 + 0.5 - np.abs(_offsets(math.ceil(width / 2 - 0.5))), 0, 1)
    return np.outer(line, line)


def _motion(length: float, degrees: float = 0.0) -> Array:
    """A streak through the centre, anticlockwise from the horizontal, spread bilinearly over pixels."""
    travel = np.linspace(-1, 1, math.ceil(length * _SUBSAMPLES)) * max(length - 1, 0) / 2
    if length == int(length) and degrees % 90 == 0 and length % 2:
        travel = _offsets(int(length) // 2)  # along an axis the taps are exactly equal
    shares = []
    for slope in (-math.sin(math.radians(degrees)), math.cos(math.radians(degrees))):
        places = np.round(travel * slope, 9)
        shares.append(np.maximum(1 - np.abs(_offsets(math.ceil(places.max()))[:, None] - places), 0))
    return shares[0] @ shares[1].T


# Each name's builder, how many numbers it takes at most, and its side in units of its first number.
_NAMED: dict[str, tuple[Callable[..., Array], int, float]] = {
    "gaussian": (_gaussian, 2, 8),
    "disk": (_disk, 1, 2),
    "box": (_box, 1, 1),
    "motion": (_motion, 2, 0.7),
}


def is_named(text: str) -> bool:
    return is_blind(text) or (text.partition(":")[0] in (*_NAMED, *OPTICS) and ":" in text)


def is_blind(psf: Any) -> bool:
    return isinstance(psf, str) and (psf.partition(":")[0] == "auto" or psf in FITTED)


def blind_width(text: str) -> int | None:
    """Read the SIZE of auto:SIZE. The other blind forms state none."""
    if text in ("auto", *FITTED):
        return None
    size = text.removeprefix("auto:")
    if not size.isdecimal() or not 3 <= int(size) <= _WIDEST_BLIND:
        raise UsageError(
            f"--psf {text} needs a whole width from 3 to {_WIDEST_BLIND} pixels, as in auto:41, or none"
        )
    return int(size)


def is_optical(psf: Any) -> bool:
    return isinstance(psf, str) and psf.partition(":")[0] in OPTICS


def check_named(text: str) -> None:
    if is_optical(text):
        from tvcli.core.optics import parse_optics

        parse_optics(text)
    elif is_blind(text):
        blind_width(text)
    else:
        parse_named(text)


def parse_named(text: str) -> tuple[str, list[float]]:
    name, _, arguments = text.partition(":")
    if name in OPTICS or is_blind(text):
        raise UsageError(f"only deblur builds --psf {text}, so give the file that its --psf-out writes")
    try:
        numbers = [float(word) for word in arguments.split(",")]
    except ValueError:
        numbers = []
    sizes = numbers[:1] if name == "motion" else numbers
    if name not in _NAMED or not 0 < len(numbers) <= _NAMED[name][1] or not np.isfinite(numbers).all():
        raise UsageError(f"--psf {text!r} is not understood; use {FORMS}")
    if min(sizes) <= 0:
        raise UsageError(f"--psf {text} needs a size above 0")
    return name, numbers


def named_kernel(text: str) -> Array:
    """Build the kernel of a name such as disk:3, with a sum of 1."""
    name, numbers = parse_named(text)
    kernel = _NAMED[name][0](*numbers)
    return kernel / kernel.sum()


def rms_radius(kernel: Array) -> float:
    """Give the rms distance of the light from its centroid, in pixels."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return math.sqrt(np.trace(np.cov(places, aweights=np.abs(kernel).ravel(), ddof=0)))


def _too_large(what: str, image: Shape) -> InputError:
    return InputError(f"the PSF ({what}) is larger than the picture ({size_text(image)}); use a smaller PSF")


def size_text(shape: Shape) -> str:
    """Write a shape as WIDTHxHEIGHT."""
    return "x".join(map(str, reversed(shape)))


def prepare_psf(psf: Any, image: Shape) -> Array:
    """A name or an array, as a kernel that sums to 1, has the picture's number of axes, and fits its planes."""
    return fitting(as_kernel(psf, image), image)


def as_kernel(psf: Any, image: Shape) -> Array:
    """Check a PSF's name or array, and give its kernel with the picture's number of axes, not yet normalised."""
    if isinstance(psf, str):
        name, numbers = parse_named(psf)
        build, _, side = _NAMED[name]
        if side * max(numbers[:1] if name == "motion" else numbers) > 2 * max(image) + 2:
            raise _too_large(psf, image)
        psf = build(*numbers)
    try:
        kernel = np.asarray(psf)
    except ValueError:  # rows of unequal length
        kernel = np.zeros(0)
    if kernel.dtype.kind not in "biuf" or not kernel.size:
        raise InputError(f"the PSF is not an array of real numbers; give one, or {FORMS}")
    while kernel.ndim > len(image) and len(kernel) == 1:
        kernel = kernel[0]
    if kernel.ndim > len(image):
        raise InputError(
            f"the PSF has {kernel.ndim} axes but {len(image)} are being solved; give a 2-D PSF, or drop any --slices"
        )
    kernel = kernel.astype(float).reshape((1,) * (len(image) - kernel.ndim) + kernel.shape)
    if not np.isfinite(kernel).all():
        raise InputError("the PSF has a value that is not finite; replace NaN and infinity with numbers")
    if abs(kernel.sum()) <= 1e-9 * np.abs(kernel).sum():
        raise InputError("the PSF sums to zero, so it cannot be normalised; give a blur's kernel")
    return kernel


def fitting(kernel: Array, image: Shape) -> Array:
    """Normalise a kernel, and refuse one that is larger than the picture's planes."""
    if any(width > side for width, side in zip(kernel.shape[-2:], image[-2:], strict=True)):
        raise _too_large(size_text(kernel.shape), image)
    return kernel / kernel.sum()


def centred_crop(kernel: Array, most: Shape) -> Array:
    """Crop a kernel to at most this shape. The tap at size // 2 stays the centre."""
    sides = [min(side, limit) for side, limit in zip(kernel.shape, most, strict=True)]
    starts = [side // 2 - kept // 2 for side, kept in zip(kernel.shape, sides, strict=True)]
    return kernel[tuple(slice(start, start + kept) for start, kept in zip(starts, sides, strict=True))]


def wrapped(kernel: Array, shape: Shape, origin: Shape | None = None) -> Array:
    """Lay a kernel on a periodic grid of any size, with the tap `origin`, by default its centre, coming first."""
    result, origin = np.zeros(shape), origin or tuple(side // 2 for side in kernel.shape)
    places = [(np.arange(n) - tap) % size for n, tap, size in zip(kernel.shape, origin, shape, strict=True)]
    np.add.at(result, np.ix_(*places), kernel)
    return result


def stacked(kernels: list[Array]) -> Array:
    """Stack kernels, padded about their centres to one size. If they are all equal, return just one."""
    if all(np.array_equal(kernel, kernels[0]) for kernel in kernels):
        return kernels[0]
    sides = np.max([kernel.shape for kernel in kernels], axis=0)
    before = [sides // 2 - np.array(kernel.shape) // 2 for kernel in kernels]
    return np.stack(
        [np.pad(k, np.transpose([b, sides - b - k.shape])) for k, b in zip(kernels, before, strict=True)]
    )
