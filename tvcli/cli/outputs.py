"""A run's output files: those of the mask and the PSF that it used, and saving all together or not at all."""

from __future__ import annotations

import io
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli import files
from tvcli.cli import signals
from tvcli.cli.paths import STREAM, Destination
from tvcli.core.arrays import Array, Shape
from tvcli.errors import InputError
from tvcli.files import Output
from tvcli.files.atomic import writing_to
from tvcli.files.dtypes import blocks
from tvcli.layout import Layout
from tvcli.pipeline.masks import LazyMask

MARKED = np.uint8(255)  # in a mask's file
_MASK_PART = 1 << 21  # pixels written together
_PSF_PEAK = 65535  # in a PNG file


def check_writable(names: Iterable[str], force: bool) -> None:
    for path in (Path(name) for name in names if name != STREAM):
        with signals.writing(path):
            files.check_destination(path, force)


def make_folder(name: str) -> None:
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else str(error.strerror).lower()
        raise InputError(f"cannot make this folder: {cause}", name) from None


def mask_output(
    place: Destination, axes: str, shape: Shape, picture: files.Image, streamed: Container[str] = ()
) -> Output:
    """Prepare the file of --mask-out, with its rows in the picture's order."""
    layout, hollow = Layout(axes, full_scale=int(MARKED)), np.broadcast_to(MARKED, shape)
    image = files.Image(hollow, layout, "png", files.Metadata(row_order=picture.metadata.row_order))
    return files.prepare_output(place.name, place.format, image, layout, files.Encoding(), False, streamed)


def write_mask(output: Output, mask: LazyMask) -> None:
    for window in blocks(output.source.shape, _MASK_PART):
        spans = dict(zip(mask.covered, window, strict=True))
        marks = mask[tuple(spans.get(axis, slice(0, 1)) for axis in mask.geometry.axes)]
        output[window] = marks.reshape([span.stop - span.start for span in window]) * MARKED


def check_holds_psf(place: Destination, axes: int) -> None:
    if axes > 2 and place.format not in ("npy", "tiff"):
        raise InputError("it can hold only one plane; give --psf-out a .tif or .npy name", place.name)


def psf_file(
    place: Destination, psf: Array, spatial: str, voxel: Mapping[str, float], result: files.Image
) -> bytes:
    """Encode the file of --psf-out. `voxel` is the input's, in micrometres."""
    check_holds_psf(place, psf.ndim)
    if place.format is None:
        text = io.BytesIO()
        np.savetxt(text, psf, "%.9g", "," if place.name.lower().endswith(".csv") else " ")
        return text.getvalue()
    metadata = files.Metadata(row_order=result.metadata.row_order)
    axes = "C" * (psf.ndim - len(spatial)) + spatial
    if place.format == "png":
        samples = np.rint(psf.clip(min=0) * (_PSF_PEAK / psf.max())).astype(np.uint16)
        image = files.Image(samples, Layout(axes, full_scale=_PSF_PEAK), "png", metadata)
    elif place.format == "tiff":
        known = result.spacing if result.metadata.respaced else voxel
        spacing = {axis: size for axis, size in known.items() if axis in axes}
        metadata = replace(metadata, unit="um" if spacing else None)
        image = files.Image(psf.astype(np.float32), Layout(axes, spacing=spacing), "tiff", metadata)
    else:
        image = files.Image(psf, Layout(axes), "npy")
    return files.encode_image(image, place.format)[0]


def save(outputs: Sequence[Output], reports: Mapping[str, bytes]) -> tuple[bytes | None, list[str]]:
    """Write every file, or none. Returns what is bound for stdout, and warnings about what was lost."""
    piped, warnings = None, []
    paths = {name: Path(name) for name in (*(out.name for out in outputs), *reports) if name != STREAM}
    with signals.writing(*paths.values()), ExitStack() as stack:
        drafts = {name: stack.enter_context(files.atomic_output(path)) for name, path in paths.items()}
        for output in outputs:
            name, image, quality = output.name, output.result, output.quality
            if name == STREAM:
                piped, losses = files.encode_image(image, image.format, quality=quality)
            else:
                try:
                    losses = files.write_draft(drafts[name], paths[name], image, image.format, quality)
                except InputError as error:  # it may name the draft, or no file
                    raise InputError(error.cause, name) from None
            warnings += [loss for loss in losses if loss not in warnings]
        for name, content in reports.items():
            with writing_to(paths[name]):
                drafts[name].write_bytes(content)
        signals.check_cancelled()  # the last moment at which the earlier files can stay
    return piped, warnings
