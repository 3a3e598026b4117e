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

# Picked. `_PER_GRAIN` and `_PER_SEAM` come from trials on blurred photographs, compressed or with a camera's noise.
_WEIGHT_PER_SIGMA = 0.65  # the first guess for denoising
_CORRELATED = 1.45  # the factor on it for correlated noise
_SEARCH_RATIO = 1.35  # between the weights that SURE tries
_FEWEST_SAMPLES = 4000  # with fewer, SURE is less accurate than the first guess
_BEHIND_BLUR = 0.15  # the factor on the weight for impulses under a blur, which cannot reproduce them
_BAND_MARGIN = 1.15  # noise counts as coloured only above this times the white level
_HIDDEN = 2.0  # the factor on coloured noise in the blur's stopband, since the passband hides more
_PER_GRAIN = 2.0  # but at most this times the coloured noise of the flat blocks
_PER_SEAM, _SEAM_SIDE, _SEAM_WINDOWS = 0.5, 128, 6  # sigma over a JPEG's seam deviation, and the sample
_FAINTEST_NOISE = 1e-3  # of the range: no PSF is known better than that
# Picked for star fields: the least weight over sigma |psf|. With less, the sky comes out noisier than it went in.
_CALM_SKY = 0.2
# Picked on shaken photographs, so that the errors of an estimated PSF do not ring.
_PER_RADIUS, _SAFE_RADIUS = 3e-4, 5.0  # the least weight over the range, for each pixel beyond this radius
_BEHIND_ESTIMATE = 0.008  # the least noise that is assumed, over the range


def choose_weight(
    model: Model, image: LazyImage, noise: NoiseProfile, options: SolveOptions, solve: Solve
) -> float:
    """Choose lam for a model that has none. It is 0 if the known pixels need no change, but never with a PSF."""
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
    """Estimate a blurred image's noise: the white level, plus unexplained power in the blur's stopband.

    A wrong PSF leaves detail there too, so that addition is capped by the correlated noise of the flat blocks.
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
    """Convert the best Tikhonov weight to a TV weight, by a power law that was picked for steered TV."""
    sigma = max(sigma, _FAINTEST_NOISE * model.value_range)
    quadratic = measure_spectrum(image, model).quadratic_weight(sigma)
    assert isinstance(model.forward, Convolution)
    psf = model.forward.psf
    weight = sigma * max(0.415 * quadratic**0.357, _CALM_SKY * norm(psf))
    if not model.forward.estimated:
        return weight
    return max(weight, _PER_RADIUS * (rms_radius(psf) - _SAFE_RADIUS) * model.value_range)


def _for_impulses(model: Model, block: Block) -> float:
    """Choose the L1 weight, by an empirical rule with picked constants.

    It grows with their density, as they clump. It falls if they hit single channels, as those cost more variation.
    """
    sizes = impulse_heights(model, block)
    weight = (0.47 + 0.85 * np.count_nonzero(sizes) / max(sizes.size, 1)) * _weight_factor(model, block)
    if sizes.any():
        cost = np.linalg.norm(sizes if model.mix is None else model.mix @ sizes, axis=0).sum()
        weight *= float(np.abs(sizes).sum() / cost / math.sqrt(len(sizes))) ** 0.43
    return weight if model.forward.is_identity else _BEHIND_BLUR * weight
