"""Choosing the weight when no number is given."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import norm
from tvcli.core.forward.convolution import Convolution
from tvcli.core.model import Block, LazyImage, Model, known_samples
from tvcli.core.noise_models import noise_model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.core.psf import rms_radius
from tvcli.driver import Solve, SolveOptions
from tvcli.estimation.noise import Allowed
from tvcli.estimation.noise.blocking import seam_deviation
from tvcli.estimation.sampling import mosaic, sample
from tvcli.estimation.weight.gcv import measure_spectrum
from tvcli.estimation.weight.sure import minimise_sure
from tvcli.filters.outliers import impulse_heights

_BEHIND_BLUR = 0.15  # no blurred picture can follow an impulse, so a far smaller weight rejects it
_WEIGHT_PER_SIGMA = 0.65
_CORRELATED = 1.45  # correlated noise takes this much more than white noise of the same deviation
# Picked by eye on shaken photographs: with less weight, the errors of a wide estimated PSF ring.
_PER_RADIUS, _SAFE_RADIUS = 3e-4, 5.0  # of the range, and pixels
_SEARCH_RATIO = 1.35
_BAND_MARGIN = 1.15
_HIDDEN = 2.0  # noise that shows where a blur leaves nothing else is stronger still where the scene hides it
# These were picked on the training photographs, blurred and then compressed or given a camera's noise.
_PER_GRAIN = 2.0
_PER_SEAM, _SEAM_SIDE, _SEAM_WINDOWS = 0.5, 128, 6
# Bright stars call for a weight at which the sky comes out noisier than it went in. At this one it does not.
_CALM_SKY = 0.2
_BEHIND_ESTIMATE = (
    0.008  # picked by eye: of the range. With less noise assumed, a free-form PSF's errors ring.
)
_FEWEST_SAMPLES = 4000  # below it, SURE is less sure than the rule
_FAINTEST_NOISE = 1e-3  # of the range: no PSF is known better than that


def choose_weight(
    model: Model, image: LazyImage, noise: NoiseProfile, options: SolveOptions, solve: Solve
) -> float:
    """The lam for `model`, which has none yet. 0 leaves the known pixels alone, and is not allowed with a PSF."""
    block = mosaic(image)
    if model.noise_row.robust:
        return _for_impulses(model, block)
    seen = known_samples(block)
    sigma, unit = noise.sigma, 1.0
    if model.noise_row.counts:
        mean = float(seen.mean(dtype=np.float64)) if seen.size else 0.0
        unit = noise_model(model.noise).variance(max(mean, _FAINTEST_NOISE * model.value_range))
        sigma = math.sqrt(model.gain * unit)
    if model.psf is not None:
        return _weight_factor(model, block) * _for_deblurring(model, image, sigma) / unit
    guess = _WEIGHT_PER_SIGMA * _weight_factor(model, block) * sigma / unit
    if noise.spectrum is not None and noise.correlated:
        # SURE needs white noise. Brightness is the channel that is smoothed least, so it sets the pace.
        return guess * _CORRELATED * math.sqrt((1 + noise.spectrum[0].mean()) / 2)
    if not guess or seen.size < _FEWEST_SAMPLES:
        return guess
    return minimise_sure(model, block, sigma, guess, _SEARCH_RATIO, options, solve)


def noise_behind_blur(
    model: Model, image: LazyImage, measure: Callable[[Allowed], NoiseProfile]
) -> NoiseProfile:
    """A blur gives any image the look of grain, but power at the frequencies that it erased can only be noise.

    A wrong PSF leaves detail there too, so no more is counted than the grain of the image's flat parts allows.
    """
    white, erased = measure("white").sigma, measure_spectrum(image, model).unexplained()
    hidden = _HIDDEN * max(erased - _BAND_MARGIN * white, 0.0)
    if hidden:
        hidden = min(hidden, _PER_GRAIN * max(measure("constant").sigma - _BAND_MARGIN * white, 0.0))
    sides = (1, _SEAM_SIDE, _SEAM_SIDE)[-len(image.shape) :]
    seams = _PER_SEAM * seam_deviation(sample(image, sides, _SEAM_WINDOWS))
    estimated = isinstance(model.forward, Convolution) and model.forward.estimated
    others = max(white + hidden, estimated * _BEHIND_ESTIMATE * model.value_range)
    # Only a JPEG's artefacts are reported as correlated, as far as they outweigh the rest.
    return NoiseProfile(max(others, seams), correlation=1 - (others / seams) ** 2 if seams > others else 0.0)


def _weight_factor(model: Model, block: Block) -> float:
    """Scale lam for the regulariser, the channels and the voxel spacing."""
    channels, impulses = len(block.data), model.noise_row.robust
    even = model.mix is None or impulses
    spread = channels if even else channels**2 / float(np.square(np.asarray(model.mix)).sum())
    slopes = sum(model.grid(block.shape).slope(axis) ** 2 for axis in range(len(block.shape)))
    return model.regulariser.relative_weight[impulses] * math.sqrt(spread * 2 / slopes)


def _for_deblurring(model: Model, image: LazyImage, sigma: float) -> float:
    """From the quadratic problem's best weight to TV's, by a power law fitted with `parameters.DEBLURRING`."""
    sigma = max(sigma, _FAINTEST_NOISE * model.value_range)
    quadratic = measure_spectrum(image, model).quadratic_weight(sigma)
    assert isinstance(model.forward, Convolution)
    psf = model.forward.psf
    weight = sigma * max(0.415 * quadratic**0.357, _CALM_SKY * norm(psf))
    if not model.forward.estimated:
        return weight
    return max(weight, _PER_RADIUS * (rms_radius(psf) - _SAFE_RADIUS) * model.value_range)


def _for_impulses(model: Model, block: Block) -> float:
    """Denser impulses form larger clumps. Those that strike single channels cost more, and so go sooner."""
    sizes = impulse_heights(model, block)
    weight = (0.47 + 0.85 * np.count_nonzero(sizes) / max(sizes.size, 1)) * _weight_factor(model, block)
    if sizes.any():
        cost = np.linalg.norm(sizes if model.mix is None else model.mix @ sizes, axis=0).sum()
        weight *= float(np.abs(sizes).sum() / cost / math.sqrt(len(sizes))) ** 0.43
    return weight if model.forward.is_identity else _BEHIND_BLUR * weight
