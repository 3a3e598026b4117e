"""Transforms in which differences and blurs are diagonal."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.records import record

# Below this many samples, waking threads costs more than a transform.
_THREADED_SIZE = 200_000


def fast_shape(shape: Shape) -> Shape:
    from scipy import fft

    return tuple(fft.next_fast_len(side, real=True) for side in shape)


def _cosine(transform: Callable[..., Array], x: Array, options: dict[str, Any]) -> Array:
    """Take a DCT or its inverse. Rows whose length is round in binary share cache lines, so they are set apart."""
    if x.shape[-1] % 128:
        return transform(x, 2, norm="ortho", **options)
    spaced = np.empty((*x.shape[:-1], x.shape[-1] + 16), x.dtype)[..., :-16]
    spaced[...] = x
    return np.ascontiguousarray(transform(spaced, 2, norm="ortho", **options | {"overwrite_x": True}))


@record
class Basis:
    """An FFT, orthonormal DCT-II or orthonormal DST-I of `size`, for pictures of `shape` padded with zeros."""

    kind: str
    shape: Shape
    size: Shape
    threads: int = 1

    @property
    def padded(self) -> bool:
        return self.shape != self.size

    def _options(self, x: Array) -> dict[str, Any]:
        return {
            "axes": tuple(range(-len(self.size), 0)),
            "workers": self.threads if x.size > _THREADED_SIZE else 1,
        }

    def forward(self, x: Array) -> Array:
        from scipy import fft

        if self.kind == "fft":
            return fft.rfftn(x, self.size, **self._options(x))
        if self.kind == "dct":
            return _cosine(fft.dctn, x, self._options(x))
        return fft.dstn(x, 1, norm="ortho", **self._options(x))

    def inverse(self, spectrum: Array, shape: Shape | None = None) -> Array:
        """The leading `shape` of the inverse transform. `spectrum` may be overwritten."""
        from scipy import fft

        options = {"overwrite_x": True, **self._options(spectrum)}
        if self.kind == "dct":
            return _cosine(fft.idctn, spectrum, options)
        if self.kind == "dst":
            return fft.idstn(spectrum, 1, norm="ortho", **options)
        # Two calls transform in place; irfftn over all axes would copy the spectrum first.
        leading = options.pop("axes")[:-1]
        rows = fft.irfft(fft.ifftn(spectrum, axes=leading, **options), self.size[-1], **options)
        return np.ascontiguousarray(rows[(..., *map(slice, shape or self.shape))])

    def angles(self, axis: int) -> Array:
        """Each coefficient's frequency along one axis, shaped to broadcast."""
        size = self.size[axis]
        if self.kind == "fft":
            angles = 2 * np.pi * np.arange(size // 2 + 1 if axis == -1 else size) / size
        elif self.kind == "dct":
            angles = np.pi * np.arange(size) / size
        else:
            angles = np.pi * np.arange(1, size + 1) / (size + 1)
        return angles.reshape(-1, *[1] * (-1 - axis))

    def second_difference(self, axis: int) -> Array:
        """The eigenvalues of D'D along one axis."""
        return 4 * np.sin(self.angles(axis) / 2) ** 2
