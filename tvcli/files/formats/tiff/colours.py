"""From a TIFF's stored samples to the ones displayed."""

from __future__ import annotations

from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from tvcli.files.formats.tiff.page import JPEG
from tvcli.files.image import type_scale
from tvcli.files.input import InputFile
from tvcli.layout import Colour
from tvcli.records import record

_BASE_SAMPLES = {PHOTOMETRIC.MINISWHITE: 1, PHOTOMETRIC.MINISBLACK: 1, PHOTOMETRIC.PALETTE: 1,
                 PHOTOMETRIC.MASK: 1, PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}  # fmt: skip
_FROM_YCBCR = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
_PHOTOMETRIC_TAG = 262


@record
class Colours:
    dtype: np.dtype
    samples: int
    colour: Colour
    alpha: bool
    full_scale: float
    stretch: float = 1  # brings fewer than 8 bits, or the alpha beside a palette, to 0..255
    inverted: bool = False
    premultiplied: bool = False
    ycbcr: bool = False
    palette: np.ndarray | None = None

    def show(self, stored: np.ndarray) -> np.ndarray:
        """Convert stored samples to displayed ones, perhaps in place. The last axis is the samples of a pixel."""
        if self.palette is not None:
            extras = np.rint(stored[..., 1:] * self.stretch).astype(self.dtype)
            return np.concatenate([self.palette[stored[..., 0].astype(np.uint16)], extras], -1)
        if self.stretch != 1:
            stored = (
                np.rint(np.arange(256) * self.stretch).clip(0, 255).astype(np.uint8)[stored.view(np.uint8)]
            )
        if self.inverted:
            grey = stored[..., 0]
            grey[...] = ~grey if self.dtype.kind == "i" else self.dtype.type(self.full_scale) - grey
        if self.ycbcr:
            neutral = np.array([0, 0.5, 0.5], np.float32) * (self.full_scale + 1)
            self._store(stored[..., :3], (stored[..., :3] - neutral) @ _FROM_YCBCR)
        if self.premultiplied:
            partly = (stored[..., -1] > 0) & (stored[..., -1] < self.full_scale)
            pixels = stored[partly]
            self._store(pixels[:, :-1], pixels[:, :-1] * (self.full_scale / pixels[:, -1:]))
            stored[partly] = pixels
        return stored

    def _store(self, out: np.ndarray, values: np.ndarray) -> None:
        out[...] = values if self.dtype.kind == "f" else np.rint(values).clip(0, self.full_scale)


def read_colours(source: InputFile, key: Any, samples: int, imagej: bool) -> Colours:
    """Work out what a page's samples mean. An ImageJ palette is only for display: its indices are the data."""
    photometric, bits = key.photometric, key.bitspersample
    if photometric not in _BASE_SAMPLES:
        name = getattr(photometric, "name", photometric)
        raise source.refusal(f"its colours are stored as {name}; export it as RGB or grey")
    if key.dtype.kind not in "biuf":
        raise source.refusal(f"it holds {key.dtype.name} values; save integers or real floats")
    dtype = np.dtype(np.uint8) if key.dtype.kind == "b" else np.dtype(key.dtype)
    base = _BASE_SAMPLES[photometric] if samples >= _BASE_SAMPLES[photometric] else 1
    last = key.extrasamples[-1] if key.extrasamples else EXTRASAMPLE.UNASSALPHA if base == 3 else None
    alpha = samples > base and last in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
    if photometric == PHOTOMETRIC.PALETTE and not imagej and key.colormap is not None:
        table = np.asarray(key.colormap).reshape(3, -1).T
        palette = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        colour: Colour = "rgb" if samples == 1 + alpha else "bands"
        return Colours(
            np.dtype(np.uint8), samples + 2, colour, alpha, 255.0, 255 / (2**bits - 1), palette=palette
        )
    names: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
    packed = dtype.kind == "u" and isinstance(bits, int) and bits < 8 * dtype.itemsize
    white_is_zero = photometric == PHOTOMETRIC.MINISWHITE and (_PHOTOMETRIC_TAG in key.tags or bits == 1)
    return Colours(
        dtype,
        samples,
        names[base] if samples == base + alpha else "bands",
        alpha,
        full_scale=float(2**bits - 1) if packed and bits > 8 else type_scale(dtype),
        stretch=255 / (2**bits - 1) if packed and bits < 8 else 1,
        inverted=white_is_zero and not (imagej and dtype.kind == "f"),
        premultiplied=alpha and last == EXTRASAMPLE.ASSOCALPHA,
        ycbcr=photometric == PHOTOMETRIC.YCBCR
        and base == 3
        and (key.compression not in (6, JPEG, 33007, 34892) or key.shaped[0] > 1),
    )
