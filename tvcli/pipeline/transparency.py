"""Inpainting beside transparency: hidden colour stays out of the fill, and alpha is filled too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Mask, Shape
from tvcli.layout import Samples, Window
from tvcli.options.plan import Plan
from tvcli.pipeline.channels import Channel
from tvcli.pipeline.geometry import Inputs
from tvcli.records import record


def _fills_beside_alpha(plan: Plan, inputs: Inputs) -> bool:
    """--mask alpha is another matter: it fills all that is hidden, and leaves no transparency."""
    by_alpha = isinstance(inputs.mask, str) and inputs.mask == "alpha"
    return plan.job_row.needs_mask and inputs.layout.alpha and not by_alpha


def unmeasured(plan: Plan, inputs: Inputs, mask: Samples | None) -> Samples | None:
    """The pixels that have no say in the image's range."""
    return (
        _MarkedOrHidden(inputs.samples, mask)
        if mask is not None and _fills_beside_alpha(plan, inputs)
        else mask
    )


def with_transparency(plan: Plan, inputs: Inputs, channel: Channel) -> Channel:
    if channel.mask is None or not _fills_beside_alpha(plan, inputs):
        return channel
    by_nan = isinstance(inputs.mask, str) and inputs.mask == "nan"  # which says nothing against alpha
    return replace(channel, hides_colour=True, fills_alpha=not by_nan)


@record
class _MarkedOrHidden:
    samples: Samples
    mask: Samples
    dtype = np.dtype(bool)

    @property
    def shape(self) -> Shape:
        return self.mask.shape

    def __getitem__(self, window: Window, /) -> Mask:
        return self.mask[window] | (np.asarray(self.samples[window])[..., -1:] <= 0)
