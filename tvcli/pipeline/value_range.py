"""One pass over a picture, strip by strip, for the range of its valid samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from tvcli.core.arrays import invalid_samples
from tvcli.layout import Layout, Samples, Window
from tvcli.pipeline.geometry import Geometry
from tvcli.records import record
from tvcli.report import Observer


@record
class ValueRange:
    low: float
    high: float
    has_invalid: bool  # some sample is NaN, infinite or no-data

    @staticmethod
    def joined(parts: Sequence[ValueRange]) -> ValueRange:
        low, high = min(part.low for part in parts), max(part.high for part in parts)
        return ValueRange(low, high, any(part.has_invalid for part in parts))


RangeFinder = Callable[[Samples, Layout, Sequence[Window], Samples | None], ValueRange]


def range_of_windows(
    samples: Samples,
    layout: Layout,
    windows: Sequence[Window],
    mask: Samples | None,
    observer: Observer | None = None,
) -> ValueRange:
    """With no valid sample the range is empty: it runs from infinity down."""
    low, high, has_invalid = math.inf, -math.inf, False
    for window in windows:
        if observer:
            observer.check_cancelled()
        values = np.asarray(samples[window])
        values = values[..., :-1] if layout.alpha else values
        least, most = float(values.min()), float(values.max())
        suspect = layout.nodata is not None or not math.isfinite(least) or not math.isfinite(most)
        if not suspect and low <= least and most <= high:
            continue
        unusable = invalid_samples(values, layout.nodata) if suspect else None
        has_invalid |= unusable is not None and bool(unusable.any())
        if mask is not None and mask[window].any():
            unusable = (
                np.broadcast_to(mask[window], values.shape) if unusable is None else unusable | mask[window]
            )
        if unusable is not None:
            kept = values[~unusable]
            least, most = (float(kept.min()), float(kept.max())) if kept.size else (low, high)
        low, high = min(low, least), max(high, most)
    return ValueRange(low, high, has_invalid)


def find_range(
    samples: Samples,
    layout: Layout,
    geometry: Geometry,
    channel: int,
    mask: Samples | None = None,
    range_finder: RangeFinder = range_of_windows,
) -> ValueRange:
    """Of one place on the C axis, alpha and masked pixels aside. With no valid sample the range is 0 to 0."""
    windows = [
        geometry.window(frame, part) for frame in geometry.frames(channel) for part in geometry.parts(samples)
    ]
    found = range_finder(samples, layout, windows, mask)
    return found if found.low <= found.high else ValueRange(0.0, 0.0, found.has_invalid)


def value_limits(samples: Samples, layout: Layout) -> tuple[float, float]:
    geometry = Geometry.of(samples.shape, layout, slices=False)
    ranges = [find_range(samples, layout, geometry, channel) for channel in range(geometry.side("C"))]
    return min(part.low for part in ranges), max(part.high for part in ranges)
