"""Measuring an image's noise, in the flattest blocks of a bounded sample.

The variance is a product: of a curve over brightness, a smooth field over the frame, and a spectrum. Each is measured
with the others divided out, twice in turn.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import OPPONENT_BASIS, Block, LazyImage, known_samples
from tvcli.core.noise_profile import NoiseProfile, field_at
from tvcli.core.operators import mix_channels
from tvcli.estimation.noise.blocks import (
    BAND,
    BAND_MEANS,
    FEWEST_BLOCKS,
    SIDE,
    Blocks,
    Sample,
    cut_blocks,
    half_energies,
)
from tvcli.estimation.noise.level import Curve, fit_curve, fit_field
from tvcli.estimation.noise.spectrum import Floor, Hints, measure_floor
from tvcli.estimation.sampling import spread

# Picked. The sample's size bounds the time.
_WINDOW_SIDE, _SAMPLED_PIXELS, _MOST_WINDOWS = 72, 430_000, 200
_HARDLY_CLIPPED = 0.02  # a block with at most this share of clipped samples counts as unclipped
_FEWEST_DIFFERENCES = 12  # for their median to be used
_CONTRAST = 5.0  # the range is capped at this many times the spread of the blocks' means
_UNSURE = 2.0  # warn when the flattest blocks hold this many times the variance that was taken for noise
_NYQUIST = [SIDE - 1, SIDE * (SIDE - 1), SIDE * SIDE - 1]  # derived: the DCT's three far corners

# What the noise may depend on besides the channel: everything, frequency, brightness, or nothing.
Allowed = Literal["any", "constant", "curved", "white"]
DETAIL = "its fine detail could be grain or texture, so only part of it was taken for noise"
NOISIER = "a much rougher part was taken for texture, so denoise that part on its own if it is noisy"
MOSAIC = "it looks like a colour mosaic, whose noise is best removed after demosaicing"


class Measurement(NamedTuple):
    """The raw measurements, before fine detail is split into noise and texture."""

    profile: NoiseProfile  # the curve and the field, with their mean as sigma; no spectrum yet
    floor: Floor | None = None  # relative to that variance

    def as_allowed(self, allowed: Allowed, known: Hints) -> NoiseProfile:
        """Split the fine detail and return the noise profile. Unless a spectrum is allowed, keep only white noise."""
        profile, floor = self
        if floor is None:
            return profile
        hints = known if allowed in ("any", "constant") else None
        bands = floor.white + 0 * floor.bands[0] if hints is None else floor.noise(hints)
        variances = bands[:, BAND] if hints is None else floor.spectrum(bands)
        level, counted = float(variances.mean()), float(bands[0, 2:].sum() / floor.bands[0, 0, 2:].sum())
        shape = (variances / level).reshape(-1, SIDE, SIDE)
        tilts = np.abs(np.log(bands[:, 1:3].mean(axis=1) / bands[:, 4:].mean(axis=1)))
        doubt = NOISIER if floor.has_noisier_part(float(variances[0].mean())) else None
        doubt = DETAIL if _UNSURE * counted < 1 else doubt
        profile = _flattened(profile, min(_UNSURE * counted, 1)) if hints else profile
        return replace(
            profile.at_sigma(profile.sigma * math.sqrt(level)),
            spectrum=shape if shape.max() > 1.25 * shape.min() else None,
            correlation=float(np.clip(tilts[[0, -1]] - 0.3, 0, 1).mean()),
            texture=floor.texture(bands, hints) if hints else 1.0,
            doubt=doubt if hints else None,
        )


def _flattened(profile: NoiseProfile, power: float) -> NoiseProfile:
    """Flatten the variance curve and field towards their minimum, as they follow texture where that dominates."""
    if power == 1 or profile.variances is None:
        return profile
    calm = np.maximum(profile.variances.min(), profile.sigma**2 / 4)
    variances = calm * (profile.variances / calm) ** power
    field = (
        None
        if profile.field is None
        else profile.field.min() * (profile.field / profile.field.min()) ** power
    )
    sigma = math.sqrt(calm * (profile.sigma**2 / calm) ** power * (1 if field is None else field.mean()))
    return replace(profile, sigma=sigma, variances=variances, field=field)


def sample_planes(image: LazyImage) -> Sample:
    """Read evenly spread 2-D windows, up to a fixed number of pixels."""
    area = math.prod(min(side, _WINDOW_SIDE) for side in image.shape[-2:])
    sides = (*[1] * (len(image.shape) - 2), _WINDOW_SIDE, _WINDOW_SIDE)
    windows = spread(image.shape, sides, min(_SAMPLED_PIXELS // area, _MOST_WINDOWS))
    corners = [(window[-2].start, window[-1].start) for window in windows]
    return Sample([image[window] for window in windows], corners, image.shape[-2:])


def estimate_noise(sample: Sample, limits: tuple[float, float], allowed: Allowed = "any") -> NoiseProfile:
    """Measure the noise of one channel, or of red, green and blue, with no hints from a file."""
    return measure(sample, limits, allowed, Hints()).as_allowed(allowed, Hints())


def measure(sample: Sample, limits: tuple[float, float], allowed: Allowed, hints: Hints) -> Measurement:
    """Measure the noise in the usable blocks, or from second differences if there are too few."""
    windows = sample.windows
    blocks, near_flat = (
        cut_blocks(sample, limits) if min(windows[0].shape[-2:]) >= SIDE else (None, np.zeros(0, bool))
    )
    tiny = math.prod(windows[0].shape) * len(windows) < 40 * SIDE**2 and not near_flat.any()
    if blocks is None or tiny or np.count_nonzero(~near_flat) < FEWEST_BLOCKS:
        known = np.concatenate([known_samples(window).ravel() for window in windows])
        sigma = 0.0 if near_flat.any() else _level_from_differences(windows)
        mean = float(known.mean(dtype=np.float64)) if known.size else 0.0
        return Measurement(NoiseProfile(sigma, mean=mean, left_out=float(near_flat.any())))
    blocks = blocks[~near_flat]
    plain = NoiseProfile(1.0, mean=float(blocks.means.mean()), left_out=float(near_flat.mean()))
    if (level := _level_in_mosaic(blocks)) is not None:
        return Measurement(replace(plain, sigma=level, doubt=MOSAIC))
    # Clipping narrows noise that is the same everywhere, and the denoiser allows for that itself.
    most = max(_HARDLY_CLIPPED, float(np.quantile(blocks.clipped, 0.2)))
    unclipped = blocks[blocks.clipped <= most]
    measured = _measure(
        unclipped if len(unclipped) >= FEWEST_BLOCKS else blocks, plain, limits, allowed, hints
    )
    if measured.profile.law != "constant" or most > 0.3:  # but where photons are few, a sample is often 0
        with_dark = blocks[(blocks.clipped <= most) | (blocks.means.mean(axis=0) < sum(limits) / 2)]
        if len(with_dark) > 1.02 * len(unclipped):
            measured = _measure(with_dark, plain, limits, allowed, hints)
    if measured.profile.field is None:
        return measured
    return measured._replace(profile=replace(measured.profile, extent=sample.extent))


def _measure(
    blocks: Blocks, plain: NoiseProfile, limits: tuple[float, float], allowed: Allowed, hints: Hints
) -> Measurement:
    """Fit the curve, the field and the spectrum in turn, as far as `allowed` lets them vary."""
    means, surround = blocks.means, blocks.surround
    floor = uniform = _floor(blocks, np.ones_like(means), limits)
    if allowed in ("white", "constant"):
        return Measurement(plain, floor)
    energies, by_place, field = half_energies(blocks.coefficients), np.ones(len(blocks)), None
    for _ in range(2):
        shape = floor.noise(hints).mean(axis=0) if allowed == "any" else np.ones(BAND_MEANS.shape[1])
        shape /= shape.mean()
        curve = fit_curve(
            means, energies / by_place[:, None, None], surround / by_place, shape, blocks, limits
        )
        by_brightness = curve(means)
        if allowed == "any":
            evened = (energies / by_brightness[..., None, None]).mean(axis=0)
            field = fit_field(blocks.places, evened, surround / by_brightness.mean(axis=0), shape, blocks)
            by_place = np.ones(len(blocks)) if field is None else field_at(field, *blocks.places)
        if field is None and _is_constant(curve):
            return Measurement(plain, uniform)
        floor = _floor(blocks, by_brightness * by_place, limits)
    profile = replace(plain, sigma=math.sqrt(np.mean(by_brightness * by_place)), field=field, law=curve.law)
    return Measurement(
        replace(profile, levels=np.array([curve.levels] * len(means)), variances=curve.variances), floor
    )


def _is_constant(curve: Curve) -> bool:
    return bool(curve.variances.max() < 1.2 * curve.variances.min())


def _floor(blocks: Blocks, variances: Array, limits: tuple[float, float]) -> Floor:
    """Measure the spectrum of the flat blocks, after dividing each block by its modelled deviation."""
    coefficients = blocks.coefficients / np.sqrt(variances, dtype=np.float32)[..., None]
    if len(coefficients) == 3:
        coefficients = mix_channels(OPPONENT_BASIS, coefficients)
    surround = (blocks.surround / variances.mean(axis=0)).astype(np.float32)
    importance = variances.mean(axis=0).astype(np.float32)
    if np.ptp(variances):  # leave out blocks with no photons, whose variance lies below any curve
        struck = np.square(coefficients[0, :, 1:]).mean(axis=1) > 0.02
        if np.count_nonzero(struck) >= FEWEST_BLOCKS:
            coefficients, surround, importance = coefficients[:, struck], surround[struck], importance[struck]
    # A few stars or lamps do not widen the range against which noise is judged.
    span = min(limits[1] - limits[0], _CONTRAST * float(np.ptp(np.quantile(blocks.means, (0.02, 0.85)))))
    return measure_floor(
        coefficients, importance, surround, blocks.overlap, span / math.sqrt(variances.mean())
    )


def _level_in_mosaic(blocks: Blocks) -> float | None:
    """Measure the noise at the even frequencies, if a peak at the highest ones shows a colour mosaic."""
    energies = np.median(np.square(blocks.coefficients[0, :: len(blocks) // 500 + 1]), axis=0)
    even = (np.indices((SIDE, SIDE)) % 2 == 0).all(axis=0).ravel() & (BAND >= 3)
    if len(blocks.coefficients) > 1 or np.count_nonzero(energies[_NYQUIST] > 6 * energies[even].max()) < 1:
        return None
    return math.sqrt(np.quantile(np.square(blocks.coefficients[0][:, even]).mean(axis=1), 0.3))


def _level_from_differences(windows: Sequence[Block]) -> float:
    """Estimate sigma from the median absolute second difference, for an image with too few whole blocks."""
    sizes = []
    for window in windows:
        data = window.data if window.missing is None else np.where(window.missing, np.nan, window.data)
        sizes += [np.abs(np.diff(data, 2, axis)).ravel() for axis in range(1, data.ndim)]
    known = np.concatenate(sizes)
    known = known[np.isfinite(known)]
    return float(np.median(known)) / (0.6745 * math.sqrt(6)) if len(known) >= _FEWEST_DIFFERENCES else 0.0
