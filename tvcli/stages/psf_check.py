"""Checking a PSF against the image's power spectrum: its misfit, and whether another fits better."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from tvcli.core.forward.convolution import Convolution
from tvcli.core.psf import named_kernel, rms_radius
from tvcli.estimation.psf.direction import looks_turned
from tvcli.estimation.psf.named import FAMILIES, fit_named
from tvcli.estimation.psf.spectrum import WIDE, PowerSpectrum
from tvcli.estimation.sampling import sample, with_trails
from tvcli.methods.base import Method, Prepare, Subject
from tvcli.report import Notice

# These were picked on the training photographs, under right and wrong PSFs.
_BLOCKS, _SMALLEST_SIDE = 4, 48  # blocks sampled, and the smallest image that is checked
_PER_GRAIN = 4.0  # white noise added per unit of correlated noise, which would otherwise pass for detail
_USUAL, _SUSPECT, _USELESS = 0.004, 0.1, 0.3  # the misfit of a right PSF, a doubtful one and a wrong one
_UNDOUBTED, _LARGEST = 0.02, 2.0  # caps on the misfit: if no other PSF fits better, and in any case
_RELIABLE_PIXELS = 300**2  # in a smaller picture, a right PSF often seems to misfit a little
_FEATURELESS = 3.0  # the least contrast, in deviations of the noise, that can test a PSF
_PROBES = (0.55, 0.8, 1.2)  # the PSF is tried at these sizes, and another is sought only if one fits better
_SLIGHTLY_BETTER, _BETTER, _FAR_BETTER = 0.92, 0.8, 0.5  # a rival's cost over the PSF's own
_PER_ERASED = 3.0  # misfit per squared response that the PSF lacks against a better one
_TOO_WIDE = (
    "the picture has detail that this PSF would have erased, so it is probably too wide or of the wrong shape, "
    "and was applied gently; --psf auto looks for a better one"
)
_TURNED = "the PSF fits the picture better when it is turned by 180 degrees; try it that way round"


def stage(subject: Subject, prepare: Prepare) -> Method:
    """Pass the PSF's misfit to the method, and warn if the PSF looks wrong. The kernel is not changed."""
    model, forward = subject.model, subject.model.forward
    assert isinstance(forward, Convolution)
    misfit, notices = 0.0, list[Notice]()
    if len(subject.image.shape) == 2 and min(subject.image.shape) >= _SMALLEST_SIDE:
        misfit, notices = _misfit(subject, forward)
    if not forward.estimated and looks_turned(subject.image, model):
        notices.append(Notice("psf-turned", _TURNED))
    forward = replace(forward, misfit=min(misfit, _LARGEST))
    return prepare(replace(subject, model=replace(model, forward=forward))).noting(*notices)


def _misfit(subject: Subject, forward: Convolution) -> tuple[float, list[Notice]]:
    psf, blocks = forward.psf, sample(subject.image, (WIDE, WIDE), _BLOCKS)
    # Saturated pixels come marked as missing.
    blocks = [
        b if b.missing is None else replace(b, missing=with_trails(b.missing, max(psf.shape))) for b in blocks
    ]
    grain = subject.noise("constant").sigma - subject.noise("white").sigma
    spectrum = PowerSpectrum(blocks, subject.model, max(psf.shape), _PER_GRAIN * grain)
    own, sharp = spectrum.fit(psf), spectrum.sharp.cost
    reliability = min(math.prod(subject.image.shape) / _RELIABLE_PIXELS, 1.0)
    misfit = max(reliability * min(own.misfit - _USUAL, _UNDOUBTED), forward.misfit)
    contrast = max(float(block.data[0].std()) for block in blocks)
    if forward.estimated or contrast < _FEATURELESS * subject.white_noise:
        return misfit, []
    probes = (ndimage.zoom(np.pad(np.abs(psf), 2), size, order=1) + 1e-12 for size in _PROBES)
    rival = min(sharp, *(spectrum.fit(probe / probe.sum()).cost for probe in probes))
    if rival > _SLIGHTLY_BETTER * own.cost and own.misfit < _SUSPECT:
        return misfit, []
    names = (fit_named(spectrum, family, subject.options.check_cancelled) for family in FAMILIES)
    cost, name = min((spectrum.fit(named_kernel(name)).cost, name) for name in names)
    if cost < _BETTER * min(own.cost, sharp):
        better = named_kernel(name)
        ratio = rms_radius(psf) / rms_radius(better)
        fault = "too wide" if ratio > 1.05 else "too narrow" if ratio < 0.95 else "of the wrong shape"
        # Ringing comes from frequencies that the image has kept and the PSF would have erased.
        erased = float((np.abs(spectrum.response(better)) - np.abs(spectrum.response(psf))).max())
        belief = float(np.interp(cost / own.cost, (_FAR_BETTER, _BETTER), (1, 0.1)))
        text = f"the PSF looks {fault}, and was applied gently; {name} fits the picture better"
        return max(misfit, belief * _PER_ERASED * erased**2), [Notice("psf-doubted", text)]
    if sharp < _BETTER * own.cost or (own.misfit > _USELESS and own.cost > _SLIGHTLY_BETTER * sharp):
        return _LARGEST, [Notice("psf-doubted", _TOO_WIDE)]
    return misfit, []
