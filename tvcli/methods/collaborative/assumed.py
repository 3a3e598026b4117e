"""From the noise as it was measured to the noise that the filter is told of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Model
from tvcli.core.noise_models import noise_model
from tvcli.core.noise_profile import NoiseProfile
from tvcli.filters.collaborative import FREQUENCY
from tvcli.layout import Quantisation
from tvcli.methods.collaborative import parameters
from tvcli.methods.collaborative.denoising import by_channel

_FAINTEST = 1e-6  # of the range: gradients over a smaller level would overflow when squared
_FLAT_SHARES = (0.3, 0.7)  # picked
_HOLD, _FAINT_GRAIN, _FINE_STEP = 0.45, 0.03, 2.5  # picked: the most; of the range; levels
_RAYS = 0.33  # picked
_USUAL_STEP = 20.0  # at which `parameters.JPEG` states its levels


def at_level(profile: NoiseProfile | None, lam: float, model: Model) -> NoiseProfile:
    """Give the noise that lam stands for. For counts, lam is the deviation over the value at the top of the range."""
    if model.noise_row.counts:
        top = max(model.limits[1] if model.limits else 0.0, model.value_range)
        gain = max(lam, _FAINTEST) ** 2 * model.value_range
        levels = np.concatenate([[-3 * gain], np.geomspace(gain / 4, top + gain, 9)])[None]
        variances = gain * noise_model(model.noise).variance(np.maximum(levels, gain / 4))
        return NoiseProfile(lam, levels, variances * _for_heavy_tails(levels, variances), law="photon")
    return (profile or NoiseProfile(1.0)).at_sigma(max(lam, _FAINTEST * model.value_range))


def for_filter(measured: NoiseProfile, channels: int) -> NoiseProfile:
    """Allow for what the filter's rules, which suit white Gaussian noise, would leave of other kinds."""
    own, profile, correlation = parameters.CORRELATED, measured, measured.correlation
    if measured.levels is not None and measured.variances is not None:
        # A camera smooths flat places most, so there the curve is steeper than in the rest of the image.
        shares = (measured.variances / measured.sigma**2) ** (own.curve_power**correlation)
        if measured.law in ("photon", "proportional"):
            shares *= _for_heavy_tails(measured.levels, measured.variances) ** (1 - correlation)
        profile = replace(profile, variances=shares * measured.sigma**2)
    if measured.spectrum is not None:
        gains = by_channel(own.gain if channels == 3 else own.grey_gain, own.chroma_gain, channels)
        gains = (gains * np.exp(own.tilt * (FREQUENCY - 2))) ** correlation
        # Patches along a streak share its noise, so their group does not average it away.
        first = measured.spectrum[0]
        streaks = min(np.log(first / first.T).std(), 1)
        gains *= np.exp(own.streak_gain * streaks)
        # Tomography's noise has a hump at middle frequencies. As far as its level varies, it also gathers in rays
        # that a smooth level misses.
        varies = sum(np.log(x.max() / x.min()) for x in (measured.variances, measured.field) if x is not None)
        hump = first[(FREQUENCY > 2.5) & (FREQUENCY < 6)].mean() / first[FREQUENCY > 7].mean()
        rays = min(varies**2, 1) * (1 - correlation) * (streaks + np.log(np.clip(hump, 1, 2)))
        gains *= np.exp(_RAYS * rays)
        profile = replace(profile, spectrum=measured.spectrum * gains + 1e-6)
    return profile


def _for_heavy_tails(levels: Array, variances: Array) -> Array:
    """Weigh skewed noise more. The faster the deviation grows with the value, the more skewed it is."""
    slopes = np.diff(np.sqrt(variances)) / np.diff(levels)
    return 1 + parameters.CORRELATED.tail_gain * np.pad(slopes, [(0, 0), (0, 1)], "edge").clip(0, 0.5)


def noisiness(measured: NoiseProfile, quantisation: Quantisation) -> float:
    """Tell how far a JPEG's noise stands above its steps: from 0, if it was rounded away, to 1."""
    # In brightness, at the low frequencies that compression spares.
    share = 1.0 if measured.spectrum is None else measured.spectrum[0, :3, :3].ravel()[1:].mean()
    ratio = measured.sigma * np.sqrt(share / len(quantisation.steps)) / quantisation.coarseness()
    own = parameters.JPEG
    # Where many blocks are flat, the noise was rounded away, and what was measured in the others is detail.
    survives = np.interp(measured.left_out, _FLAT_SHARES, (1, 0))
    return float(survives * np.clip(np.log(ratio / own.first_noise + 1e-9) / own.noise_span, 0, 1))


def hold(measured: NoiseProfile, quantisation: Quantisation, model: Model) -> float:
    """Tell how far the bins hold a JPEG that no camera wrote. If it was saved finely, faint grain was worth keeping."""
    faint = 1 / (1 + (measured.sigma / (_FAINT_GRAIN * model.value_range)) ** 4)
    return _HOLD * faint * min(_FINE_STEP / quantisation.coarseness(), 1) ** 2


def with_artefacts(noise: NoiseProfile, quantisation: Quantisation, share: float) -> NoiseProfile:
    """Add a JPEG's artefacts, as noise whose level follows the steps, to this share of the noise."""
    own, channels = parameters.JPEG, len(quantisation.steps)
    # Coarser steps zero more coefficients, so the level grows more slowly than they do.
    steps = np.array([quantisation.coarseness(c) / _USUAL_STEP for c in range(channels)])[:, None, None]
    levels = by_channel(own.level, own.chroma_level, channels) * steps**own.power
    decays = by_channel(
        own.decay, own.chroma_decay if max(quantisation.subsampling) > 1 else own.decay, channels
    )
    artefacts = channels * levels**2 * np.exp(-decays * (FREQUENCY - 2)) * own.beside_noise**share
    variances = share * noise.sigma**2 * (1.0 if noise.spectrum is None else noise.spectrum)
    total = artefacts + variances
    # The curve and the field are those of the noise alone, at the frequencies that matter most.
    part = float(np.broadcast_to(variances, total.shape)[0, :4, :4].sum() / total[0, :4, :4].sum())
    sigma = float(np.sqrt(total[0].mean() / channels))
    curves = None
    if share and noise.variances is not None:
        curves = (1 - part + part * noise.variances / noise.sigma**2) * sigma**2
    return replace(
        noise,
        sigma=sigma,
        levels=None if curves is None else noise.levels,
        variances=curves,
        spectrum=total / sigma**2,
        field=None if noise.field is None or not share else 1 - part + part * noise.field,
        correlation=part * noise.correlation,
        law=noise.law if part > 0.5 else "jpeg",
    )
