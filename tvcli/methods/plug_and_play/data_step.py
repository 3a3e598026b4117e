"""The data step: the picture nearest to an estimate whose blur explains the data, with the border left free."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array, Shape, dot
from tvcli.core.psf import wrapped
from tvcli.core.transforms import Basis, fast_shape

LEAST_PADDING = 28  # picked: pixels between opposite borders, so that the filter does not join them


class DataStep:
    """With the blur K, the prior's power P and the noise's N, it finds z + P K'a, where (K P K' + N) a = y - K z.

    That system holds only at the observed pixels, and is solved by conjugate gradients. Its inverse on the whole
    periodic grid, which is exact far from the border and from holes, is the preconditioner.
    """

    def __init__(self, psf: Array, frame: Shape, threads: int) -> None:
        self.shape = fast_shape(
            tuple(side + max(width - 1, LEAST_PADDING) for side, width in zip(frame, psf.shape, strict=True))
        )
        self.inside = tuple(
            slice(s // 2, s // 2 + n) for n, s in zip(frame, np.subtract(self.shape, frame), strict=True)
        )
        self.basis = Basis("fft", self.shape, self.shape, threads)
        self.response = self.basis.forward(wrapped(psf, self.shape).astype(np.float32))
        self.power = np.square(np.abs(self.response))
        self._adjoint = self.response.conj()

    def blurred(self, image: Array) -> Array:
        spectrum = self.basis.forward(image)
        spectrum *= self.response
        return self.basis.inverse(spectrum)

    def move(self, residual: Array, weights: Array, prior: Array, noise: Array, steps: int) -> Array:
        """Give P K'a for one channel's residual y - K z, which is overwritten. `weights` are 1 where it is observed."""
        basis, system = self.basis, self.power * prior + noise
        inverse = 1 / system
        residual *= weights
        if not steps:  # the preconditioner alone, as if the estimate fitted what was not observed
            inverse *= prior
            return basis.inverse(basis.forward(residual) * self._adjoint * inverse)
        solution, direction, previous = np.zeros_like(self.response), self.response, 1.0
        for step in range(steps):
            search = basis.forward(residual)
            search *= inverse
            masked = basis.inverse(search)
            masked *= weights
            size = dot(residual, masked)
            if size <= 0:
                break
            search = basis.forward(masked)
            if step:
                direction *= np.float32(size / previous)
                search += direction
            direction, previous = search, size
            change = direction * system
            length = np.float32(size / self._product(direction, change))
            if step < steps - 1:
                masked = basis.inverse(change)
                masked *= weights
                masked *= length
                residual -= masked
            solution += np.multiply(direction, length, out=change)
        solution *= prior
        solution *= self._adjoint
        return basis.inverse(solution)

    def _product(self, first: Array, second: Array) -> float:
        """Give the inner product of two images from their half spectra, by Parseval's identity."""
        unpaired = [0, -1][: 2 - self.shape[-1] % 2]
        twice, once = (
            dot(a.view(np.float32), b.view(np.float32))
            for a, b in ((first, second), (first.take(unpaired, -1), second.take(unpaired, -1)))
        )
        return (2 * twice - once) / np.prod(self.shape)
