"""Collaborative filtering of groups of similar patches, in NumPy and in C.

As in BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007), patches of 8 x 8 pixels that look alike are stacked, taken
through a DCT and a Haar transform, shrunk, and averaged back. Here colours are first turned to each group's
principal axes, and one smooth rule serves for both thresholding and Wiener filtering.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tvcli.kernels import compiled
from tvcli.kernels.threads import in_turns

Array = NDArray[Any]

SIDE, CELL = 8, 4  # of a patch, and the step between references
_BAND = 8  # rows of cells; bands that are not neighbours never add to the same pixel
_INDEX_MASK = 4095
_OUTSIDE = 1e12  # pads the guide, so that no patch that leaves the image is chosen
_LINE = np.arange(SIDE)
DCT = (np.cos(np.outer(_LINE, _LINE + 0.5) * np.pi / SIDE) / np.where(_LINE, 2, np.sqrt(8))[:, None]).astype(
    "f4"
)


class Grouping(NamedTuple):
    patches: int  # 8 or 16
    search: tuple[int, int, int]  # places along slices, rows (at most 23) and columns (8, 16 or 24)
    overlap: float  # added to the mean squared distance of a patch that lies wholly on the reference
    taper: float  # a patch is averaged back under the window exp(-taper r^2), with r = 1 at its edges
    stride: int = 1  # rows of cells from one row of references to the next. At 2 they abut, like bricks.


class Shrinkage(NamedTuple):
    """With the noisy coefficient y, the pilot's p and the noise's variance v:

    s = linear p^2 / v, times mean_gain in the group's mean patch
    t = s + square s^2;   result = (t y + keep p) / (1 + t)
    """

    linear: float
    square: float
    mean_gain: float
    keep: float


def filter_groups(
    noisy: Array,
    pilot: Array | None,
    guide: Array,
    spectrum: Array,
    grouping: Grouping,
    rules: Sequence[Shrinkage],
    phase: tuple[int, int] = (0, 0),
    native: bool = True,
    threads: int = 1,
    after_band: Callable[[float], None] = lambda share: None,
    field: Array | None = None,
) -> Array:
    """Filter an image. With no pilot, the noisy image is its own.

    Images are contiguous float32 of shape (1 or 3, slices, rows, columns), with rows and columns that are multiples
    of CELL and at least 3 of them. Patches are matched in `guide`, which has no channels. `spectrum` is each channel's
    variance at each frequency. References are
    every other patch of the lattice, as on a chessboard shifted by `phase`, and those on the border. `rules` are for
    the first principal axis and for the others. `field` multiplies the variance, for each reference of a plane.
    """
    padding = [(side // 2, (side - 1) // 2) for side in grouping.search]
    guide = np.pad(guide, padding, constant_values=_OUTSIDE)
    radii = np.square((_LINE - 3.5) / 3.5)
    window = np.exp(-grouping.taper * np.add.outer(radii, radii))
    field = np.ones([side // CELL - 1 for side in noisy.shape[2:]]) if field is None else field
    tables = [
        np.ascontiguousarray(x, np.float32)
        for x in (_penalties(grouping), spectrum, rules, window, DCT, field)
    ]
    sums = np.zeros((len(noisy) + 1, *noisy.shape[1:]), np.float32)
    module = compiled("_collaborative") if native else None
    filter_band: Callable[..., None] = module.filter if module else _filter_band
    numbers = noisy.shape, grouping.patches, grouping.search, grouping.stride, phase
    rows = noisy.shape[2] // CELL - 1
    bands = [(top, min(top + _BAND, rows)) for top in range(0, rows, _BAND)]

    def run(band: tuple[int, int]) -> None:
        filter_band((*numbers, band), noisy, pilot, guide, *tables, sums)
        after_band(1 / len(bands))

    in_turns(run, bands, threads)
    return np.divide(sums[:-1], sums[-1], out=sums[:-1])


def _penalties(grouping: Grouping) -> Array:
    """What is added to the distance of each place of the search. Overlapping patches share their noise."""
    slices, rows, columns = (np.arange(side) - side // 2 for side in grouping.search)
    shared = np.outer(np.maximum(SIDE - np.abs(rows), 0), np.maximum(SIDE - np.abs(columns), 0))
    penalties = 1e-3 + grouping.overlap * np.multiply.outer(slices == 0, shared)
    penalties[tuple(side // 2 for side in grouping.search)] = 0  # a reference leads its own group
    return penalties


def _filter_band(
    numbers: tuple[Any, ...],
    noisy: Array,
    pilot: Array | None,
    guide: Array,
    penalties: Array,
    spectrum: Array,
    rules: Array,
    window: Array,
    basis: Array,
    field: Array,
    sums: Array,
) -> None:
    """Filter the references whose top cells lie in the rows `first` to `end`. It takes what the C function takes."""
    (channels, layers, rows, columns), patches, search, stride, phase, (first, end) = numbers
    top, left = np.mgrid[first:end, : columns // CELL - 1]
    border = (top == 0) | (left == 0) | (top == rows // CELL - 2) | (left == columns // CELL - 2)
    across = _haar(patches), np.kron(basis, basis)
    for layer in range(layers):
        lines, between = np.divmod(top + phase[0], stride)
        used = border | ((between == 0) & ((layer + lines + left + phase[1]) % 2 == 0))
        keys = (_distances(guide, search, layer, first, end)[used] + penalties.ravel()).view(np.int32)
        keys = keys & ~_INDEX_MASK | np.arange(keys.shape[1], dtype=np.int32)
        nearest = np.sort(np.partition(keys, patches)[:, :patches]) & _INDEX_MASK
        z, y, x = (at - side // 2 for at, side in zip(np.unravel_index(nearest, search), search, strict=True))
        corners = (
            ((layer + z) * rows + CELL * top[used][:, None] + y) * columns + CELL * left[used][:, None] + x
        )
        places = corners[..., None] + np.add.outer(_LINE * columns, _LINE).ravel()
        groups = [
            across[0] @ image.reshape(channels, -1)[:, places].swapaxes(0, 1) @ across[1].T
            for image in ([noisy] if pilot is None else [noisy, pilot])
        ]
        shrunk, squares = _shrink_groups(
            groups[0], groups[-1], spectrum.reshape(channels, -1), field[first:end][used], rules
        )
        weights = window.ravel() / (channels + squares[:, None, None])
        estimates = (across[0].T @ shrunk @ across[1]).swapaxes(0, 1)
        for total, values in zip(sums, (*estimates, np.ones_like(estimates[0])), strict=True):
            np.add.at(total.reshape(-1), places.ravel(), (weights * values).ravel())


def _distances(guide: Array, search: tuple[int, int, int], layer: int, first: int, end: int) -> Array:
    """(rows, columns, places): from each reference to each place of its search."""
    shape = CELL * (end - first + 1), guide.shape[2] - search[2] + 1
    near = guide[layer : layer + search[0], CELL * first : CELL * first + shape[0] + search[1] - 1]
    shifted = sliding_window_view(near, (1, *shape))[:, :, :, 0]
    own, cells = shifted[tuple(side // 2 for side in search)], []
    for line in (line for plane in shifted for line in plane):
        squares = np.square(line - own)
        squares = np.add.reduce([squares[:, i::CELL] for i in range(CELL)])
        cells.append(np.add.reduce([squares[:, :, i::CELL] for i in range(CELL)]))
    sums = np.concatenate(cells)
    sums = sums[:, :, :-1] + sums[:, :, 1:]
    return np.moveaxis(sums[:, :-1] + sums[:, 1:], 0, -1)


def _haar(size: int) -> Array:
    if size == 1:
        return np.ones((1, 1), np.float32)
    halves = np.kron(_haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])
    return (np.vstack(halves) / np.sqrt(2)).astype(np.float32)


def _shrink_groups(y: Array, p: Array, spectrum: Array, field: Array, rules: Array) -> tuple[Array, Array]:
    """Groups are (groups, channels, patches, frequencies). Returns them shrunk, and each one's sum of h^2."""
    axes = _principal_axes(p) if len(spectrum) == 3 else np.ones((len(p), 1, 1), np.float32)
    y, p = ((axes @ x.reshape(*x.shape[:2], -1)).reshape(x.shape) for x in (y, p))
    precision = 1 / (np.square(axes) @ spectrum * field[:, None, None])[:, :, None]
    linear, square, mean_gain, keep = rules[[0, 1, 1][: len(spectrum)]].T[..., None, None]
    s = p * p * (linear * precision)
    s[:, :, :1] *= mean_gain
    np.minimum(s, 1e6, out=s)
    rest = 1 / (1 + s + square * s * s)
    result = y + rest * (keep * p - y)
    result[..., 0, 0] = y[..., 0, 0]  # the group's mean is not shrunk
    result = axes.swapaxes(1, 2) @ result.reshape(*y.shape[:2], -1)
    return result.reshape(y.shape), np.square(1 - rest).sum(axis=(1, 2, 3))


def _principal_axes(p: Array) -> Array:
    """As rows: three power iterations from brightness, then the rotation that diagonalises the other two."""
    samples = p.reshape(*p.shape[:2], -1)[..., 1:]
    scatter = (samples @ samples.swapaxes(1, 2)).astype(np.float64) + np.diag([1e-3, 0, 0])
    first = (scatter @ scatter @ scatter)[:, :1]
    first /= np.linalg.norm(first, axis=2, keepdims=True)
    # Householder's reflection completes the basis.
    others = np.eye(3)[1:] - first.swapaxes(1, 2)[:, 1:] * (first + np.eye(3)[0]) / (1 + first[..., :1])
    rest = others @ scatter @ others.swapaxes(1, 2)
    gap, tie = rest[:, :1, :1] - rest[:, 1:, 1:], 2 * rest[:, :1, 1:]
    tangent = np.where(gap < 0, -tie, tie) / (np.abs(gap) + np.hypot(gap, tie) + 1e-9)
    others = (others + tangent * others[:, ::-1] * [[1], [-1]]) / np.sqrt(1 + tangent**2)
    return np.concatenate([first, others], axis=1).astype(np.float32)
