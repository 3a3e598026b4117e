"""Rician noise in MRI magnitudes: denoise them, and then subtract the bias that the noise adds.

A magnitude is |A + noise| with complex noise of level s. In air it is Rayleigh, with mean 1.25 s and deviation 0.66 s.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import field, replace
from functools import cache

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Block
from tvcli.core.noise_profile import NoiseProfile, field_at
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.noise import sample_planes
from tvcli.estimation.noise.blocks import Sample
from tvcli.filters.stabilising import Stabiliser
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Wrapper
from tvcli.records import record
from tvcli.report import Notice
from tvcli.stages.parts import band

_FLOOR, _AIR = math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2)  # derived: air's mean and deviation
# These were picked.
_BLOCK, _CORNER = 6, 20  # the sides of a measured block, and of a corner that is tested for air
_LIKE_AIR = 2.1  # the largest mean over deviation of air. Pure air has 1.91, and A = 1.5 s has 2.2.
_MASKED = 0.15  # a block with this share of zeros was masked, and is skipped
_GRID, _WIDTH = 17, 0.06  # the map of s: its points a side, and its smoothing as a share of the frame
_BRIGHT = 7.0  # times s: brighter than any air
_EVEN = 1.15  # s counts as constant if it varies by less than this factor


@cache
def _moments() -> tuple[Array, Array, Array]:
    """Tabulate signals, and their magnitudes' means and deviations, in units of the level."""
    signals = np.concatenate([np.linspace(0, 6, 121), np.geomspace(6.5, 1e3, 40)])
    steps = np.linspace(-6, 6, 97) + 1 / 16
    weights = np.outer(*[np.exp(-(steps**2) / 2)] * 2)
    means = np.array([np.average(np.hypot(a + steps[:, None], steps), weights=weights) for a in signals])
    return signals, np.maximum.accumulate(means), np.sqrt(signals**2 + 2 - means**2).clip(max=1)


def stage(subject: Subject, prepare: Prepare) -> Method:
    plan, model, zero = subject.plan, subject.model, subject.scale.value(0)
    assert model.limits
    if model.rotated or model.limits[0] < zero - 0.05 * model.value_range:
        raise InputError("--noise rician needs magnitudes, which are grey and not negative; use --noise auto")
    if (stated := subject.scale.amount(plan.noise.level)) is not None:
        level = measured = NoiseProfile(stated)
    else:  # volumes or channels that are denoised together came through one receiver
        count = subject.channels
        some = [band(subject, count * n // 6) for n in (1, 3, 5)] if count > 1 else [subject]
        level = sorted(map(_measure, some), key=lambda each: each.sigma)[len(some) // 2]
        measured = some[0].noise("any")
    if subject.channels == 1 and level.sigma:
        _, means, deviations = (level.sigma * table[None, :121] for table in _moments())
        noise = replace(level, levels=zero + means, variances=deviations**2, law="other")
        noise = replace(noise, spectrum=measured.spectrum, correlation=measured.correlation)
        plan = replace(plan, noise=replace(plan.noise, level=None))
        subject = replace(subject, plan=plan, noise=lambda allowed: noise)
    return _Unbiased.around(prepare(subject), level=level)


def _blocks(sample: Sample, zero: float) -> Array:
    """List the mean, deviation, row and column of each small block that is not masked to zero."""
    found = [np.zeros((0, 4))]
    for window, corner in zip(sample.windows, sample.corners, strict=True):
        data = window.data - zero if window.missing is None else (window.data - zero) * ~window.missing
        rows, columns = (side // _BLOCK for side in window.shape[-2:])
        places = ((np.indices((rows, columns)).reshape(2, -1).T + 0.5) * _BLOCK + corner) / sample.extent
        for plane in data.reshape(-1, *window.shape[-2:]):
            blocks = plane[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
            table = np.column_stack([blocks.mean((1, 3)).ravel(), blocks.std((1, 3), ddof=1).ravel(), places])
            found.append(table[(blocks <= 0).mean((1, 3)).ravel() < _MASKED])
    return np.concatenate(found).T


def _measure(subject: Subject) -> NoiseProfile:
    """Measure the level s over the frame: in air from the mean, and elsewhere from the magnitudes' deviation."""
    noise, sample, zero = subject.noise("any"), sample_planes(subject.image), subject.scale.value(0)
    brightness, own, down, across = _blocks(sample, zero)
    if not (noise.sigma and len(brightness)):
        return NoiseProfile(noise.sigma)
    spreads = 1 / Stabiliser(noise)((brightness + zero)[None])[1][0]
    spreads = spreads * np.sqrt(1 if noise.field is None else field_at(noise.field, down, across))
    _, means, deviations = _moments()
    levels = spreads / np.interp(brightness / spreads, means / deviations, deviations)
    dark = brightness < 1.3 * np.quantile(brightness, 0.03)
    if np.median(brightness[dark]) < _LIKE_AIR * np.median(own[dark]):
        least = np.median(brightness[dark]) / _FLOOR  # s in tissue is at least that in air
        air = dark | (brightness < _LIKE_AIR * spreads)
        levels = np.where(air, brightness / _FLOOR, np.maximum(levels, least))
    order = np.argsort(levels)
    levels, down, across = levels[order], down[order], across[order]
    width = max(_WIDTH, 2 * _BLOCK / min(sample.extent))

    def local_median(y: float, x: float) -> float:
        distances = ((down - y) ** 2 + (across - x) ** 2) / (2 * width**2)
        weights = np.exp(distances.min() - distances).cumsum()
        return levels[np.searchsorted(weights, weights[-1] / 2)]

    local = np.reshape(
        [local_median(*at) for at in itertools.product(np.linspace(0, 1, _GRID), repeat=2)], (_GRID, -1)
    )
    low, typical, high = np.quantile(local, (0.05, 0.5, 0.95))
    if high < _EVEN * low:
        return NoiseProfile(float(np.median(levels)))
    return NoiseProfile(float(typical), field=(local / typical) ** 2, extent=sample.extent)


@record
class _Unbiased(Wrapper):
    level: NoiseProfile = field(kw_only=True)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        solution, zero = self.inner.solve(block, place, options), self.scale.value(0)
        signals, means, _ = _moments()
        if not self.level.sigma:
            return solution
        field = self.level.field_in(place.origin, block.shape)
        level = self.level.sigma * (1 if field is None else np.sqrt(field))
        for image in solution.image:
            image -= level * np.interp((image - zero) / level, means, means - signals, right=0)
            np.maximum(image, zero, out=image)
        return solution

    def describe(self, sums: Sums) -> Findings:
        level, field = self.level.sigma * self.scale.factor, self.level.field
        ends = [level * math.sqrt(1 if field is None else pick(field)) for pick in (np.min, np.max)]
        text = f"the floor of Rician noise of {' to '.join(dict.fromkeys(f'{end:.3g}' for end in ends))} was taken out"
        found = replace(self.inner.describe(sums), sigma=level, repeat={})
        return found.noting(*[Notice("rician", text)] * bool(level), rician={"level": level, "range": ends})


def hint(subject: Subject, prepare: Prepare) -> Method:
    """Suggest --noise rician if most corners look Rayleigh, and the noise is not multiplicative like speckle."""
    method, (*depth, rows, columns), zero = prepare(subject), subject.image.shape, subject.scale.value(0)
    assert subject.model.limits
    low, high = (limit - zero for limit in subject.model.limits)
    if subject.model.rotated or min(rows, columns) < 3 * _CORNER or low < 0:
        return method
    corner = min(rows // 5, columns // 5, _CORNER)
    middle, air = [slice(side // 2, side // 2 + 1) for side in depth], []
    for y, x in itertools.product(*((2, side - corner - 2) for side in (rows, columns))):
        window = (*middle, slice(y, y + corner), slice(x, x + corner))
        data = subject.image[window].data[0].astype(np.float64) - zero
        mean, spread = data.mean(), data.std()
        skewed = np.mean((data - mean) ** 3) > 0.3 * spread**3  # air's skewness is 0.63
        if skewed and abs(spread * _FLOOR / (mean * _AIR) - 1) < 0.12:
            air.append(mean / _FLOOR)
    if len(air) < 3 or high < _BRIGHT * max(air):
        return method
    noise = (subject if subject.channels == 1 else band(subject, 0)).noise("any")
    bright = np.array([[zero + _BRIGHT * max(air)]])
    if not noise.sigma or Stabiliser(noise)(bright)[1].item() * 1.5 * max(air) < 1:
        return method
    text = "its air looks like that of an MRI magnitude, whose floor was kept; --noise rician takes it out"
    return method.noting(Notice("rician-seen", text))
