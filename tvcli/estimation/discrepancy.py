"""The discrepancy principle: whether a residual can be met, and the weight that meets it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import dot, within
from tvcli.core.model import Block, LazyImage, Model
from tvcli.core.psf import wrapped
from tvcli.driver import Solution, Solve, SolveOptions
from tvcli.errors import InputError
from tvcli.estimation.sampling import central, hann
from tvcli.filters.pyramid import fill_smoothly
from tvcli.layout import Window
from tvcli.report import Certificate

_ERASED = 1e-3  # picked: a frequency that the blur weakens this much is taken to hold only noise
_SAMPLE_SIDE, _MOST_TRIALS = 512, 30  # picked, to bound the time
_TRIAL_SHARE = 0.2  # picked: of the progress bar, since a search takes about five trials


def check_reachable(model: Model, block: LazyImage) -> None:
    """Refuse a residual below what the picture holds at the frequencies that the blur erased."""
    # The bound holds only for an L2 residual.
    if model.psf is None or (model.residual and model.noise_row.robust):
        return
    from scipy import fft

    sample = block[central(block.shape, (max(_SAMPLE_SIDE, width) for width in model.psf.shape))]
    taper = hann(sample.shape)
    axes = tuple(range(1, sample.data.ndim))
    data = fill_smoothly(sample).data
    spectrum = fft.fftn((data - data.mean(axes, keepdims=True)) * taper, axes=axes, norm="ortho")
    erased = np.abs(fft.fftn(wrapped(model.psf, sample.shape))) < _ERASED
    least = math.sqrt(np.sum(np.abs(spectrum[:, erased]) ** 2) / (len(data) * np.sum(np.square(taper))))
    if not model.residual or least > model.residual:
        factor = f"over {least / model.residual:.3g} times as much" if model.residual else "a value above 0"
        raise InputError(
            f"--sigma is too small: no blurred picture comes that near the data; give {factor}, or no number"
        )


def residual_sums(model: Model, block: Block, solution: Solution, kept: Window = ()) -> tuple[float, int]:
    """Sum the squared residuals over the observed samples of a window, and count those samples."""
    blur = model.operator(block.shape)
    prediction = blur.apply(solution.unknowns[0]) if blur and solution.unknowns else solution.image
    residual = block.data[within(kept)] - prediction[within(kept)]
    if block.missing is None:
        return dot(residual, residual), residual.size
    residual[:, block.missing[kept]] = 0
    return dot(residual, residual), len(residual) * int(np.count_nonzero(~block.missing[kept]))


def search_weight(
    residual_at: Callable[[float], float], wanted: float, lam: float, accuracy: float, slope: float = 0.4
) -> float:
    """Search for a weight whose residual is within `accuracy` of `wanted`. Returns the last one tried.

    The residual grows with the weight, never faster than in proportion. Secant steps on the logarithms
    are kept inside the bracket found so far.
    """
    low, high = 0.0, math.inf
    previous: tuple[float, float] | None = None
    for trial in range(_MOST_TRIALS):
        residual = max(residual_at(lam), 1e-12 * wanted)
        low, high = (lam, high) if residual < wanted else (low, lam)
        if abs(residual - wanted) <= accuracy or high <= 1.0001 * low or trial == _MOST_TRIALS - 1:
            break
        if previous is not None:
            slope = min(max(math.log(residual / previous[1]) / math.log(lam / previous[0]), 0.01), 1.0)
        previous = lam, residual
        lam *= math.exp(min(max(math.log(wanted / residual) / slope, -2.0), 2.0))
        if not low < lam < high:
            lam = math.sqrt(low * high)
    return lam


def first_weight(model: Model) -> float:
    """Guess the weight that meets the model's constraint."""
    return (model.residual or 0.0) * (1.0 if model.forward.is_identity else 0.1)


def error_gain(model: Model) -> float:
    """Give the expected change of the image for a unit change of the residual."""
    return 4 if model.forward.is_identity else 40


def solve_by_discrepancy(model: Model, block: Block, options: SolveOptions, solve: Solve) -> Solution:
    """Solve the constrained problem by a search over penalised ones. If a limit ends it, return the nearest."""
    assert model.residual
    wanted, target = model.residual, options.tol * model.value_range
    nearest: list[Solution] = []
    spent = 0

    def residual_at(lam: float) -> float:
        nonlocal spent
        penalised = replace(model, lam=lam, residual=None)
        solution = solve(
            penalised,
            block,
            replace(options.part(_TRIAL_SHARE), tol=options.tol / 2, max_iter=options.max_iter - spent),
        )
        spent += solution.iterations
        squares, observed = residual_sums(penalised, block, solution)
        residual = math.sqrt(squares) / math.sqrt(observed)
        distance = solution.certificate.value + error_gain(model) * abs(residual - wanted)
        if not nearest or distance < nearest[0].certificate.value:
            nearest[:] = [replace(solution, certificate=Certificate("residual", distance))]
        # With the budget gone, claim a match so that the search ends.
        ended = not solution.converged or spent >= options.max_iter or nearest[0].certificate.value <= target
        return wanted if ended else residual

    search_weight(residual_at, wanted, first_weight(model), target / (2 * error_gain(model)))
    solution = nearest[0]
    return replace(
        solution,
        converged=solution.certificate.value <= target,
        iterations=spent,
        energy=None,  # each trial's is that of a penalised problem
    )
