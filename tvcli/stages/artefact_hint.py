"""Detecting strong stripes or a periodic pattern, which denoising leaves, to suggest `decompose`."""

from __future__ import annotations

import itertools

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import LazyImage
from tvcli.methods.base import Method, Prepare, Subject
from tvcli.report import Notice

# Picked, so that photographs of walls, text and stars get no notice. Two thirds of the windows must agree.
_SIDE, _SMALLEST = 96, 56  # of a window
_FAINTEST = 0.003  # least amplitude, as a share of the range
_STRIPES = 0.6  # the stripes' amplitude over that of all other detail
_REGULAR = 0.5  # a higher autocorrelation means regular lines, such as bricks or text
_PEAK, _HARMONIC = 25.0, 4.0  # least power of a peak and of its harmonic, over the power around them
_SHARE = 0.08  # least share of the gradient's power in the peaks
# The longest period in pixels: of any wave, of one along an axis (as text is), and of one with harmonics.
_LONGEST, _LONGEST_ON_AXIS, _LONGEST_WITH_HARMONIC = 18.0, 10.0, 6.5


def stage(subject: Subject, prepare: Prepare) -> Method:
    method, windows = prepare(subject), _windows(subject.image)
    if len(windows) < 4:
        return method
    windows /= subject.model.value_range
    if _has_pattern(windows):
        what, model = "a periodic pattern", "pattern"
    elif _has_stripes(windows) or _has_stripes(windows.swapaxes(1, 2)):
        what, model = "stripes", "stripes"
    else:
        return method
    text = f"it seems to have {what}, which denoising leaves; run decompose with --model {model} first"
    return method.noting(Notice(f"{model}-seen", text))


def _windows(image: LazyImage) -> Array:
    """Read up to nine complete squares of the first channel, from the middle slice."""
    *depth, rows, columns = image.shape
    side, middle = min(_SIDE, rows // 2, columns // 2), [slice(n // 2, n // 2 + 1) for n in depth]
    spans = (
        [slice(start, start + side) for start in (0, (n - side) // 2, n - side)] for n in (rows, columns)
    )
    blocks = [image[(*middle, *span)] for span in itertools.product(*spans)] if side >= _SMALLEST else []
    return np.array([block.data[0].reshape(side, side) for block in blocks if block.missing is None])


def _quantile(values: Array, share: float, axis: int) -> Array:
    """Give a quantile. Sorting is quicker than `np.quantile`, which also imports `numpy.ma`."""
    return np.sort(values, axis).take(int(share * values.shape[axis]), axis)


def _has_stripes(windows: Array) -> bool:
    """Tell whether most columns differ from their neighbours, or a few do so steadily, in no regular order."""
    curvature = np.diff(windows[:, ::2], 2)
    columns = _quantile(curvature, 0.5, 1)
    detail = _quantile(np.abs(curvature - columns[:, None]).reshape(len(windows), -1), 0.5, 1)
    power = np.abs(np.fft.rfft(columns, 2 * _SIDE)) ** 2
    correlation = np.fft.irfft(power / (power.mean(1, keepdims=True) + 1e-30)).mean(0)
    steady = _quantile(curvature, 0.2, 1).clip(0) + _quantile(curvature, 0.8, 1).clip(None, 0)
    sizes = np.maximum(_quantile(np.abs(columns), 0.5, 1), np.abs(steady).mean(1)) / (detail + _FAINTEST)
    return bool(_quantile(sizes, 1 / 3, 0) > _STRIPES and correlation[4:_SIDE].max() < _REGULAR)


def _has_pattern(windows: Array) -> bool:
    """Tell whether the strongest peak that most windows' spectra share is a fine screen, or a plain wave."""
    side = windows.shape[-1]
    taper, cycles = np.hanning(side).astype(np.float32) / (side / 2), np.fft.fftfreq(side, 1 / side)
    spectra = np.fft.fft2((windows - windows.mean((1, 2), keepdims=True)) * np.outer(taper, taper))
    power, radius = _quantile(np.abs(spectra) ** 2, 1 / 3, 0), np.hypot(cycles[:, None], cycles)
    white = power * radius**2
    # The background is the higher of the two axes' levels, since straight edges make ridges along them.
    around = np.mean([[np.roll(white, n, axis) for n in (-4, -3, 3, 4)] for axis in (0, 1)], 1).max(0)
    height = white / (around + 1e-30)
    mosaic = np.abs(cycles) > side / 2 - 3  # a colour mosaic has a period of 2
    peaks = power * (height > _PEAK) * (radius > 3) * ~(mosaic[:, None] | mosaic)
    at = np.unravel_index(peaks.argmax(), peaks.shape)
    if peaks[at] < _FAINTEST**2 or white[peaks > 0].sum() < _SHARE * white.sum():
        return False
    harmonic = height[np.ix_(*((2 * place + np.arange(-1, 2)) % side for place in at))].max()
    return side / radius[at] < (
        _LONGEST_WITH_HARMONIC if harmonic > _HARMONIC else _LONGEST_ON_AXIS if 0 in at else _LONGEST
    )
