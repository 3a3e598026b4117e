"""Adjusts the measured noise profile to the one at which the collaborative filter works best."""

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

_FAINTEST = 1e-6  # picked, of the range: gradients over a smaller level would overflow when squared
_FLAT_SHARES = (0.3, 0.7)  # picked: over these shares of flat blocks, a JPEG ceases to count as noisy
_PROJECTION, _FAINT_GRAIN, _FINE_STEP = 0.45, 0.03, 2.5  # picked: at most; of the range; levels
_RAYS = 0.33  # picked: the gain on the log variance of tomography's noise
_USUAL_STEP = 20.0  # picked: the quantisation step at which `parameters.JPEG` states its levels


def at_level(profile: NoiseProfile | None, lam: float, model: Model) -> NoiseProfile:
    """Scale the noise profile to the level lam. For counts, lam is the relative deviation at the top of the range."""
    if model.noise_row.counts:
        top = max(model.limits[1] if model.limits else 0.0, model.value_range)
        gain = max(lam, _FAINTEST) ** 2 * model.value_range
        levels = np.concatenate([[-3 * gain], np.geomspace(gain / 4, top + gain, 9)])[None]
        variances = gain * noise_model(model.noise).variance(np.maximum(levels, gain / 4))
        return NoiseProfile(lam, levels, variances * _for_heavy_tails(levels, variances), law="photon")
    return (profile or NoiseProfile(1.0)).at_sigma(max(lam, _FAINTEST * model.value_range))


def for_filter(measured: NoiseProfile, channels: int) -> NoiseProfile:
    """Raise the variance of correlated or skewed noise, since the shrinkage was fitted to white Gaussian noise."""
    own, profile, correlation = parameters.CORRELATED, measured, measured.correlation
    if measured.levels is not None and measured.variances is not None:
        # A camera smooths flat places most, so there the curve is steeper than in the rest of the image.
        shares = (measured.variances / measured.sigma**2) ** (own.curve_power**correlation)
        if measured.law in ("photon", "proportional"):
            shares *= _for_heavy_tails(measured.levels, measured.variances) ** (1 - correlation)
        profile = replace(profile, variances=shares * measured.sigma**2)
    if measured.spectrum is not None:
        gains = by_channel(own.gain if channels == 3 else own.grey_gain, own.chroma_gain, channels)
        # These gains suit noise that was measured in flat parts. Over texture it reads too high already.
        gains = (gains / measured.texture * np.exp(own.tilt * (FREQUENCY - 2))) ** correlation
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
    """Rate a JPEG's noise against its quantisation steps, from 0 (rounded away) to 1 (well above them)."""
    # In brightness, at the low frequencies that compression spares.
    share = 1.0 if measured.spectrum is None else measured.spectrum[0, :3, :3].ravel()[1:].mean()
    ratio = measured.sigma * np.sqrt(share / len(quantisation.steps)) / quantisation.coarseness()
    own = parameters.JPEG
    # Where many blocks are flat, the noise was rounded away, and what was measured in the others is detail.
    survives = np.interp(measured.left_out, _FLAT_SHARES, (1, 0))
    return float(survives * np.clip(np.log(ratio / own.first_noise + 1e-9) / own.noise_span, 0, 1))


def least_projection(measured: NoiseProfile, quantisation: Quantisation, model: Model) -> float:
    """Give the least projection onto the bins of an edited JPEG. If it was saved finely, its faint grain was wanted."""
    faint = 1 / (1 + (measured.sigma / (_FAINT_GRAIN * model.value_range)) ** 4)
    return _PROJECTION * faint * min(_FINE_STEP / quantisation.coarseness(), 1) ** 2


def with_artefacts(noise: NoiseProfile, quantisation: Quantisation, share: float) -> NoiseProfile:
    """Model a JPEG's artefacts as noise that grows with the quantisation steps, and add `share` of the noise."""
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
