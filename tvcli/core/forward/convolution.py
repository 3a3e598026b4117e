"""Convolution with a point-spread function, under any boundary."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tvcli.core.arrays import Array, Shape, along
from tvcli.core.forward import Forward, ForwardOperator
from tvcli.core.grid import kron, source_indices
from tvcli.core.psf import wrapped
from tvcli.core.transforms import Basis, fast_shape
from tvcli.records import record

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@record
class Blur(ForwardOperator):
    """True convolution, centred at size // 2, from the unknown picture to a `frame` of samples.

    With the free boundary the unknown picture is larger than the frame by the PSF's reach.
    """

    psf: Array
    frame: Shape
    boundary: str

    @cached_property
    def reach(self) -> list[tuple[int, int]]:
        """How far the blur looks before and after the frame, on each axis."""
        return [(side - 1 - side // 2, side // 2) for side in self.psf.shape]

    @cached_property
    def extended(self) -> Shape:
        return tuple(side + sum(reach) for side, reach in zip(self.frame, self.reach, strict=True))

    @property
    def shape(self) -> Shape:
        return self.extended if self.boundary == "free" else self.frame

    @cached_property
    def symmetric(self) -> bool:
        """Whether each axis can be mirrored about the centre without changing the blur."""
        return all(
            side % 2 and np.allclose(self.psf, np.flip(self.psf, axis), rtol=0, atol=1e-12)
            for axis, side in enumerate(self.psf.shape)
        )

    def visible(self, x: Array) -> Array:
        return x[self._inside] if self.boundary == "free" else x

    def surround(self, image: Array) -> Array:
        return np.pad(image, [(0, 0), *self.reach], "edge") if self.boundary == "free" else image.copy()

    @cached_property
    def _inside(self) -> tuple[slice, ...]:
        return (
            slice(None),
            *(slice(r[0], r[0] + side) for side, r in zip(self.frame, self.reach, strict=True)),
        )

    @cached_property
    def _sources(self) -> list[Array]:
        """For each axis, the unknown sample at each place of the extended picture."""
        if self.boundary == "free":
            return [np.arange(side) for side in self.extended]
        return [source_indices(n, *r, self.boundary) for n, r in zip(self.frame, self.reach, strict=True)]

    def _valid_response(self, basis: Basis) -> Array:
        """Give the FFT of the PSF that puts the extended picture's valid convolution at the origin."""
        return basis.forward(wrapped(self.psf, basis.size, tuple(side - 1 for side in self.psf.shape)))

    @cached_property
    def _valid(self) -> tuple[Basis, Array]:
        basis = Basis("fft", self.extended, fast_shape(self.extended))
        return basis, self._valid_response(basis)

    def apply(self, x: Array, out: Array | None = None) -> Array:
        basis, response = self._valid
        if self.boundary != "free":
            for axis, sources in enumerate(self._sources, -len(self.frame)):
                x = x.take(sources, axis)
                x[along(axis, sources < 0)] = 0
        spectrum = basis.forward(x)
        spectrum *= response
        return basis.inverse(spectrum, self.frame)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        basis, response = self._valid
        spectrum = basis.forward(y)
        spectrum *= response.conj()
        x = basis.inverse(spectrum)
        if self.boundary == "free":
            return x
        for axis, sources in enumerate(self._sources, -len(self.frame)):
            before, side = self.reach[axis][0], self.frame[axis]
            folded = x[along(axis, slice(before, before + side))].copy()
            for place in itertools.chain(range(before), range(before + side, len(sources))):
                if sources[place] >= 0:
                    folded[along(axis, sources[place])] += x[along(axis, place)]
            x = folded
        return x

    @cached_property
    def squared_norm(self) -> float:
        """The largest row sum times the largest column sum: mirroring can count a pixel more than once."""
        magnitude = Blur(np.abs(self.psf), self.frame, self.boundary)
        return float(magnitude.psf.sum() * magnitude.adjoint(np.ones((1, *self.frame))).max())

    def symbol(self, basis: Basis) -> Array | None:
        if self.boundary == "free" and basis.kind == "fft":
            return self._valid_response(basis)
        if self.boundary == "periodic" and basis.kind == "fft" and not basis.padded:
            return basis.forward(wrapped(self.psf, basis.size))
        if self.boundary == "neumann" and basis.kind == "dct" and self.symmetric:
            return self._at_angles(basis, [1] * self.psf.ndim).real
        return None

    def _at_angles(self, basis: Basis, signs: list[int] | tuple[int, ...]) -> Array:
        """The PSF's frequency response at the basis's frequencies, each axis negated or not."""
        response = self.psf.astype(complex)
        for axis, sign in enumerate(signs, -self.psf.ndim):
            offsets = np.arange(self.psf.shape[axis]) - self.psf.shape[axis] // 2
            waves = np.exp(-1j * sign * np.outer(offsets, basis.angles(axis)))
            response = np.tensordot(response, waves, (0, 0))
        return response

    def gram(self, basis: Basis) -> Array | float:
        if (symbol := self.symbol(basis)) is not None:
            return np.abs(symbol) ** 2
        if basis.kind != "dct":
            return self.squared_norm
        # The blur of the mirrored picture holds K u beside the blurs by each mirror image of the PSF.
        mirrors = itertools.product((1, -1), repeat=self.psf.ndim)
        return sum(np.abs(self._at_angles(basis, signs)) ** 2 for signs in mirrors)

    def matrix(self) -> csr_array:
        """Build the sparse matrix from one channel's row-major unknowns to its row-major samples."""
        from scipy import sparse

        places = np.arange(np.prod(self.extended)).reshape(self.extended)
        corners = places[tuple(map(slice, self.frame))].reshape(-1, 1)
        taps = np.flip(self.psf)
        columns = corners + places[np.nonzero(taps)]
        rows = np.broadcast_to(np.arange(len(corners))[:, None], columns.shape)
        weights = np.broadcast_to(taps[taps != 0], columns.shape)
        valid = sparse.csr_array(
            (weights.ravel(), (rows.ravel(), columns.ravel())), (len(corners), places.size)
        )
        # The extra last row of each identity is empty, and is the one that source -1 picks.
        picks = [
            sparse.eye_array(n + 1, n, format="csr")[s]
            for n, s in zip(self.shape, self._sources, strict=True)
        ]
        return valid @ kron(picks)


@record
class Convolution(Forward):
    psf: Array
    estimated: bool = False  # from the image itself, tap by tap
    misfit: float = 0.0  # the share of the scene's power that the PSF gets wrong
    name = "convolution"

    def widths(self, axes: int) -> Shape:
        return self.psf.shape

    def operator(self, frame: Shape, boundary: str) -> Blur:
        return Blur(self.psf, frame, boundary)

    def coarsened(self, frame: Shape) -> Convolution:
        return Convolution(_bin_psf(self.psf, frame))


def _bin_psf(psf: Array, most: tuple[int, ...]) -> Array:
    """Halve a PSF. A tap at an odd offset is shared between two coarse ones, so the centre does not move."""
    for side, limit in zip(psf.shape, most, strict=True):
        offsets = (np.arange(side) - side // 2) / 2
        reach = min(int(np.ceil(np.abs(offsets).max())), (limit - 1) // 2)
        shares = np.maximum(
            1 - np.abs(np.clip(offsets, -reach, reach)[:, None] - np.arange(-reach, reach + 1)), 0
        )
        psf = np.tensordot(psf, shares, (0, 0))
    return psf


def convolve(planes: Array, psf: Array, boundary: str) -> Array:
    """Blur channel-first planes. With the free boundary, only the part that needs no outside is returned."""
    frame = planes.shape[1:]
    if boundary == "free":
        frame = tuple(side - width + 1 for side, width in zip(frame, psf.shape, strict=True))
    return Blur(psf, frame, boundary).apply(planes)
