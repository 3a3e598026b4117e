"""One pass over a picture, strip by strip, for the range of its valid samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tvcli.layout import Layout, Samples, Window
from tvcli.pipeline.geometry import Geometry
from tvcli.pipeline.masks import invalid_samples
from tvcli.report import Observer


@dataclass(frozen=True)
class Survey:
    low: float
    high: float
    has_invalid: bool  # some sample is NaN, infinite or no-data

    @staticmethod
    def joined(parts: Sequence[Survey]) -> Survey:
        low, high = min(part.low for part in parts), max(part.high for part in parts)
        return Survey(low, high, any(part.has_invalid for part in parts))


Surveyor = Callable[[Samples, Layout, Sequence[Window], Samples | None], Survey]


def survey_windows(
    samples: Samples,
    layout: Layout,
    windows: Sequence[Window],
    mask: Samples | None,
    observer: Observer | None = None,
) -> Survey:
    """With no valid sample the range is empty: it runs from infinity down."""
    low, high, has_invalid = math.inf, -math.inf, False
    for window in windows:
        if observer:
            observer.pulse()
        values = np.asarray(samples[window])
        values = values[..., :-1] if layout.alpha else values
        least, most = float(values.min()), float(values.max())
        suspect = layout.nodata is not None or not math.isfinite(least) or not math.isfinite(most)
        if not suspect and low <= least and most <= high:
            continue
        unusable = invalid_samples(values, layout) if suspect else None
        has_invalid |= unusable is not None and bool(unusable.any())
        if mask is not None and mask[window].any():
            unusable = (
                np.broadcast_to(mask[window], values.shape) if unusable is None else unusable | mask[window]
            )
        if unusable is not None:
            kept = values[~unusable]
            least, most = (float(kept.min()), float(kept.max())) if kept.size else (low, high)
        low, high = min(low, least), max(high, most)
    return Survey(low, high, has_invalid)


def survey(
    samples: Samples,
    layout: Layout,
    geometry: Geometry,
    channel: int,
    mask: Samples | None = None,
    surveyor: Surveyor = survey_windows,
) -> Survey:
    """Of one place on the C axis, alpha and masked pixels aside. With no valid sample the range is 0 to 0."""
    windows = [
        geometry.window(frame, part) for frame in geometry.frames(channel) for part in geometry.parts(samples)
    ]
    found = surveyor(samples, layout, windows, mask)
    return found if found.low <= found.high else Survey(0.0, 0.0, found.has_invalid)


def value_limits(samples: Samples, layout: Layout) -> tuple[float, float]:
    geometry = Geometry.of(samples.shape, layout, slices=False)
    surveys = [survey(samples, layout, geometry, channel) for channel in range(geometry.side("C"))]
    return min(part.low for part in surveys), max(part.high for part in surveys)
