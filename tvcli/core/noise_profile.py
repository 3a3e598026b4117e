"""How an image's noise depends on brightness, frequency and channel."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.records import record

_LAWS = {
    "constant": "the same at every brightness",
    "photon": "growing with brightness as photon noise does",
    "proportional": "in proportion to brightness, as speckle is",
    "other": "varying with brightness",
    "jpeg": "mostly JPEG artefacts",
}


def field_at(field: Array, rows: Array, columns: Array) -> Array:
    """Interpolate a field at these shares of the frame. A column of rows and a row of columns give a grid."""
    down, across = (
        np.maximum(1 - np.abs((side - 1) * at.reshape(-1, 1).clip(0, 1) - np.arange(side)), 0).astype(
            np.float32
        )
        for at, side in zip((rows, columns), field.shape, strict=True)
    )
    partial = np.einsum("ni,ij->nj", down, field.astype(np.float32))
    return np.einsum("nj,mj->nm" if rows.ndim == 2 else "nj,nj->n", partial, across)


@record
class NoiseProfile:
    """Channel c's variance at a mean m is interp(m, levels[c], variances[c]), times the field and the spectrum."""

    sigma: float  # one typical deviation of a sample
    levels: Array | None = None  # (channels, knots), rising; None if the deviation is sigma everywhere
    variances: Array | None = None
    # (channels, 8, 8) at the DCT's frequencies, with a mean of 1; None if white. Three channels are opponent ones.
    spectrum: Array | None = None
    field: Array | None = None  # a factor on the variance, on a grid from corner to corner
    extent: Shape = ()  # the rows and columns of the frame that the field covers
    correlation: float = 0.0  # from 0 for white noise to 1 for a camera's or a film's
    law: str = "constant"  # or "photon", "proportional" or "other": how the variance follows the mean
    left_out: float = 0.0  # the share of the sample that lay by bars, borders or burnt-out parts
    mean: float = 0.0  # a typical value of the image that it was measured on
    texture: float = 1.0  # above 1 as far as even the flattest blocks held texture
    doubt: str | None = None  # why some of what may be noise was not counted

    @property
    def is_white(self) -> bool:
        return self.levels is None and self.spectrum is None and self.field is None

    @property
    def correlated(self) -> bool:
        return self.correlation > 0.5

    def describe(self) -> dict[str, Any]:
        """Summarise the noise for `tvcli info` and a run's report."""
        words = [_LAWS[self.law]]
        if self.levels is not None and self.variances is not None and self.law != "constant":
            ends = np.sqrt(self.variances[:, 1:-1] if self.variances.shape[1] > 3 else self.variances)
            words[0] += f" (deviation {ends.min():.3g} to {ends.max():.3g})"
        white = "white" if self.spectrum is None else "nearly white"
        words.insert(0, "correlated over a few pixels" if self.correlated else white)
        if self.spectrum is not None and len(self.spectrum) == 3:
            words.append(f"{self.spectrum[1:].sum() / self.spectrum.sum():.0%} of it in colour")
        if self.field is not None:
            words.append(f"{math.sqrt(self.field.max() / self.field.min()):.2g} times as strong in places")
        text = ", ".join(words) if self.sigma else "none was found"
        description = f"{text}; {self.doubt}" if self.doubt else text
        return {
            "sigma": self.sigma,
            "correlated": bool(self.correlated),
            "law": self.law,
            "description": description,
        }

    def covering(self, low: float, high: float) -> NoiseProfile:
        """Extend the curves to these values: flat at the dark end, and along their last slope if they rise."""
        if self.levels is None or self.variances is None:
            return self
        levels, variances = self.levels, self.variances
        first, last = (
            np.minimum(levels[:, :1], low) - self.sigma,
            np.maximum(levels[:, -1:], high) + self.sigma,
        )
        slopes = np.maximum(np.diff(variances[:, -2:]) / np.diff(levels[:, -2:]), 0) * (
            self.law in ("photon", "proportional")
        )
        top = variances[:, -1:] + slopes * (last - levels[:, -1:])
        return replace(
            self,
            levels=np.hstack([first, levels, last]),
            variances=np.hstack([variances[:, :1], variances, top]),
        )

    def at_sigma(self, sigma: float) -> NoiseProfile:
        """Scale the noise to this typical deviation."""
        variances = None if self.variances is None else self.variances * (sigma / self.sigma) ** 2
        return replace(self, sigma=sigma, variances=variances)

    def before_clipping(self, low: float, high: float) -> Array:
        """Give each channel's deviation at these two limits, continued from further in, where few are clipped.

        Photons have none in darkness, and a read noise under one photon counts as none.
        """
        if self.levels is None or self.variances is None or low == high:
            return np.full((1, 2), self.sigma)
        step = min(2 * self.sigma, (high - low) / 4)
        curves = zip(self.levels, self.variances, strict=True)
        near, far, top = np.transpose(
            [np.interp([low + step, low + 2 * step, high - step], *c) for c in curves]
        )
        gain = np.maximum(far - near, 0) / step
        return np.sqrt([np.maximum(near - gain * step - gain**2, 1e-12 * near), top]).T

    def field_in(self, origin: Shape, shape: Shape) -> Array | None:
        """Give the field at each pixel of a plane of this block."""
        if self.field is None:
            return None
        spans = zip(origin[-2:], shape[-2:], self.extent, strict=True)
        rows, columns = ((start + 0.5 + np.arange(side)) / whole for start, side, whole in spans)
        return field_at(self.field, rows[:, None], columns)

    def in_units(self, scale: float, offset: float) -> NoiseProfile:
        """Convert the profile to the samples (value - offset) / scale."""
        moved = replace(self, sigma=self.sigma / scale, mean=(self.mean - offset) / scale)
        if self.levels is None or self.variances is None:
            return moved
        levels, variances = (self.levels - offset) / scale, self.variances / scale / scale
        return replace(moved, levels=levels, variances=variances)
