"""The sites that a regulariser sums over. Every boundary rule is in this file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from tvcli.core.arrays import Array, Shape, along, within

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Step(tuple[bool, bool], Enum):
    """One difference along an axis, as (is it stored at the later site of its pair, is it transposed)."""

    FORWARD = (False, False)  # x[i + 1] - x[i]
    BACKWARD = (True, False)  # x[i] - x[i - 1]
    FORWARD_T = (False, True)
    BACKWARD_T = (True, True)

    @cached_property
    def transposed(self) -> Step:
        return Step((self[0], not self[1]))


def source_indices(size: int, before: int, after: int, boundary: str) -> Array:
    """Which sample stands at each place of an extended axis; -1 where it is zero."""
    places = np.arange(-before, size + after)
    if boundary == "periodic":
        return places % size
    if boundary == "dirichlet":
        return np.where((places >= 0) & (places < size), places, -1)
    folded = places % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)


@dataclass(frozen=True)
class Grid:
    """Neumann: differences stop at the border. Periodic: they wrap. Dirichlet: Neumann on a frame of zeros.

    Axes count from the end, so the same code serves pictures, fields and volumes.
    """

    shape: Shape
    boundary: str = "neumann"
    spacing: tuple[float, ...] | None = None

    @property
    def axes(self) -> range:
        return range(-len(self.shape), 0)

    @property
    def wraps(self) -> bool:
        return self.boundary == "periodic"

    @property
    def frame(self) -> int:
        return int(self.boundary == "dirichlet")

    @cached_property
    def sites(self) -> Shape:
        return tuple(side + 2 * self.frame for side in self.shape)

    @property
    def transform(self) -> str:
        """The transform in which this grid's Laplacian is diagonal."""
        return {"neumann": "dct", "periodic": "fft", "dirichlet": "dst"}[self.boundary]

    def slope(self, axis: int) -> float:
        """What turns a difference into a derivative."""
        return 1.0 if self.spacing is None else 1 / self.spacing[axis]

    def embed(self, image: Array) -> Array:
        return np.pad(image, [(0, 0)] + [(1, 1)] * len(self.shape)) if self.frame else image

    def crop(self, on_sites: Array) -> Array:
        return on_sites[within([slice(1, -1)] * len(self.shape))] if self.frame else on_sites

    def step(self, x: Array, axis: int, kind: Step, out: Array | None = None) -> Array:
        """One difference of an array on the sites. `out` must be contiguous, and not `x`."""
        out = np.empty(x.shape, x.dtype) if out is None else out
        if x.shape[axis] == 1:
            out.fill(0)
            return out
        # One flat subtraction is much faster than a strided one. The ends are put right afterwards.
        stride = math.prod(x.shape[x.ndim + axis + 1 :])
        flat, result = x.reshape(-1), out.reshape(-1)
        early, late = flat[:-stride], flat[stride:]
        first, last = along(axis, 0), along(axis, -1)
        stored_late, transposed = kind
        target = result[stride:] if stored_late != transposed else result[:-stride]
        np.subtract(*((early, late) if transposed else (late, early)), out=target)
        if self.wraps:
            seam = x[last] - x[first] if transposed else x[first] - x[last]
            out[first if stored_late != transposed else last] = seam
        elif not transposed:
            out[first if stored_late else last] = 0
        else:
            out[first] = -x[along(axis, int(stored_late))]
            out[last] = x[along(axis, int(stored_late) - 2)]
        return out

    def step_matrix(self, axis: int, kind: Step) -> csr_array:
        """`step` as a matrix on row-major sites."""
        from scipy import sparse

        size = self.sites[axis]
        stored_late, transposed = kind
        line = source_indices(size, 1, 1, "periodic" if self.wraps else "neumann")
        pick = sparse.eye_array(size, format="csr")
        difference = pick - pick[line[:-2]] if stored_late else pick[line[2:]] - pick
        factors = [sparse.eye_array(side) for side in self.sites]
        factors[axis] = difference.T if transposed else difference
        return kron(factors)

    def embed_matrix(self) -> csr_array:
        from scipy import sparse

        return kron([sparse.eye_array(side + 2 * self.frame, side, k=-self.frame) for side in self.shape])


def kron(factors: list[csr_array]) -> csr_array:
    from scipy import sparse

    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors))
