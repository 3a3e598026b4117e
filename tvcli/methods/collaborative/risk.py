"""Checking the collaborative result against plain TV, by Stein's unbiased risk estimate (SURE).

Where the signal is faint, the filter finds matches in pure noise and draws them. With u its result and t that of
plain TV, the blend t + w (u - t) has the least expected error at

    w = (<u - t, f - t> - the covariance of u - t with the noise) / |u - t|^2

The covariance is measured by adding a little noise of the same kind (Ramani, Blu and Unser, 2008).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Shape, dot
from tvcli.core.model import Block, Model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.driver import SolveOptions
from tvcli.estimation.weight.sure import uniform
from tvcli.filters.clipping import rotated, unrotated
from tvcli.filters.collaborative import dct_responses
from tvcli.filters.gaussian import blur_whole
from tvcli.filters.whitening import Whitening
from tvcli.kernels.collaborative import SIDE
from tvcli.methods.tv import minimise_tv

# These were picked.
_WEIGHTS = (1.5, 0.8, 3.0)  # of plain TV, in deviations
_PROMISING = 0.12  # the first weight's share from which the others are tried
_NUDGE = 0.15  # the size of the Monte Carlo probe, in deviations
# Penalties on the result that keeps more noise. The first is for the filter, which draws noise as detail.
# The second is for plain TV, which keeps the outliers of skewed noise. SURE sees neither.
_CAUTION = (1.1, 3.0)
_SHARPENING_STEPS = 6
_PILOT_BLUR = 2.0  # pixels
_ACCURACY, _MOST_ITERATIONS = 0.03, 300  # of plain TV; the first in deviations
_TRUSTED = 0.8  # from this share up the blend gains next to nothing, and plain TV is not solved


class Blend(NamedTuple):
    share: float = 0.0  # of plain TV in the result
    weight: float = 0.0  # plain TV's, in deviations


NO_BLEND = Blend()


def _whitened(
    whitening: Whitening, samples: Array, model: Model, options: SolveOptions
) -> tuple[Array, Array]:
    """Whiten by the stabilising transform, linearised at a blurred copy. Also returns its slopes."""
    noisy, slopes = whitening.forward(samples)
    if not whitening.stabiliser.is_curved:
        return noisy, slopes
    return whitening.forward(samples, blur_whole(noisy, _PILOT_BLUR, model.grid(noisy.shape[1:]), options))


def plain_tv(
    model: Model, whitening: Whitening, samples: Array, weight: float, options: SolveOptions
) -> Array:
    """Whiten unrotated samples, denoise them by isotropic TV, and undo the whitening."""
    noisy, slopes = _whitened(whitening, samples, model, options)
    plain = Model(1.0, lam=weight * np.sqrt(len(samples)), boundary=model.boundary, spacing=model.spacing)
    own = options.trial(
        algorithm="pdhg", tol=_ACCURACY, max_iter=_MOST_ITERATIONS, multiscale=False, tuning={}
    )
    return whitening.restore(minimise_tv(plain, Block(noisy), own).image, noisy, samples, slopes)


def choose_blend(
    model: Model,
    profile: NoiseProfile,
    data: Array,
    field: Array,
    denoise: Callable[[Array], Array],
    options: SolveOptions,
) -> Blend:
    """Find the blend of least risk on a sample, in which `field` multiplies the noise's variance."""
    whitening = Whitening(profile, len(data), options)
    slopes = _whitened(whitening, unrotated(data, model), model, options)[1]
    probe = whitening.unmixed(_noise_like(whitening.spectrum, data.shape)) * np.sqrt(field) / slopes
    probe = rotated(probe, model)

    def results(method: Callable[[Array], Array]) -> tuple[Array, float]:
        """Give the method's residual, and its result's covariance with the noise."""
        result = method(data)
        return data - result, dot(probe, method(data + _NUDGE * probe) - result) / _NUDGE

    def by_tv(image: Array, weight: float) -> Array:
        result = plain_tv(model, whitening, unrotated(image, model), weight, options)
        return rotated(result, model)

    ours, our_covariance = results(denoise)
    gains = []
    for weight in _WEIGHTS:
        theirs, covariance = results(partial(by_tv, weight=weight))
        difference, excess = theirs - ours, our_covariance - covariance
        # Moving the share s towards plain TV lowers the risk by 2 s pull - s^2 size.
        pull = excess * _CAUTION[excess < 0] - dot(difference, ours)
        size = dot(difference, difference) + 1e-30
        share = min(max(pull / size, 0), 1)
        gains.append((2 * share * pull - share**2 * size, Blend(max(1 - (1 - share) / _TRUSTED, 0), weight)))
        if len(gains) == 1 and share < _PROMISING:
            break
    return max(gains)[1]


def _noise_like(spectrum: Array, shape: Shape) -> Array:
    """Draw fixed noise in which each channel's 8 x 8 DCT has these variances.

    A block's DCT blurs the power spectrum, so that is sharpened again by a few steps of Richardson-Lucy.
    """
    down, across = (dct_responses(2 * np.pi * np.fft.fftfreq(side)) for side in shape[-2:])
    power, measured = np.ones((len(spectrum), *shape[-2:])), np.arange(SIDE**2).reshape(SIDE, SIDE) > 0
    for _ in range(_SHARPENING_STEPS):
        power *= (
            down.T
            @ (measured * spectrum / (down @ power @ across.T))
            @ across
            / (down.T @ measured @ across + 1e-12)
        )
    power[:, 0, 0] = power[:, 1, 0]
    white = np.fft.fft2(np.where(uniform(shape) < 0.5, -1.0, 1.0))
    gains = np.sqrt(power).reshape(len(spectrum), *[1] * (len(shape) - 3), *shape[-2:])
    return np.fft.ifft2(white * gains).real.astype(np.float32)
