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


def _keeps_transparency(plan: Plan, inputs: Inputs) -> bool:
    """Tell whether inpainting keeps transparency. --mask alpha does not: it fills all transparent pixels."""
    by_alpha = isinstance(inputs.mask, str) and inputs.mask == "alpha"
    return plan.job_row.needs_mask and inputs.layout.alpha and not by_alpha


def unmeasured(plan: Plan, inputs: Inputs, mask: Samples | None) -> Samples | None:
    """Mark the pixels that are left out of the image's range."""
    return (
        _MarkedOrHidden(inputs.samples, mask)
        if mask is not None and _keeps_transparency(plan, inputs)
        else mask
    )


def with_transparency(plan: Plan, inputs: Inputs, channel: Channel) -> Channel:
    if channel.mask is None or not _keeps_transparency(plan, inputs):
        return channel
    by_nan = isinstance(inputs.mask, str) and inputs.mask == "nan"  # a NaN colour leaves alpha valid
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
