"""A detector's gain and offset, from the noise that was measured and whatever of them was stated."""

from __future__ import annotations

import numpy as np

from tvcli.core.noise_profile import NoiseProfile


def photon_line(
    profile: NoiseProfile, low: float, gain: float | None, offset: float | None, read_noise: float | None
) -> tuple[float, float]:
    """Fit variance = gain (value - zero), keeping whatever was stated. Returns the gain and the zero.

    The zero is offset - read_noise^2 / gain: one image cannot separate the two. `low` is the image's least value.
    """
    mean, variance, slope = profile.mean, profile.sigma**2, 0.0
    if profile.levels is not None and profile.variances is not None:
        levels, variances = profile.levels[:, 1:-1].ravel(), profile.variances[:, 1:-1].ravel()
        if len(set(levels)) > 1:
            slope, intercept = np.polyfit(levels - mean, variances, 1, w=1 / variances)
            variance = intercept if intercept > 0 else variance
    if gain is None and (slope <= 0 or (offset is not None and read_noise is not None)):
        dark = min(low, 0.0) if offset is None else offset
        gain = (
            max(variance - (read_noise or 0.0) ** 2, 0.05 * variance) / (mean - dark) if mean > dark else 0.0
        )
    gain = float(slope if gain is None else gain)
    if not gain:
        return 0.0, min(low, 0.0)
    if offset is not None and read_noise is not None:
        return gain, offset - read_noise**2 / gain
    zero = mean - variance / gain if variance else min(low, 0.0)
    if low == 0:  # counts with no offset
        zero = min(zero, 0.0)
    return gain, float(zero if offset is None else min(zero, offset))
