"""One pass over an image, strip by strip, for the range of its valid samples and the range without outliers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, invalid_samples
from tvcli.layout import Window
from tvcli.pipeline.channels import Channel
from tvcli.records import record
from tvcli.report import Observer

_SUBSAMPLE, _FEWEST = 4096, 100  # picked: samples kept to find outliers, and the fewest that suffice
_WORTH_NARROWING = 2.5  # picked: outliers are dropped only if they widen the range by this factor


@record
class ValueRange:
    low: float
    high: float
    has_invalid: bool  # some sample is NaN, infinite or no-data
    subsample: Array  # some valid samples, evenly spread

    def without_outliers(self, tail: float, fence: float) -> tuple[float, float]:
        """Give the range within Tukey's fences, which lie `fence` times the bulk's width beyond the bulk.

        The bulk leaves out the share `tail` at each end, and the extremes themselves, which may be fill values.
        """
        inner = np.sort(self.subsample[(self.subsample > self.low) & (self.subsample < self.high)])
        cut = int(tail * len(inner)) + 2
        if len(inner) < _FEWEST or inner[cut] == inner[-1 - cut]:
            return self.low, self.high
        reach = fence * (inner[-1 - cut] - inner[cut])
        least, most = inner[cut] - reach, inner[-1 - cut] + reach
        kept = inner[(inner >= least) & (inner <= most)]
        low = self.low if self.low >= least else float(kept[0])
        high = self.high if self.high <= most else float(kept[-1])
        return (
            (low, high) if self.high - self.low > _WORTH_NARROWING * (high - low) else (self.low, self.high)
        )

    @staticmethod
    def joined(parts: Sequence[ValueRange]) -> ValueRange:
        low, high = min(part.low for part in parts), max(part.high for part in parts)
        subsample = np.concatenate([part.subsample for part in parts])
        return ValueRange(
            low,
            high,
            any(part.has_invalid for part in parts),
            subsample[:: len(subsample) // (4 * _SUBSAMPLE) + 1],
        )


RangeFinder = Callable[[Channel, Sequence[Window], Observer], ValueRange]


def range_of_windows(channel: Channel, windows: Sequence[Window], observer: Observer) -> ValueRange:
    """Find the range of the valid, unmasked samples in these windows. With none it is (inf, -inf)."""
    layout, parts = channel.layout, []
    for window in windows:
        observer.check_cancelled()
        values = np.asarray(channel.samples[window])
        marked = np.False_ if channel.mask is None else channel.mask[window]
        if channel.hides_colour:
            marked = marked | (values[..., -1:] <= 0)
        values = values[..., :-1] if layout.alpha else values
        least, most, has_invalid = float(values.min()), float(values.max()), False
        unusable = None
        if layout.nodata is not None or not math.isfinite(least) or not math.isfinite(most):
            unusable = invalid_samples(values, layout.nodata)
            has_invalid = bool(unusable.any())
        if marked.any():
            unusable = np.broadcast_to(marked, values.shape) if unusable is None else unusable | marked
        if unusable is not None:
            values = values[~unusable]
            least, most = (float(values.min()), float(values.max())) if values.size else (math.inf, -math.inf)
        # Golden-ratio steps do not alias with any period in the image.
        count = min(_SUBSAMPLE // len(windows) + 16, values.size)
        places = (np.arange(count) * 0.6180339887 % 1 * values.size).astype(int)
        parts.append(ValueRange(least, most, has_invalid, values.flat[places].astype(np.float64)))
    return ValueRange.joined(parts)


def find_range(
    channel: Channel, range_finder: RangeFinder = range_of_windows, observer: Observer | None = None
) -> ValueRange:
    """Find a channel's range, without alpha and masked pixels. (0, 0) if it is empty."""
    geometry = channel.geometry
    windows = [
        geometry.window(frame, part) for frame in channel.frames for part in geometry.parts(channel.samples)
    ]
    found = range_finder(channel, windows, observer or Observer())
    return found if found.low <= found.high else replace(found, low=0.0, high=0.0)
