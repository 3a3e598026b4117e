"""Checking a PSF against the picture: how much of the scene it gets wrong, and whether another fits better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.forward.convolution import Convolution
from tvcli.core.psf import named_kernel, rms_radius
from tvcli.estimation.psf.direction import looks_turned
from tvcli.estimation.psf.named import FAMILIES, fit_named
from tvcli.estimation.psf.spectrum import WIDE, PowerSpectrum
from tvcli.estimation.sampling import sample
from tvcli.methods.base import Method, Prepare, Subject
from tvcli.report import Notice

# These were picked on the training photographs, under right and wrong PSFs.
_BLOCKS, _SMALLEST_SIDE = 4, 48
_USUAL_MISFIT, _LARGEST_MISFIT = 0.005, 0.5
_ESTIMATED_MISFIT = 0.002  # the least for an estimate, which was made to fit
_WELL_EXPLAINED = 0.3
_BETTER = 0.8  # of the stated PSF's cost
_PER_DIFFERENCE = 2.0
_TURNED = "the PSF fits the picture better when it is turned by 180 degrees; try it that way round"


def stage(subject: Subject, prepare: Prepare) -> Method:
    """Tell the method the PSF's misfit, and say if the PSF looks wrong. It is used as it is."""
    model, forward = subject.model, subject.model.forward
    assert isinstance(forward, Convolution)
    misfit, notices = 0.0, []
    if len(subject.image.shape) == 2 and min(subject.image.shape) >= _SMALLEST_SIDE:
        misfit, notices = _misfit(subject, forward)
    if not forward.estimated and looks_turned(subject.image, model):
        notices.append(Notice("psf-turned", _TURNED))
    forward = replace(forward, misfit=min(misfit, _LARGEST_MISFIT))
    return prepare(replace(subject, model=replace(model, forward=forward))).noting(*notices)


def _misfit(subject: Subject, forward: Convolution) -> tuple[float, list[Notice]]:
    psf = forward.psf
    spectrum = PowerSpectrum(sample(subject.image, (WIDE, WIDE), _BLOCKS), subject.model, max(psf.shape))
    own = spectrum.fit(psf)
    if forward.estimated:
        return max(own.misfit, _ESTIMATED_MISFIT), []
    excess = max(own.misfit - _USUAL_MISFIT, 0.0)
    families = [family for family in FAMILIES if excess and family == forward.family]
    if spectrum.explained(own) < _WELL_EXPLAINED and (excess or own.cost > spectrum.sharp.cost):
        families = list(FAMILIES)
    names = [fit_named(spectrum, family, subject.options.check_cancelled) for family in families]
    cost, name = min(((spectrum.fit(named_kernel(name)).cost, name) for name in names), default=(np.inf, ""))
    if cost < _BETTER * min(own.cost, spectrum.sharp.cost):
        better = named_kernel(name)
        ratio = rms_radius(psf) / rms_radius(better)
        fault = "too wide" if ratio > 1.1 else "too narrow" if ratio < 0.9 else "of the wrong shape"
        difference = float(np.abs(np.abs(spectrum.response(psf)) - np.abs(spectrum.response(better))).max())
        text = f"the PSF looks {fault}, so it was applied gently; --psf {name} fits the picture better"
        return max(own.misfit, _PER_DIFFERENCE * difference**2), [Notice("psf-doubted", text)]
    if spectrum.sharp.cost < _BETTER * own.cost or own.misfit > _LARGEST_MISFIT:
        text = (
            "the picture has detail that this PSF would have erased, so it is probably too wide or of the wrong "
            "shape, and was applied gently; --psf auto looks for a better one"
        )
        return _LARGEST_MISFIT, [Notice("psf-doubted", text)]
    return excess, []
