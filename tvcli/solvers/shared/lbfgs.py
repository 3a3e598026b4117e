"""Limited-memory BFGS with backtracking (Nocedal and Wright, "Numerical Optimization", Algorithms 7.4 and 3.1)."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from tvcli.core.arrays import Array

_PAIRS = 5
_ARMIJO = 1e-4
_BACKTRACK, _MOST_TRIALS = 0.3, 12


def lbfgs(
    evaluate: Callable[[Array], tuple[float, Array]], x: Array, step: float
) -> Iterator[tuple[Array, float, Array | None]]:
    """Yield the start and each iterate, with its value. `evaluate` gives a value and a fresh gradient.

    When the line search fails, the last iterate comes once more, with the step that was refused; until then that
    is None. The arrays are flat. `step` stands for the inverse Hessian until that has been measured.
    """
    from scipy.linalg.blas import get_blas_funcs

    axpy, dot = get_blas_funcs(("axpy", "dot"), (x,))
    pairs: deque[tuple[Array, Array, float]] = deque()  # a move, the gradient's change, and their product
    value, gradient = evaluate(x)
    while True:
        yield x, value, None
        move, shares = np.negative(gradient), []
        for s, y, curvature in reversed(pairs):
            shares.append(dot(s, move) / curvature)
            axpy(y, move, a=-shares[-1])
        move *= step
        for s, y, curvature in pairs:
            axpy(s, move, a=shares.pop() - dot(y, move) / curvature)
        if len(pairs) == _PAIRS:
            pairs.popleft()
        for _ in range(_MOST_TRIALS):
            trial = x + move
            new_value, new_gradient = evaluate(trial)
            if new_value < value + _ARMIJO * min(dot(gradient, move), 0):
                break
            move *= _BACKTRACK
        else:
            yield x, value, move / _BACKTRACK**_MOST_TRIALS
            return
        change = np.subtract(new_gradient, gradient, out=gradient)
        x, value, gradient = trial, new_value, new_gradient
        if (curvature := dot(move, change)) > 0:
            pairs.append((move, change, curvature))
            step = curvature / dot(change, change)
        else:
            pairs.clear()
            step *= 2
