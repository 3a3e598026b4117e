"""A microscope's PSF from its optics, by scalar diffraction at a clear pupil. Lengths are micrometres."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.errors import InputError, UsageError

# What each kind takes, with its least and greatest sensible value. Wavelengths are stated in nanometres.
_COMMON = {"na": (0.01, 2.0), "wavelength": (100.0, 3000.0), "index": (1.0, 2.5)}
KINDS = {"widefield": _COMMON, "confocal": {**_COMMON, "pinhole": (0.0, 10.0), "excitation": (100.0, 3000.0)}}
_EXAMPLE = "na=1.4,wavelength=520,index=1.515"
_STOKES = 488 / 520  # excitation over emission, as for fluorescein
# How far the PSF is followed: in axial first zeros, and in Airy radii beyond the defocused cone.
# Without a pinhole every slice gets the same light, so the PSF must reach from any slice to any other.
_REACH = {"widefield": (math.inf, 8), "confocal": (2.5, 5)}
_WIDEST = 96  # pixels from the centre
_PER_AIRY_RADIUS, _MOST_SUBSAMPLES = 6, 15  # samples, to average over a pixel and a pinhole


def parse_optics(text: str) -> tuple[str, dict[str, float]]:
    kind, _, arguments = text.partition(":")
    stated = {}
    for word in filter(None, arguments.split(",")):
        name, _, number = (part.strip() for part in word.lower().partition("="))
        if name not in KINDS[kind]:
            raise UsageError(
                f"--psf {kind}: takes {', '.join(KINDS[kind])}, not {name!r}; write {kind}:{_EXAMPLE}"
            )
        low, high = KINDS[kind][name]
        try:
            stated[name] = float(number)
        except ValueError:
            stated[name] = math.nan
        if not low <= stated[name] <= high:
            unit = " nanometres" * (low == 100)
            raise UsageError(f"--psf {kind}: needs {name} from {low:g} to {high:g}{unit}, not {number!r}")
    return kind, stated


def optical_psf(kind: str, optics: Mapping[str, float], voxel: tuple[float, ...], frame: Shape) -> Array:
    """Compute the PSF: odd-sided, centred, and no wider than the frame. For a plane it is the one in focus."""
    if lacking := [name for name in _COMMON if name not in optics and (name != "index" or len(frame) == 3)]:
        raise InputError(f"the file does not state the {' or '.join(lacking)}; write --psf {kind}:{_EXAMPLE}")
    na, wavelength = optics["na"], optics["wavelength"] / 1000
    index = optics.get("index", na + 1)  # it plays no part in focus
    if na >= index:
        raise InputError(
            f"na={na:g} is impossible in a medium of index={index:g}; oil has 1.515 and water 1.33"
        )
    airy, cosine = 0.61 * wavelength / na, math.sqrt(1 - (na / index) ** 2)
    depths: Array = np.zeros(1)
    if len(frame) == 3:
        reach = _REACH[kind][0] * wavelength / (index * (1 - cosine))
        depths = voxel[0] * np.arange(math.ceil(min(reach / voxel[0], frame[0] - 1)) + 1)
    radius = _REACH[kind][1] * airy + (kind == "widefield") * depths[-1] * na / index / cosine
    lines, counts = [], []
    for step, side in zip(voxel[-2:], frame[-2:], strict=True):
        half = min(math.ceil(radius / step), (side - 1) // 2, _WIDEST)
        counts.append(min(math.ceil(_PER_AIRY_RADIUS * step / airy) | 1, _MOST_SUBSAMPLES))
        fine = (2 * half + 1) * counts[-1]
        lines.append((np.arange(fine) - fine // 2) * step / counts[-1])
    if airy < max(voxel[-2:]) / _MOST_SUBSAMPLES:
        raise InputError(
            f"a pixel of {voxel[-1]:g} micrometres is far wider than this PSF; give --spacing in micrometres"
        )
    radii = np.hypot(lines[0][:, None], lines[1])
    knots = np.arange(0, radii.max() + airy, airy / 24)
    emitted = intensity(knots, depths, na, wavelength, index)
    if kind == "confocal":
        excitation = optics.get("excitation", _STOKES * optics["wavelength"]) / 1000
        emitted = _through_pinhole(emitted, knots, optics.get("pinhole", 1.0) * airy)
        emitted *= intensity(knots, depths, na, excitation, index)
    planes = [
        np.interp(radii, knots, profile)
        .reshape(-1, counts[0], len(lines[1]) // counts[1], counts[1])
        .sum((1, 3))
        for profile in emitted
    ]
    return np.stack([*planes[:0:-1], *planes]) if len(frame) == 3 else planes[0]


def intensity(radii: Array, depths: Array, na: float, wavelength: float, index: float) -> Array:
    """(depths, radii), and 1 at the focus: the squared Hankel transform of the defocused pupil."""
    from scipy.special import j0, roots_legendre

    turns = (na * radii.max() + index * np.abs(depths).max()) / wavelength
    nodes, weights = roots_legendre(32 + int(4 * turns))
    k = (nodes + 1) / 2 * na / wavelength
    pupil = k * weights * np.exp(2j * np.pi * np.outer(depths, np.sqrt((index / wavelength) ** 2 - k**2)))
    return np.abs(pupil @ j0(2 * np.pi * np.outer(k, radii)) / (k @ weights)) ** 2


def _through_pinhole(profiles: Array, radii: Array, pinhole: float) -> Array:
    """The light that falls into a disk at each radius: each ring counts by the arc of it that the disk covers."""
    if pinhole < radii[2]:
        return profiles
    ring, centre = radii[:, None], radii
    cosine = (ring**2 + centre**2 - pinhole**2) / (2 * ring * centre + 1e-30)
    return profiles @ (ring * np.arccos(cosine.clip(-1, 1)))
