"""Steered TV at only those sites of a plane that a missing pixel can change, so that its cost follows the holes.

The picture is then one row: the missing pixels first, and after them the known ones that those sites read.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import field

import numpy as np

from tvcli.core.arrays import Array, Mask, pieces
from tvcli.core.grid import Grid, source_indices
from tvcli.core.operators import mix_channels
from tvcli.core.problem import Term
from tvcli.core.regularisers.steered import LocalNorm, SteeredGradient, SteeredHessian
from tvcli.records import record

# The weights of a site's 3x3 pixels, row by row: in the gradient, and in the Hessian's stored entries.
_FIRST = np.array([[0, 0, 0, 0, -1, 0, 0, 1, 0], [0, 0, 0, 0, -1, 1, 0, 0, 0]])
_SECOND = np.array(
    [[0, 1, 0, 0, -2, 0, 0, 1, 0], [0, 0, 0, 1, -2, 1, 0, 0, 0], [0.25, 0, -0.25, 0, 0, 0, -0.25, 0, 0.25]]
)
CENTRE = 4
_BAND_SITES = 20_000  # picked: fewer are not worth a thread


@record
class SiteList:
    """`sites` and `pixels` are flat indices into the plane. The first `holes` of the pixels are missing."""

    sites: Array
    pixels: Array
    holes: int
    around: Array  # (sites, 9): where each site's 3x3 pixels stand in `pixels`
    bands: list[tuple[int, int]]  # ranges of sites. Even ones share no pixel, and nor do odd ones.

    @property
    def grid(self) -> Grid:
        return Grid((1, len(self.pixels)))

    def differences(self, stencils: Array, x: Array, mix: Array | None) -> Array:
        """Apply the stencils at each site. Returns (stencils, channels, sites)."""
        x = (x if mix is None else mix_channels(mix, x))[:, 0]
        used = np.flatnonzero(stencils.any(axis=0))
        result = np.empty((len(stencils), len(x), len(self.sites)), x.dtype)
        for piece in pieces(len(self.sites)):
            near = x.take(self.around[piece].T[used], axis=1)
            near -= near[:, used == CENTRE]  # or rounding would leave slopes where it is flat
            result[..., piece] = (stencils[:, used].astype(x.dtype) @ near).swapaxes(0, 1)
        return result

    def transposed(self, stencils: Array, y: Array, mix: Array | None) -> Array:
        shares = np.moveaxis(y, 0, -1) @ stencils
        sums = [np.bincount(self.around.ravel(), each.ravel(), len(self.pixels)) for each in shares]
        x = np.array(sums, y.dtype)[:, None]
        return x if mix is None else mix_channels(mix.T, x)


def list_sites(missing: Mask, boundary: str) -> SiteList:
    """List the sites whose stencils touch a missing pixel. The boundary is neumann or periodic."""
    rows, columns = (source_indices(side, 1, 1, boundary) for side in missing.shape)
    rows, steps = rows * missing.shape[1], np.arange(3)[:, None]

    def around(places: Array) -> Array:
        row, column = np.divmod(places, missing.shape[1])
        return (rows[row + steps][:, None] + columns[column + steps]).reshape(9, -1)

    holes, reached = np.flatnonzero(missing), np.zeros(missing.size, bool)
    reached[around(holes)] = True
    sites = np.flatnonzero(reached)
    reached[read := around(sites)] = True
    reached[holes] = False
    pixels = np.concatenate([holes, np.flatnonzero(reached)])
    numbers = np.empty(missing.size, np.int32)
    numbers[pixels] = np.arange(len(pixels))
    # Bands are two rows high at least, and even in number, since a periodic plane joins the last to the first.
    count = 2 * min(len(sites) // (2 * _BAND_SITES), len(missing) // 4) or 1
    tops = [missing.shape[1] * (len(missing) * band // count) for band in range(count + 1)]
    bands = list(itertools.pairwise(np.searchsorted(sites, tops).tolist()))
    return SiteList(sites, pixels, len(holes), np.ascontiguousarray(numbers[read].T), bands)


@record
class ListedGradient(SteeredGradient):
    listed: SiteList = field(kw_only=True)

    def apply(self, x: Array, out: Array | None = None) -> Array:
        return self._steer(self.listed.differences(_FIRST, x, self.mix), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.listed.transposed(_FIRST, self._steer(y, None), self.mix)


@record
class ListedHessian(SteeredHessian):
    listed: SiteList = field(kw_only=True)

    def apply(self, x: Array, out: Array | None = None) -> Array:
        out = self._steer(list(self.listed.differences(_SECOND, x, self.mix)), out)
        out[2] *= math.sqrt(2)
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        steered = self._steer([y[0], y[1], y[2] / math.sqrt(2)], None)
        steered[2] *= 2
        return self.listed.transposed(_SECOND, steered, self.mix)


def listed_terms(
    listed: SiteList, mix: Array | None, matrices: Array, radii: Array, huber: float
) -> tuple[Term, ...]:
    """As `steered_terms`, with the matrices and radii of the listed sites."""
    operators = [kind(listed.grid, matrices, mix, listed=listed) for kind in (ListedGradient, ListedHessian)]
    return tuple(Term(LocalNorm(huber=huber, radii=r), {0: a}) for r, a in zip(radii, operators, strict=True))
