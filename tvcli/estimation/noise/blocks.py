"""The DCTs of an image's 8 x 8 blocks, and the noise that is left in the flattest of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvcli.core.arrays import Array, Mask, along
from tvcli.core.model import Block
from tvcli.kernels.collaborative import DCT, SIDE
from tvcli.records import record

FREQUENCY = np.hypot(*np.indices((SIDE, SIDE))).ravel()
BAND = np.digitize(FREQUENCY, [0.5, 1.5, 2.5, 3.7, 5.2, 7]) - 1  # six rings; the mean is in none
BAND_SIZES = np.bincount(BAND[1:])
BASIS = np.kron(DCT, DCT)
_BAND_MEANS = ((BAND[:, None] == np.arange(len(BAND_SIZES))) / BAND_SIZES).astype(np.float32)
_MOST_BLOCKS = 12_000
_STRIDES = (2, 3, 5, 7)  # a multiple of 4 would meet a JPEG's blocks always in one way
_FLAT_RUN = 16  # equal pixels in a line, which noise does not leave
_LONE_PHOTONS = 0.03  # of the samples that are not dark
FEWEST_BLOCKS = 24
_FLATTEST = 0.01  # the quantile that is always kept
_PATCHINESS = 2.0
_NOT_FLAT = 3.0
_AS_FLAT = 0.4  # and blocks whose score is no further above it than noise alone would put them


@record
class Blocks:
    """Each array has an entry for each block, after any axis for channels."""

    coefficients: Array  # (channels, blocks, 64)
    surround: Array  # the energy of the eight blocks around
    clipped: Array  # the share of the samples in and around it that are at the image's limits
    overlap: float  # how many blocks carry as much news as one that stands apart

    def __len__(self) -> int:
        return len(self.surround)

    def __getitem__(self, chosen: Mask | Array) -> Blocks:
        return Blocks(self.coefficients[:, chosen], self.surround[chosen], self.clipped[chosen], self.overlap)

    @property
    def means(self) -> Array:
        return self.coefficients[..., 0] / SIDE


def cut_blocks(windows: Sequence[Block], limits: tuple[float, float]) -> tuple[Blocks, Mask]:
    """The blocks that are whole and not constant, and which of them lie near a bar, a border or a burnt-out part."""
    data = np.concatenate([w.data.reshape(len(w.data), -1, *w.shape[-2:]) for w in windows], axis=1)
    holes = [np.zeros(w.shape, bool) if w.missing is None else w.missing for w in windows]
    missing = np.concatenate([hole.reshape(-1, *hole.shape[-2:]) for hole in holes])
    stride = next((s for s in _STRIDES if missing.size <= _MOST_BLOCKS * s * s), _STRIDES[-1])
    apart = -(-SIDE // stride)
    patches = sliding_window_view(data.astype(np.float32), (1, 1, SIDE, SIDE))[:, :, ::stride, ::stride]
    coefficients = (patches.reshape(-1, SIDE * SIDE) @ BASIS.T).reshape(*patches.shape[:4], -1)
    whole = _block_means(missing, stride) == 0
    energy = np.square(coefficients[..., (BAND >= 0) & (BAND < 3)]).sum(axis=(0, -1))
    surround = _around(energy * whole, apart) / np.maximum(_around(whole.astype(np.float32), apart), 1)
    flat = _block_means(_in_flat_run(data, limits[0]) & ~missing, stride)
    clipped = _block_means(((data <= limits[0]) | (data >= limits[1])).mean(axis=0, dtype=np.float32), stride)
    used = whole & (_block_means(_varies(data), stride) > 0)
    blocks = Blocks(
        coefficients[:, used],
        surround[used],
        (clipped + _around(clipped, apart))[used] / 9,
        max((5 / stride) ** 2, 1),
    )
    return blocks, (flat + _around(flat, apart))[used] > 0


def _block_means(x: Array, stride: int) -> Array:
    for axis in (-2, -1):
        count = x.shape[axis] - SIDE + 1
        x = np.add.reduce(
            [x[along(axis, slice(i, i + count, stride))] for i in range(SIDE)], dtype=np.float32
        )
    return x / SIDE**2


def _around(x: Array, apart: int) -> Array:
    """The sum of the eight entries that lie this far away in each plane."""
    padded, (rows, columns) = np.pad(x, [(0, 0), (apart, apart), (apart, apart)]), x.shape[1:]
    corners = [(i * apart, j * apart) for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    return np.add.reduce([padded[:, top : top + rows, left : left + columns] for top, left in corners])


def _varies(data: Array) -> Mask:
    return (data != np.roll(data, 1, -1)).any(axis=0) | (data != np.roll(data, 1, -2)).any(axis=0)


def _in_flat_run(data: Array, least: float) -> Mask:
    flat = np.zeros(data.shape[1:], bool)
    for axis in (-2, -1):
        if data.shape[axis] >= _FLAT_RUN:
            run = (np.diff(data, axis=axis) == 0).all(axis=0)
            for step in (1, 2, 4, _FLAT_RUN - 9):
                run = run[along(axis, slice(step, None))] & run[along(axis, slice(-step))]
            for start in range(0, _FLAT_RUN, 3):  # marks this close together fall into every block
                flat[along(axis, slice(start, start + run.shape[axis]))] |= run
    # Sparse photons leave flat runs of darkness too, and are known by standing alone in it.
    dark = data <= least
    alone = ~dark & np.logical_and.reduce(
        [np.roll(dark, step, axis) for step in (1, -1) for axis in (-2, -1)]
    )
    if np.count_nonzero(alone) > max(FEWEST_BLOCKS, _LONE_PHOTONS * np.count_nonzero(~dark)):
        flat &= ~dark.all(axis=0)
    return flat


def band_energies(coefficients: Array) -> Array:
    return np.square(coefficients) @ _BAND_MEANS


def flattest(energies: Array, surround: Array, spectrum: Array, overlap: float) -> Mask:
    """(blocks, bands): the blocks in which to measure each band, given energies of that shape.

    A band has no say in its own choice, or the choice would favour calm noise (Ponomarenko and others, 2007).
    """
    rank = min(
        max(int(_FLATTEST * len(surround)), round(FEWEST_BLOCKS * math.sqrt(overlap))), len(surround) - 1
    )
    others = (energies / spectrum) @ (1 - np.eye(len(spectrum), dtype=np.float32))
    least = np.partition(others, rank, axis=0)[rank]
    if spectrum[2] > 1.6 * spectrum[-1]:  # processed noise comes in patches, and the calmest are not typical
        others = np.maximum(others, _PATCHINESS * least)
    scores = others * (surround + 1e-3 * surround.mean() + 1e-30)[:, None]
    scores[others > _NOT_FLAT * least] = np.inf  # however calm its surround
    return scores <= math.exp(_AS_FLAT) * np.partition(scores, rank, axis=0)[rank]


def flat_bands(
    energies: Array, surround: Array, overlap: float, spectrum: Array | None = None
) -> tuple[Array, Mask]:
    """Each channel's variance in each band, and the blocks that it was measured in. The first channel chooses them."""
    for _ in range(2 if spectrum is None else 1):
        spectrum = np.median(energies, axis=1) if spectrum is None else spectrum
        chosen = flattest(energies[0], surround, spectrum[0] + 1e-6 * spectrum[0].max() + 1e-30, overlap)
        spectrum = np.einsum("cnb,nb->cb", energies, chosen.astype(np.float32)) / chosen.sum(axis=0)
    assert spectrum is not None
    return spectrum, chosen


def moments(coefficients: Array) -> tuple[float, float]:
    """The size of the skew, and the kurtosis, of these blocks' pixels without their ramps."""
    detail = ((coefficients * (BAND > 0)) @ BASIS).astype(np.float64)
    detail /= math.sqrt(np.mean(detail * detail)) + 1e-30
    squares = detail * detail
    return abs(float(np.mean(squares * detail))), float(np.mean(squares * squares))
