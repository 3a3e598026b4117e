"""Joining copied patches in the gradient domain, so that no seam shows (Pérez, Gangnet and Blake, 2003)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from tvcli.core.arrays import Array, Mask
from tvcli.methods.exemplar.matching import RADIUS, Matches

# These were picked.
_OFF_CENTRE_COST = 0.1  # the share that a patch's cost rises by, for each squared pixel from its centre
_TOL = 1e-4  # the rms error that is left, in units of the image's range


def blend(
    matches: Matches, smooth: Array, seen: Mask, reach: float, check_cancelled: Callable[[], None]
) -> Array:
    """Solve the screened Poisson equation for the holes' pixels, and return them as (channels, pixels).

    They minimise |Du - g|^2 + |u - smooth|^2 / reach^2, where g holds the gradients of the matched patches.
    """
    holes, count = matches.holes, len(matches.holes)
    pixels = np.ascontiguousarray(matches.pixels[:, : len(smooth)])
    numbers = np.full(len(pixels), -1)
    numbers[holes] = np.arange(count)
    joined = np.pad(seen, RADIUS).ravel() | (numbers >= 0)
    shifts = np.zeros(len(pixels), np.intp)
    shifts[matches.targets] = matches.best_shifts(matches.targets, _OFF_CENTRE_COST)

    pull = reach**-2
    start = np.pad(smooth, [(0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)]).reshape(len(smooth), -1)[:, holes]
    right, diagonal, links = pull * start.T.astype(float), np.full(count, pull), []
    for step in (-matches.width, -1, 1, matches.width):
        rows = np.flatnonzero(joined[holes + step])
        here, there = holes[rows], holes[rows] + step
        for shift in (shifts[here], shifts[there]):  # across a seam, the mean of the two patches' gradients
            right[rows] += (pixels[here + shift] - pixels[there + shift]) / 2
        known = numbers[there] < 0
        right[rows[known]] += pixels[there[known]]
        diagonal[rows] += 1
        links.append(np.stack([rows[~known], numbers[there[~known]]]))
    pairs = np.hstack(links)
    matrix = sparse.diags(diagonal, format="csr") - sparse.csr_matrix(
        (np.ones(pairs.shape[1]), tuple(pairs)), (count, count)
    )
    return np.stack(
        [
            _conjugate_gradients(matrix, right[:, channel], guess, _TOL * pull, check_cancelled)
            for channel, guess in enumerate(start)
        ]
    )


def _conjugate_gradients(
    matrix: sparse.csr_matrix, right: Array, guess: Array, tol: float, check_cancelled: Callable[[], None]
) -> Array:
    """Solve until the rms residual is `tol`. The sums avoid BLAS, whose rounding depends on its threads."""
    solution = guess.astype(float)
    residual = right - matrix @ solution
    direction, size = residual.copy(), np.einsum("i,i", residual, residual)
    while size > len(right) * tol**2:
        check_cancelled()
        image = matrix @ direction
        step = size / np.einsum("i,i", direction, image)
        solution += step * direction
        residual -= step * image
        size, previous = np.einsum("i,i", residual, residual), size
        direction *= size / previous
        direction += residual
    return solution
