"""Leaving hot pixels, padding and saturated samples out of deblurring, since the blur model does not fit them."""

from __future__ import annotations

import math
from dataclasses import field, replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, along, any_along, within
from tvcli.core.model import Block, LazyImage, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.filters.clipping import unrotated
from tvcli.filters.outliers import find_outliers, rule_sparing
from tvcli.filters.pyramid import fill_smoothly
from tvcli.layout import Window
from tvcli.methods.base import Findings, Method, Place, Prepare, Subject, Sums, Wrapper
from tvcli.records import record
from tvcli.report import Notice

# These were picked, so that nothing is found in the blurred training photographs.
_LEAST_STEP = 5.0  # the least step out of padding, in deviations of the noise
_FAINTEST = 0.005  # of the range: the noise that is assumed in a clean image
_ABRUPT = 3.0  # the step out of padding, over the step after it
_SMALL = 700_000  # pixels: the windows that are measured would cover such a plane anyway
_LEAST_PADDING, _LEAST_PLATEAU = 24, 4  # samples
_SAME, _RIPPLE = 1e-5, 0.01  # of the range: equal values, and compression's ripple just under white

_COUNTS = {
    "left_out": "{} hot or dead pixels were left out of the data",
    "padding": "{} pixels of padding were left out of the data, and kept as they are",
    "burnt_out": "{} burnt-out pixels were taken to be at least that bright",
}


class _Sensor(NamedTuple):
    """The noise level and full scale, used to detect hot, padded and saturated pixels."""

    noise: float
    full_scale: float


def stage(subject: Subject, prepare: Prepare) -> Method:
    """Hide the flaws while the method measures, and leave them out of the data while it solves."""
    sensor = _Sensor(subject.white_noise, subject.scale.value(subject.scale.full_scale))
    cleaned = _Cleaned(subject.image, subject.model, sensor, subject.options)
    return _WithoutFlaws.around(prepare(replace(subject, image=cleaned)), sensor=sensor)


@record
class _WithoutFlaws(Wrapper):
    sensor: _Sensor = field(kw_only=True)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        model = self.model
        if block.missing is not None and block.missing.all():
            return self.inner.solve(block, place, options)
        flaws = _find_flaws(model, self.sensor, block, options, self.inner.deviation(block.data))
        usable = fill_smoothly(flaws.left_out(block))
        model = replace(model, burnt=flaws.burnt if flaws.burnt.any() else None)
        solution = self.inner.with_model(model).solve(usable, place, options)
        if flaws.padding.any():
            solution = replace(solution, image=np.where(flaws.padding, block.data, solution.image))
        marks = flaws.hot, flaws.padding, any_along(flaws.burnt, 0)
        counts = {key: np.count_nonzero(mask[place.kept]) for key, mask in zip(_COUNTS, marks, strict=True)}
        return solution.counting(**counts)

    def describe(self, sums: Sums) -> Findings:
        counts = {key: int(sums[key]) for key in _COUNTS if sums.get(key)}
        notices = (
            Notice(
                key.replace("_", "-"), f"{_COUNTS[key].format(count)}; with --lambda they count as they are"
            )
            for key, count in counts.items()
        )
        found = self.inner.describe(sums).noting(*notices, **counts)
        return replace(found, repeat={}) if counts else found  # no options with a number repeat that


@record
class _Cleaned:
    """An image with its hot pixels filled, and with padding and dilated saturated parts marked missing."""

    image: LazyImage
    model: Model
    sensor: _Sensor
    options: SolveOptions
    _read: dict[str, Block] = field(default_factory=dict)  # several measures read the same few windows

    @property
    def shape(self) -> Shape:
        return self.image.shape

    def __getitem__(self, window: Window) -> Block:
        from scipy import ndimage

        whole = tuple(slice(0, side) for side in self.shape)
        if window != whole and len(whole) == 2 and math.prod(self.shape) <= _SMALL:
            return self[whole][window]
        if repr(window) not in self._read:
            block = self.image[window]
            flaws = _find_flaws(self.model, self.sensor, block, self.options)
            missing = flaws.padding if block.missing is None else flaws.padding | block.missing
            if flaws.burnt.any():
                missing = missing | ndimage.maximum_filter(flaws.burnt.any(axis=0), 3)
            filled = fill_smoothly(flaws.left_out(block)).data
            self._read[repr(window)] = Block(filled, missing if missing.any() else None)
        return self._read[repr(window)]


@record
class _Flaws:
    hot: Mask  # or dead
    padding: Mask
    burnt: Mask  # for each of the unrotated channels

    def left_out(self, block: Block) -> Block:
        missing = self.hot | self.padding
        if not missing.any():
            return block
        return Block(block.data, missing if block.missing is None else missing | block.missing)


def _find_flaws(
    model: Model, sensor: _Sensor, block: Block, options: SolveOptions, deviation: Array | float | None = None
) -> _Flaws:
    """Find hot, padded and saturated pixels. `deviation` is each sample's noise, if it varies."""
    samples, known = unrotated(block.data, model), np.True_ if block.missing is None else ~block.missing
    sigma = max(sensor.noise, _FAINTEST * model.value_range)
    padding = _padding(samples, model, sigma) & known
    assert model.psf is not None
    noise = sigma if deviation is None else deviation
    outliers = find_outliers(samples, noise, rule_sparing(model.psf), options)
    hot = any_along(outliers, 0) & known & ~padding
    return _Flaws(hot, padding, _saturated(samples, known & ~hot & ~padding, model, sensor))


def _padding(samples: Array, model: Model, sigma: float) -> Mask:
    """Find regions of one value that end more abruptly than the blur allows, as after registration or a scan."""
    from scipy import ndimage

    assert model.psf is not None and model.limits
    shape = samples.shape[1:]
    padding = np.zeros(shape, bool)
    corners = (
        samples[within(slice(None, None, max(side - 1, 1)) for side in shape)].reshape(len(samples), -1).T
    )
    blurred = [
        axis
        for axis in range(-len(shape), 0)
        if np.moveaxis(model.psf, axis, 0).reshape(model.psf.shape[axis], -1).sum(axis=1).max() < 0.55
    ]
    for colour in {*map(tuple, corners), (model.limits[0],) * len(samples)}:
        distance = np.abs(samples - np.reshape(colour, (-1, *[1] * len(shape))).astype(samples.dtype)).max(
            axis=0
        )
        same = distance <= _SAME * model.value_range
        # Noise seldom repeats a value along a row.
        if not any(_has_run(same, axis) for axis in (-1, -2)):
            continue
        regions, count = ndimage.label(same)
        votes = np.zeros((2, count + 1))
        for axis in blurred:
            for way in (1, -1):
                labels, steps = (x[along(axis, slice(None, None, way))] for x in (regions, distance))
                inner, first, second, third = (
                    x[along(axis, slice(start, start - 3 or None))]
                    for start, x in enumerate((labels, steps, steps, steps))
                )
                rim = (inner > 0) & (first > _SAME * model.value_range)
                # Interpolation may have left one sample between the two levels.
                abrupt = second[rim] > _LEAST_STEP * sigma + _ABRUPT * np.abs(third[rim] - second[rim])
                abrupt &= first[rim] > second[rim] / 2
                votes += [np.bincount(inner[rim], x, count + 1) for x in (abrupt, None)]
        large = np.bincount(regions.ravel(), minlength=count + 1) >= _LEAST_PADDING
        padding |= (large & (votes[0] > votes[1] / 2))[regions]
    return padding


def _has_run(mask: Mask, axis: int) -> bool:
    for step in (1, 2, 4):
        mask = mask[along(axis, slice(step, None))] & mask[along(axis, slice(-step))]
    return bool(mask.any())


def _saturated(samples: Array, usable: Mask, model: Model, sensor: _Sensor) -> Mask:
    """Find saturated samples: more at the image's maximum than noise would leave there."""
    assert model.limits
    top, touching, noise = model.limits[1], _SAME * model.value_range, sensor.noise
    burnt = (samples >= top - touching) & usable
    count = np.count_nonzero(burnt)
    # Without noise a plateau may be real, unless it is at the file's full scale.
    if count < _LEAST_PLATEAU or not (noise or math.isclose(top, sensor.full_scale, abs_tol=touching)):
        return np.zeros_like(burnt)
    close = (samples >= top - max(noise, _RIPPLE * model.value_range)) & usable
    if 2 * count > np.count_nonzero(close):
        return close
    below = samples[close & ~burnt]
    return burnt if count > np.count_nonzero(below >= below.max() - touching) else np.zeros_like(burnt)
