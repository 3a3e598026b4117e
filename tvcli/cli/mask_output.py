"""The file that --mask-out writes: the mask as it was used, white where it marks."""

from __future__ import annotations

from collections.abc import Container
from pathlib import Path

import numpy as np

from tvcli import files
from tvcli.cli.paths import STREAM, Destination
from tvcli.errors import UsageError
from tvcli.files.dtypes import blocks
from tvcli.layout import Layout
from tvcli.options.plan import Plan
from tvcli.pipeline.geometry import Geometry, Inputs
from tvcli.pipeline.masks import LazyMask, lazy_mask

_PART = 1 << 21  # pixels written together
_WHITE = 255


def mask_destination(name: str) -> Destination:
    if name in (STREAM, "/dev/stdout"):
        raise UsageError("standard output carries only the result or --json; give --mask-out a name")
    format = files.output_format(Path(name), None) if Path(name).suffix else "png"
    if files.FORMATS[format].lossy:
        raise UsageError(f"{format.upper()} may smear the mask; give --mask-out a .png, .tif or .npy name")
    return Destination(name, format)


def prepare(
    place: Destination, plan: Plan, inputs: Inputs, picture: files.Image, streamed: Container[str]
) -> files.Output:
    mask = _mask(plan, inputs)
    layout = Layout(mask.covered, full_scale=_WHITE)
    hollow = np.broadcast_to(np.uint8(0), tuple(map(mask.geometry.side, mask.covered)))
    image = files.Image(hollow, layout, "png", files.Metadata(row_order=picture.metadata.row_order))
    return files.prepare_output(place.name, place.format, image, layout, files.Encoding(), False, streamed)


def write(output: files.Output, plan: Plan, inputs: Inputs) -> None:
    mask = _mask(plan, inputs)
    for window in blocks(output.source.shape, _PART):
        spans = dict(zip(mask.covered, window, strict=True))
        marks = mask[tuple(spans.get(axis, slice(0, 1)) for axis in mask.geometry.axes)]
        output[window] = marks.reshape([span.stop - span.start for span in window]) * np.uint8(_WHITE)


def _mask(plan: Plan, inputs: Inputs) -> LazyMask:
    return lazy_mask(plan, inputs, Geometry.of(inputs.samples.shape, inputs.layout, plan.slices))
