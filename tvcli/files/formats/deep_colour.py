"""Photographs of 10 or 12 bits, which are stretched to 16 so that every format shows them as bright."""

from __future__ import annotations

import numpy as np

from tvcli.files.image import Image

SRGB, UNSPECIFIED = (1, 13), (2, 2)  # H.273's codes for the primaries and the transfer
_SHOWN_AS_SRGB = ((1, 2), (1, 2, 6, 13))


def stated_cicp(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Return the colour codes, or None if the picture looks the same when shown as sRGB."""
    usual = primaries in _SHOWN_AS_SRGB[0] and transfer in _SHOWN_AS_SRGB[1]
    return None if usual else (int(primaries), int(transfer))


def cicp_to_write(image: Image) -> tuple[int, int]:
    return image.metadata.cicp or (UNSPECIFIED if image.metadata.icc else SRGB)


def rescaled(samples: np.ndarray, full_scale: float, bits: int) -> np.ndarray:
    """Rescale integers so that `full_scale` becomes the largest value of `bits` bits."""
    top = (1 << bits) - 1
    if full_scale == top:
        return samples
    table = np.rint(np.arange(np.iinfo(samples.dtype).max + 1) * (top / full_scale)).clip(0, top)
    return table.astype(samples.dtype)[samples]


def stretched(samples: np.ndarray, bits: int) -> np.ndarray:
    return samples if samples.dtype == np.uint8 else rescaled(samples, (1 << bits) - 1, 16)


def significant_bits(image: Image) -> int:
    """Count the bits of an integer image that carry information."""
    held = int(image.layout.full_scale).bit_length()
    return 8 if image.dtype == np.uint8 else max(min(image.metadata.bits or 16, held), 9)


def narrowed(image: Image, label: str, for_sixteen: int) -> tuple[np.ndarray, int, list[str]]:
    """Reduce the samples to 8, 10 or 12 bits. Return them, the bit count, and a warning if bits were lost."""
    needed = significant_bits(image)
    bits = next((bits for bits in (8, 10, 12) if bits >= needed), for_sixteen)
    warnings = [f"{label} was written with {bits} of the {needed} bits; PNG, TIFF and JPEG XL keep them all"]
    return rescaled(image.array(), image.layout.full_scale, bits), bits, warnings * (bits < needed)
