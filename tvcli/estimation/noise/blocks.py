"""The DCTs of an image's 8 x 8 blocks, and the choice of the flattest, in which noise is measured."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvcli.core.arrays import Array, Mask, Shape, along
from tvcli.core.model import Block
from tvcli.kernels.collaborative import DCT, SIDE
from tvcli.records import record

FREQUENCY = np.hypot(*np.indices((SIDE, SIDE))).ravel()
BAND = np.digitize(FREQUENCY, [0.5, 1.5, 2.5, 3.7, 5.2, 7]) - 1  # picked: six rings, without DC
BAND_SIZES = np.bincount(BAND[1:])
BAND_MEANS = ((BAND[:, None] == np.arange(len(BAND_SIZES))) / BAND_SIZES).astype(np.float32)
# Splits the frequencies like a chessboard. Stationary noise in one half is independent of that in the other.
HALF = np.indices((SIDE, SIDE)).sum(axis=0).ravel() % 2
BASIS = np.kron(DCT, DCT)
_BY_HALF = np.hstack([BAND_MEANS * (half == HALF)[:, None] for half in (0, 1)])
# Picked, each for the reason beside it.
FEWEST_BLOCKS = 24  # for one measurement
_MOST_BLOCKS = 7500  # bounds the time
_STRIDES = (2, 3, 5, 7, 9)  # a multiple of 4 would lock onto a JPEG's block grid
_FLAT_RUN = 16  # this many equal pixels in a line mark a noiseless area
_LONE_PHOTONS = 0.03  # if this share of the lit samples is isolated, the image is of sparse photons
_ROUNDING = 5e-7  # of a block's mean: what float32 leaves in the DCT of a constant
_SHARPNESS = 4  # a block's weight falls with this power of its detail


@record
class Sample:
    """Windows of a frame, each of one plane or of the whole frame."""

    windows: Sequence[Block]
    corners: Sequence[tuple[int, int]]  # each one's first row and column
    extent: Shape  # the frame's rows and columns


@record
class Blocks:
    """Each array has an entry for each block, after any axis for channels."""

    coefficients: Array  # (channels, blocks, 64)
    places: Array  # (2, blocks): the row and the column, as shares of the frame
    surround: Array  # the coarse detail's energy in the eight blocks around
    clipped: Array  # the share of the samples in and around it that are at the image's limits
    overlap: float  # how many overlapping blocks are worth one independent block
    darkest: float  # the image's least sample

    def __len__(self) -> int:
        return len(self.surround)

    def __getitem__(self, chosen: Mask | Array) -> Blocks:
        by_block = (
            self.coefficients[:, chosen],
            self.places[:, chosen],
            self.surround[chosen],
            self.clipped[chosen],
        )
        return Blocks(*by_block, self.overlap, self.darkest)

    @property
    def means(self) -> Array:
        return self.coefficients[..., 0] / SIDE

    @cached_property
    def moments(self) -> Array:
        """Give each block's skew and kurtosis without its lowest frequencies, and the most skew that noise explains.

        That bound is the skew of speckle, which is twice that of photon noise.
        """
        pixels = self.coefficients.mean(axis=0) @ (BASIS * (BAND > 0)[:, None])
        deviations = np.sqrt(np.einsum("nk,nk->n", pixels, pixels) / SIDE**2 + 1e-30)
        pixels /= deviations[:, None]
        squares, light = (
            pixels * pixels,
            np.maximum(self.means.mean(axis=0) - self.darkest, deviations / SIDE),
        )
        return np.array(
            [
                *(np.einsum("nk,nk->n", squares, x) / SIDE**2 for x in (pixels, squares)),
                2 * deviations / light,
            ]
        )


def cut_blocks(sample: Sample, limits: tuple[float, float]) -> tuple[Blocks, Mask]:
    """Transform the blocks that are complete and not constant, and mark those near a noiseless area."""
    windows = sample.windows
    data = np.concatenate([w.data.reshape(len(w.data), -1, *w.shape[-2:]) for w in windows], axis=1)
    holes = [np.zeros(w.shape, bool) if w.missing is None else w.missing for w in windows]
    missing = np.concatenate([hole.reshape(-1, *hole.shape[-2:]) for hole in holes])
    stride = next((s for s in _STRIDES if missing.size <= _MOST_BLOCKS * s * s), _STRIDES[-1])
    apart = -(-SIDE // stride)
    patches = sliding_window_view(data.astype(np.float32), (1, 1, SIDE, SIDE))[:, :, ::stride, ::stride]
    coefficients = (patches.reshape(-1, SIDE * SIDE) @ BASIS.T).reshape(*patches.shape[:4], -1)
    whole = _block_means(missing, stride) == 0
    squares = np.square(coefficients).sum(axis=0)
    energy = squares @ BAND_MEANS[:, :3].sum(axis=1)
    surround = _around(energy * whole, apart) / np.maximum(_around(whole.astype(np.float32), apart), 1)
    runs = _in_flat_run(data, limits[0]) & ~missing
    flat = _block_means(runs, stride)
    clipped = _block_means(((data <= limits[0]) | (data >= limits[1])).mean(axis=0, dtype=np.float32), stride)
    used = whole & (squares[..., 1:].sum(axis=-1) > _ROUNDING**2 * squares[..., 0])
    plane, *at = np.nonzero(used)
    corners = np.repeat(sample.corners, len(missing) // len(windows), axis=0)[plane].T
    blocks = Blocks(
        coefficients[:, used],
        (corners + stride * np.array(at) + SIDE / 2) / np.array(sample.extent)[:, None],
        surround[used],
        (clipped + _around(clipped, apart))[used] / 9,
        max((5 / stride) ** 2, 1),
        limits[0],
    )
    near_flat = (flat + _around(flat, apart))[used] > 0
    if np.count_nonzero(~near_flat) < FEWEST_BLOCKS * blocks.overlap and (data[:, runs] <= limits[0]).all():
        # Small bodies on a ground that was masked or clipped to black: blocks that are wholly inside one will do.
        return blocks, flat[used] > 0
    return blocks, near_flat


def _block_means(x: Array, stride: int) -> Array:
    for axis in (-2, -1):
        count = x.shape[axis] - SIDE + 1
        x = np.add.reduce(
            [x[along(axis, slice(i, i + count, stride))] for i in range(SIDE)], dtype=np.float32
        )
    return x / SIDE**2


def _around(x: Array, apart: int) -> Array:
    """Sum the eight neighbours at this distance, in each plane."""
    padded, (rows, columns) = np.pad(x, [(0, 0), (apart, apart), (apart, apart)]), x.shape[1:]
    corners = [(i * apart, j * apart) for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    return np.add.reduce([padded[:, top : top + rows, left : left + columns] for top, left in corners])


def _in_flat_run(data: Array, least: float) -> Mask:
    """Mark runs of equal pixels, as in bars, borders and saturated areas."""
    flat = np.zeros(data.shape[1:], bool)
    for axis in (-2, -1):
        if data.shape[axis] >= _FLAT_RUN:
            run = (np.diff(data, axis=axis) == 0).all(axis=0)
            for step in (1, 2, 4, _FLAT_RUN - 9):
                run = run[along(axis, slice(step, None))] & run[along(axis, slice(-step))]
            for start in range(0, _FLAT_RUN, 3):  # marks this close together fall into every block
                flat[along(axis, slice(start, start + run.shape[axis]))] |= run
    # Dark runs between sparse photons are not noiseless. Isolated lit samples reveal that case.
    dark = data <= least
    alone = ~dark & np.logical_and.reduce(
        [np.roll(dark, step, axis) for step in (1, -1) for axis in (-2, -1)]
    )
    if np.count_nonzero(alone) > max(FEWEST_BLOCKS, _LONE_PHOTONS * np.count_nonzero(~dark)):
        flat &= ~dark.all(axis=0)
    return flat


def half_energies(coefficients: Array) -> Array:
    """Give each half's part of the mean square in each band, as (..., 2, bands)."""
    return (np.square(coefficients) @ _BY_HALF).reshape(*coefficients.shape[:-1], 2, -1)


def detail(energies: Array, surround: Array, spectrum: Array) -> Array:
    """Score each block's scene detail, as (blocks, 2): one score for each half of the frequencies.

    Each half is scored from the other, or selection would bias the noise low (after Ponomarenko and others, 2007).
    """
    own = energies[:, ::-1] @ (1 / spectrum).astype(np.float32)
    return (own + 1e-30) * np.sqrt(surround + 1e-3 * surround.mean() + 1e-30)[:, None]


def flat_weights(scores: Array, share: float, fewest: float) -> Array:
    """Weigh the flattest `share` of the blocks equally, and busier ones ever less. Each column sums to 1."""
    rank = int(min(max(share * len(scores), fewest), (len(scores) - 1) / 2))
    weights = np.minimum(np.partition(scores, rank, axis=0)[rank] / scores, 1) ** _SHARPNESS
    return weights / weights.sum(axis=0)
