"""Checking a stated PSF against the picture."""

from __future__ import annotations

from tvcli.core.forward.convolution import Convolution
from tvcli.estimation.psf.direction import looks_turned
from tvcli.methods.base import Method, Prepare, Subject
from tvcli.report import Notice

_TURNED = "the PSF fits the picture better when it is turned by 180 degrees; try it that way round"


def stage(subject: Subject, prepare: Prepare) -> Method:
    method, forward = prepare(subject), subject.model.forward
    assert isinstance(forward, Convolution)
    if forward.estimated or not looks_turned(subject.image, subject.model):
        return method
    return method.noting(Notice("psf-turned", _TURNED))
