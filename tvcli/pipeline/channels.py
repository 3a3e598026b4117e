"""Converting a file's samples to blocks in working units, and the solved blocks back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import field

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, any_along, invalid_samples, pieces, within
from tvcli.core.model import OPPONENT_BASIS, Block
from tvcli.core.operators import mix_channels
from tvcli.filters.pyramid import fill_smoothly
from tvcli.layout import Layout, Samples, Window
from tvcli.methods.base import Method, Scale
from tvcli.options.catalog import MANY_BANDS
from tvcli.pipeline.geometry import Frame, Geometry, Inputs
from tvcli.pipeline.memory import Footprint
from tvcli.records import record


def result_type(dtype: np.dtype) -> np.dtype:
    """Pick float32 if it holds every sample exactly, or else float64."""
    return np.result_type(dtype, np.float32) if dtype.itemsize <= 8 else np.dtype(np.float64)


@record
class Units:
    """working = (file - offset) / scale, then turned to opponent colours if `rotated`."""

    scale: float = 1.0
    offset: float = 0.0
    rotated: bool = False
    dtype: type = np.float32
    clamp: tuple[float, float] | None = None  # file values are clipped to these, to keep precision

    def to_working(self, planes: Array) -> Array:
        """Convert samples to working units. The result may share memory with `planes`."""
        if self.clamp:
            planes = planes.astype(np.float64).clip(*self.clamp)
        if self.offset or self.scale != 1:
            planes = (planes.astype(np.float64) - self.offset) / self.scale
        # The C kernels need aligned samples, and a type that states no byte order, not even this machine's.
        data: Array = np.require(planes, self.dtype, ["C", "A", "E"]).view(self.dtype)
        return mix_channels(OPPONENT_BASIS, data) if self.rotated else data

    def is_extreme(self, planes: Array) -> Mask:
        assert self.clamp
        return (planes < np.float64(self.clamp[0])) | (planes > np.float64(self.clamp[1]))

    def to_file(self, data: Array, dtype: np.dtype, *, difference: bool = False) -> Array:
        """Convert to the file's units, with colours interleaved. A `difference` of two images gets no offset."""
        if self.rotated:
            given, basis = data.reshape(3, -1).T, OPPONENT_BASIS.astype(data.dtype)
            pixels = np.empty(given.shape, data.dtype)
            for piece in pieces(len(given)):
                np.matmul(given[piece], basis, out=pixels[piece])
            data = np.moveaxis(pixels.reshape(*data.shape[1:], 3), -1, 0)
        if self.offset or self.scale != 1:
            data = data.astype(np.float64) * self.scale + (0.0 if difference else self.offset)
        return data.astype(dtype, copy=False)


@record
class RawBlock:
    """A window of a frame as it was read, with the axes (samples, *spatial)."""

    planes: Array
    marked: Mask | None  # by the mask
    invalid: Mask | None  # for each sample
    source: tuple[RawBlock, Window] | None = None  # the block that it was cut from, and where

    @property
    def hidden(self) -> Mask:
        """The fully transparent pixels. The last sample must be alpha."""
        return self.planes[-1] <= 0

    def __getitem__(self, part: Window) -> RawBlock:
        marked = None if self.marked is None else self.marked[part]
        invalid = None if self.invalid is None else self.invalid[within(part)]
        return RawBlock(self.planes[within(part)], marked, invalid, (self, part))


@record
class Channel:
    """All frames at one index of the C axis. They share a range, units and a weight.

    `resolve.open_channel` sets the fields after `mask`. Until then it gives the file's values.
    """

    samples: Samples
    layout: Layout
    geometry: Geometry
    index: int
    mask: Samples | None = None
    has_invalid: bool = True
    units: Units = field(default_factory=lambda: Units(dtype=np.float64))
    filler: float = 0.0  # stands in for missing samples, in the file's units
    groups: tuple[slice, ...] = ()  # of a pixel's samples; each group is solved together
    drops_extremes: bool = False  # samples beyond the clamp count as invalid
    hides_colour: bool = False  # the colour under transparent pixels is not used
    fills_alpha: bool = False  # if it hides colour

    @property
    def scale(self) -> Scale:
        return Scale(self.units.scale, self.units.offset, self.layout.full_scale)

    @property
    def frames(self) -> list[Frame]:
        return self.geometry.frames(self.index)

    @property
    def colours(self) -> slice:
        """A pixel's samples without alpha."""
        return slice(0, self.geometry.side("S") - self.layout.alpha)

    @property
    def middle(self) -> Frame:
        """The frame on which the channel is measured."""
        frames = self.frames
        return frames[len(frames) // 2]

    def footprint(self, methods: Sequence[Method]) -> Footprint:
        masked, group = self.mask is not None or self.has_invalid, self.groups[0]
        return Footprint(methods, self.geometry.side("S"), group.stop - group.start, masked)

    def read(self, frame: Frame, part: Window) -> RawBlock:
        return self.gather(frame, lambda read: read(part))

    def gather(self, frame: Frame, collect: Callable[[Callable[[Window], Array]], Array]) -> RawBlock:
        """Read a block in several parts, as for a tile that wraps around. `collect` reads and joins the parts."""
        planes = collect(lambda part: self.planes(frame, part))
        marked = None if self.mask is None else collect(lambda part: self.marked(frame, part))
        invalid = invalid_samples(planes, self.layout.nodata) if self.has_invalid else None
        if self.drops_extremes:
            invalid = self.units.is_extreme(planes) | (False if invalid is None else invalid)
        return RawBlock(planes, marked, invalid)

    def planes(self, frame: Frame, part: Window) -> Array:
        return self._planes(self.samples, frame, part)

    def marked(self, frame: Frame, part: Window) -> Mask:
        assert self.mask is not None
        return self._planes(self.mask, frame, part)[0]

    def _planes(self, array: Samples, frame: Frame, part: Window) -> Array:
        return self.geometry.to_planes(np.asarray(array[self.geometry.window(frame, part)]))

    def block(self, raw: RawBlock, group: slice) -> Block:
        """Convert one group to working units, with finite values in place of the missing samples."""
        planes, missing = raw.planes[group], raw.marked
        if raw.invalid is not None:
            invalid = any_along(raw.invalid[group], 0)
            missing = invalid if missing is None else missing | invalid
        missing = np.ascontiguousarray(missing) if missing is not None and missing.any() else None
        hides = self.hides_colour and raw.hidden.any()
        unseen = raw.hidden | (False if missing is None else missing) if hides else missing
        if unseen is None:
            return Block(self.units.to_working(planes))
        planes = planes.astype(result_type(planes.dtype), order="C")
        by_band = len(planes) >= MANY_BANDS and raw.marked is None  # a gap in one band spares the others
        np.copyto(
            planes, self.filler, where=raw.invalid[group] if by_band and raw.invalid is not None else unseen
        )
        data = self.units.to_working(planes)
        # Transparent pixels get a smooth fill, which is much cheaper than solving for them.
        return Block(fill_smoothly(Block(data, unseen)).data if hides else data, missing)

    def join(self, raw: RawBlock, images: Sequence[Array], *, difference: bool = False) -> Array:
        """Join the groups' images in the file's units, and append alpha. The result may share their memory."""
        dtype = result_type(raw.planes.dtype)
        parts = [self.units.to_file(image, dtype, difference=difference) for image in images]
        if self.layout.alpha:
            parts.append(raw.planes[-1:])
        if len(parts) == 1:
            return parts[0]
        joined = np.moveaxis(np.empty((*raw.planes.shape[1:], len(raw.planes)), dtype), -1, 0)
        return np.concatenate(parts, out=joined)


def channels_of(inputs: Inputs, geometry: Geometry, mask: Samples | None = None) -> list[Channel]:
    return [Channel(inputs.samples, inputs.layout, geometry, at, mask) for at in range(geometry.side("C"))]


@record
class LazyFrame:
    """One group of one frame, which is read by window."""

    channel: Channel
    frame: Frame
    group: slice

    @property
    def shape(self) -> Shape:
        return self.channel.geometry.frame_shape

    def __getitem__(self, window: Window) -> Block:
        part = tuple(slice(*span.indices(side)[:2]) for span, side in zip(window, self.shape, strict=True))
        return self.channel.block(self.channel.read(self.frame, part), self.group)
