"""Damage for experiments: blur, then noise, then missing pixels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, invalid_samples
from tvcli.core.forward.convolution import convolve
from tvcli.core.psf import prepare_psf
from tvcli.errors import InputError
from tvcli.layout import Layout

_MOST_PHOTONS = 1e18  # NumPy draws counts as 64-bit integers


@dataclass(frozen=True)
class Damage:
    psf: Any = None  # an array, or a name such as "disk:3"
    boundary: str = "neumann"
    noise: str = "gaussian"
    sigma: float = 0.0  # of Gaussian noise, in the picture's units
    density: float = 0.1  # of impulse noise
    gain: float = 1.0  # of Poisson noise, in units per photon
    missing: float = 0.0
    seed: int = 0


def degrade(pixels: Array, layout: Layout, damage: Damage) -> tuple[Array, Mask]:
    """Damage the picture. Return unrounded floats, and the (Y, X) mask of the pixels that were blanked.

    Alpha, NaN and no-data samples stay as they are, and do not spread.
    """
    result = pixels.astype(np.float64)
    colours = result[..., :-1] if layout.alpha else result
    valid = ~invalid_samples(colours, layout.nodata)
    # One stream each, so that a seed gives the same mask with any noise.
    for_noise, for_mask = np.random.default_rng(damage.seed).spawn(2)

    values = np.where(valid, colours, 0)
    if damage.noise == "poisson" and values.min() < 0:
        raise InputError("photon counts cannot be negative; use --sigma, or a picture with no values below 0")
    if damage.psf is not None:
        values = _blurred(values, valid, layout.axes, damage)
    values = _noisy(values, layout.full_scale, damage, for_noise)
    np.nextafter(values, np.inf, out=values, where=values == layout.nodata)  # or it would count as missing

    rows, columns = layout.axes.index("Y"), layout.axes.index("X")
    mask = np.zeros((pixels.shape[rows], pixels.shape[columns]), bool)
    mask.flat[for_mask.choice(mask.size, round(damage.missing * mask.size), replace=False)] = True
    np.moveaxis(values, (rows, columns), (0, 1))[mask] = 0
    np.copyto(colours, values, where=valid)
    return result, mask


def _blurred(values: Array, valid: Mask, axes: str, damage: Damage) -> Array:
    spatial = [axes.index(axis) for axis in "ZYX" if axis in axes]
    last = range(-len(spatial), 0)
    kernel = prepare_psf(damage.psf, tuple(values.shape[axis] for axis in spatial))

    def blur(array: Array, boundary: str) -> Array:
        moved = np.moveaxis(array, spatial, last)
        planes = np.ascontiguousarray(moved, np.float64).reshape(-1, *moved.shape[-len(spatial) :])
        return np.moveaxis(convolve(planes, kernel, boundary).reshape(moved.shape), last, spatial)

    blurred = blur(values, damage.boundary)
    if not valid.all():  # the weight that fell on missing samples goes to the others
        weight = 1 - blur(~valid, damage.boundary)
        blurred = np.divide(blurred, weight, out=values.copy(), where=weight > 1e-6)
    return blurred


def _noisy(values: Array, full_scale: float, damage: Damage, random: np.random.Generator) -> Array:
    if damage.noise == "poisson":
        photons = np.maximum(values, 0) / damage.gain
        if photons.max() > _MOST_PHOTONS:
            raise InputError(f"--gain {damage.gain:g} means too many photons to count; give a larger one")
        return damage.gain * random.poisson(photons)
    if damage.noise == "impulse":
        draw = random.random(values.shape)
        ends = np.where(draw < damage.density / 2, min(values.min(), 0), max(values.max(), full_scale))
        return np.where(draw < damage.density, ends, values)
    return random.normal(values, damage.sigma) if damage.sigma else values
