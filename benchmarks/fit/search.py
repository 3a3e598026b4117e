"""Levenberg-Marquardt steps on the mean PSNR, over constants that live in named tuples."""

from __future__ import annotations

import math

import numpy as np

# These move by sums, and the others by factors.
SIGNED = ("keep", "tilt", "chroma_tilt", "decay", "chroma_decay")
# The TV pass after a filter: larger weights would gain little, and need many more iterations.
FIXED = ("steering",)
STEP = 0.2


def leaves(value, path=()):
    """Yield the paths of the numbers to fit, in nested named tuples."""
    for name, field in value._asdict().items():
        if hasattr(field, "_asdict") and name not in FIXED:
            yield from leaves(field, (*path, name))
        elif isinstance(field, float) and field:
            yield (*path, name)


def moved(value, path, step):
    field = getattr(value, path[0])
    if path[1:]:
        return value._replace(**{path[0]: moved(field, path[1:], step)})
    new = field + step / 2 if path[0] in SIGNED else field * math.exp(step)
    return value._replace(**{path[0]: float(f"{new:.3g}")})


def fit(places, cases, rounds):
    """Improve the constants at these (module, name) places. Each case gives its errors, and has a `weight`."""

    def errors(values):
        for (module, name), value in zip(places, values, strict=True):
            setattr(module, name, value)
        return [case() for case in cases]

    def psnr(errors):
        scores = [10 * np.log10(255**2 / np.mean(np.square(error))) for error in errors]
        return np.average(scores, weights=[case.weight for case in cases])

    def shifted(values, path, step):
        return [
            moved(value, path[1:], step) if index == path[0] else value for index, value in enumerate(values)
        ]

    best = [getattr(*place) for place in places]
    paths, least = (
        [path for index, value in enumerate(best) for path in leaves(value, (index,))],
        errors(best),
    )
    print(f"{len(cases)} cases, {len(paths)} constants: {psnr(least):.3f} dB", flush=True)
    for turn in range(rounds):
        scales = [
            np.float32(case.weight**0.5 / np.linalg.norm(e)) for case, e in zip(cases, least, strict=True)
        ]

        def joined(errors, scales=scales):
            return np.concatenate([error * scale for error, scale in zip(errors, scales, strict=True)])

        residual, step = joined(least), STEP * (-1) ** turn
        jacobian = np.array([(joined(errors(shifted(best, path, step))) - residual) / step for path in paths])
        normal, start = (jacobian @ jacobian.T).astype(float), best
        for damping, stretch in ((1e-2, 1), (1e-3, 1), (1e-3, 2.5)):
            damped = normal + np.diag(damping * normal.diagonal().mean() + 0.02 * normal.diagonal())
            trial = start
            for path, move in zip(paths, np.linalg.solve(damped, jacobian @ residual), strict=True):
                trial = shifted(trial, path, float(np.clip(-stretch * move, -0.7, 0.7)))
            if psnr(found := errors(trial)) > psnr(least):
                best, least = trial, found
        print(f"{psnr(least):.3f} dB", *best, sep="\n", flush=True)
    errors(best)
    return best
