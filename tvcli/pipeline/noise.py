"""Measuring a channel's noise once, for everything that depends on it."""

from __future__ import annotations

from dataclasses import field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tvcli.core.model import Block, Model
from tvcli.errors import InputError
from tvcli.layout import Quantisation, Window
from tvcli.methods.base import Scale
from tvcli.options.planning import make_plan
from tvcli.pipeline.channels import Channel, LazyFrame, channels_of
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.resolve import open_channel, robust_range
from tvcli.pipeline.value_range import ValueRange, find_range
from tvcli.records import record

if TYPE_CHECKING:
    from tvcli.core.noise_profile import NoiseProfile
    from tvcli.estimation.noise import Allowed, Measurement
    from tvcli.estimation.noise.blocks import Sample

_NEGLIGIBLE = 1e-5  # picked: noise below this share of the range counts as none
_ROUNDING = 0.42  # picked: above the deviation of rounding to integers, which is 0.29
_FEW_COUNTS = 32  # picked: in a narrower integer range, noise that small is photon noise
_UNEQUAL = 6.0  # picked: a ratio of channels' finest detail that no photograph reaches


@record
class _Visible(LazyFrame):
    """A frame whose transparent pixels count as missing."""

    def __getitem__(self, window: Window) -> Block:
        raw = self.channel.read(self.frame, window)
        if self.channel.layout.alpha and (hidden := raw.planes[-1] == 0).any():
            raw = replace(raw, marked=hidden if raw.marked is None else hidden | raw.marked)
        return self.channel.block(raw, self.group)


@record
class NoiseMeter:
    """Measures the noise at one index of the C axis, in the file's units. It reads pixels only on demand."""

    inputs: Inputs
    channel: Channel
    found: ValueRange
    _raw: dict[tuple[Any, ...], Measurement] = field(default_factory=dict)

    @cached_property
    def _source(self) -> tuple[Channel, Model, Sample]:
        """The channel that is measured, which may be that of --noise-from, and a sample in its working units."""
        from tvcli.estimation.noise import sample_planes

        channel, found = self.channel, self.found
        if (other := self.inputs.noise_from) is not None:
            others = channels_of(other, Geometry.of(other.samples.shape, other.layout, slices=False))
            counts = [each.geometry.side("C") * each.colours.stop for each in (others[0], channel)]
            if counts[0] != counts[1] or len(others) != channel.geometry.side("C"):
                raise InputError(
                    f"--noise-from has {counts[0]} channels and the picture {counts[1]}; give one like it",
                    code="noise-from",
                )
            channel = others[channel.index]
            found = find_range(channel)
        plain = make_plan("denoise", {})
        channel, model = open_channel(plain, channel, found, "coupled")
        assert model.limits
        sample = sample_planes(_Visible(channel, channel.middle, channel.colours))
        low, high = ((end - channel.units.offset) / channel.units.scale for end in robust_range(plain, found))
        if (low, high) != model.limits:
            sample = replace(
                sample, windows=[_without_outliers(window, low, high) for window in sample.windows]
            )
        return channel, model, sample

    @cached_property
    def compression(self) -> Quantisation | None:
        """The file's JPEG tables or, if they are much coarser, those of an earlier JPEG that its pixels show."""
        from tvcli.estimation.noise.jpeg import find_quantisation

        (channel, _, sample), inputs = self._source, self.inputs
        photograph = (
            channel.samples.dtype == np.uint8 and channel.geometry.spatial == "YX" and not inputs.noise_from
        )
        own = inputs.quantisation
        found = find_quantisation(sample) if photograph and channel.layout.colour in ("grey", "rgb") else None
        return found if found and (own is None or found.coarseness() > 1.5 * own.coarseness()) else own

    def in_working_units(self, group: slice, scale: Scale, allowed: Allowed) -> NoiseProfile:
        return self.measure(group, allowed).in_units(scale.factor, scale.offset)

    def measure(self, group: slice, allowed: Allowed = "any") -> NoiseProfile:
        from tvcli.core.noise_profile import NoiseProfile
        from tvcli.estimation.noise import measure
        from tvcli.estimation.noise.spectrum import Hints

        channel, model, sample = self._source
        assert model.limits
        inputs, geometry, windows = self.inputs, self.channel.geometry, sample.windows
        own = replace(sample, windows=[Block(w.data[group], w.missing) for w in windows])
        tables = self.compression if allowed == "any" else None
        hints = Hints(tables.coarseness() if tables else 0.0, (inputs.noise_from or inputs).iso)
        # White noise is a part of constant noise, so the two share one measurement.
        if (key := (group.start, group.stop, allowed.replace("white", "constant"))) not in self._raw:
            self._raw[key] = measure(own, model.limits, allowed, hints)
        profile = self._raw[key].as_allowed(allowed, hints)
        if profile.extent != geometry.frame_shape[-2:]:  # it was measured on a picture of another size
            profile = replace(profile, field=None)
        if channel.mask is None and not channel.has_invalid:  # only transparency and outliers are missing
            hidden = np.mean([0.0 if w.missing is None else w.missing.mean() for w in windows])
            profile = replace(profile, left_out=float(hidden + (1 - hidden) * profile.left_out))
        rounded = np.dtype(channel.samples.dtype).kind in "iu" and model.value_range > _FEW_COUNTS
        if profile.sigma <= max(_NEGLIGIBLE * model.value_range, rounded * _ROUNDING / channel.units.scale):
            doubt = profile.doubt and "its fine detail was taken for texture"
            profile = NoiseProfile(0.0, mean=profile.mean, left_out=profile.left_out, doubt=doubt)
        scale = channel.units.scale
        profile = profile.in_units(1 / scale, -channel.units.offset / scale)
        if inputs.noise_from and all(
            np.dtype(i.samples.dtype).kind in "iu" for i in (inputs, inputs.noise_from)
        ):
            # The full scales of two integer files say how their units compare.
            return profile.in_units(channel.layout.full_scale / inputs.layout.full_scale, 0.0)
        return profile

    def why_apart(self) -> str | None:
        """Say why red, green and blue are better denoised separately, or return None."""
        _, model, sample = self._source
        windows, spread = sample.windows, model.value_range
        if all((w.data[1:] == w.data[0]).all() for w in windows):
            return "its three channels are the same, so each was denoised as grey"
        crops = (w.data[..., :48, :48] for w in windows)
        corners = np.concatenate([crop.reshape(3, -1, *crop.shape[-2:]) for crop in crops], axis=1)
        sizes = np.abs(np.diff(np.diff(corners, axis=-1), axis=-2)).reshape(3, -1).clip(max=spread)
        if sizes.size and sizes.mean(axis=1).max() > _UNEQUAL * sizes.mean(axis=1).min():
            return (
                "its channels' noise differs widely, so each was denoised alone; --color opponent joins them"
            )
        return None


def _without_outliers(block: Block, low: float, high: float) -> Block:
    far = np.logical_or.reduce((block.data < low) | (block.data > high))
    return Block(block.data, far if block.missing is None else far | block.missing)


def range_and_noise(inputs: Inputs) -> tuple[ValueRange, list[NoiseProfile]]:
    """Find the range of all channels, and each group's noise as default denoising would measure it."""
    layout, ranges, noises = inputs.layout, [], list["NoiseProfile"]()
    for channel in channels_of(inputs, Geometry.of(inputs.samples.shape, layout, slices=False)):
        meter, colours = NoiseMeter(inputs, channel, find_range(channel)), channel.colours.stop
        together = layout.colour == "rgb" and colours == 3 and not meter.why_apart()
        noises += map(meter.measure, [slice(0, 3)] if together else [slice(c, c + 1) for c in range(colours)])
        ranges.append(meter.found)
    return ValueRange.joined(ranges), noises
