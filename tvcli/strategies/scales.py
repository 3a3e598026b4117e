"""The weights at which a decomposition counts detail finer than a given size as texture."""

from __future__ import annotations


def weights_for_scale(model: str, scale: float, value_range: float) -> tuple[float | None, float | None]:
    """lam and mu."""
    contrast = 0.15 * value_range
    rof = contrast * scale / 4
    return {
        "rof": (rof, None),
        "tv-l1": (scale / 4, None),
        "osv": (rof * scale**2 / 10, None),
        "meyer": (None, rof),
        "aujol": (value_range / 255, rof),
        "vese-osher": (rof / 4, rof / scale),
    }[model]
