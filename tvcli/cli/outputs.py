"""From the solvers' floats to finished files that appear together, or not at all."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tvcli import files
from tvcli.cli import signals
from tvcli.cli.paths import STREAM, Destination
from tvcli.errors import InputError, UsageError
from tvcli.files import Depth, Image, Metadata
from tvcli.files.atomic import writing_to
from tvcli.layout import Layout, Window


@dataclass(frozen=True)
class Encoding:
    """The flags that say how a result is stored."""

    dtype: str | None = None
    keep_values: bool = False
    strip: bool = False
    quality: int | None = None

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Encoding:
        if flags["keep_values"] and flags["dtype"] is None:
            raise UsageError("--keep-values says how --dtype converts; add --dtype or drop it")
        return cls(flags["dtype"], bool(flags["keep_values"]), bool(flags["strip"]), flags["quality"])

    def check_quality(self, formats: Iterable[str | None]) -> None:
        """Among mixed outputs, --quality serves those that have one."""
        if self.quality is not None and not any(
            name is None or files.FORMATS[name].lossy for name in formats
        ):
            raise UsageError("--quality applies to JPEG and WebP, and no output is either; leave it out")


@dataclass(eq=False)
class Output:
    """A sink that stores floats in the input's units as the samples of one output file."""

    name: str
    source: Image
    depth: Depth
    result: Image  # its pixels receive the samples
    quality: int | None
    signed: bool = False  # a texture or residual
    heir: Output | None = None  # is written next, and takes what is clipped here
    _inherited: dict[str, np.ndarray] = field(default_factory=dict)  # by window
    _clipped: dict[str, int] = field(default_factory=dict)  # by window, which may be written again

    @property
    def clipped(self) -> int:
        return sum(self._clipped.values())

    def __setitem__(self, window: Window, values: np.ndarray, /) -> None:
        depth = self.depth
        if (excess := self._inherited.pop(repr(window), None)) is not None:
            values = values + excess
        if self.signed:
            values = self._centred(window, values)
        samples, clipped = files.convert(
            values, depth.dtype, depth.scale, full_scale=depth.full_scale, nodata=self.source.layout.nodata
        )
        self.result.pixels[window] = samples  # type: ignore[index]
        self._clipped[repr(window)] = clipped
        if clipped and self.heir:
            low, high = np.iinfo(depth.dtype).min / depth.scale, depth.full_scale / depth.scale
            self.heir._inherited[repr(window)] = values - values.clip(low, high)

    def _centred(self, window: Window, values: np.ndarray) -> np.ndarray:
        """Zero becomes mid-grey where the type has no sign. Alpha and no-data samples stay as they are."""
        layout, depth = self.source.layout, self.depth
        if depth.dtype.kind == "u":
            middle = np.full(self.source.pixels.shape[-1], (depth.full_scale + 1) // 2 / depth.scale)
            if layout.alpha:
                middle[-1] = 0
            values = values + middle[window[-1]]
        if layout.nodata is not None:
            values = np.where(values == layout.nodata, np.nextafter(values, np.inf), values)
            values[self.source.pixels[window] == layout.nodata] = layout.nodata
        return values


def prepare_output(
    destination: Destination,
    image: Image,
    layout: Layout,
    encoding: Encoding,
    signed: bool = False,
    streamed: Container[str] = (),
) -> Output:
    """An empty output for a picture that is read as `layout` says, or a refusal if its format falls short.

    A file in a `streamed` format gets no memory, since a sink on disk will take the place of its pixels.
    """
    source, own = replace(image, layout=layout), image.layout
    depth = files.plan_depth(source, encoding.dtype, keep_values=encoding.keep_values)
    # --full-scale and --spacing guide the solver. They neither clip the samples nor rewrite the file's facts.
    if depth.dtype == image.pixels.dtype:
        depth = replace(depth, full_scale=own.full_scale)
    spacing = {axis: step for axis, step in own.spacing.items() if axis in layout.axes}
    layout = replace(layout, full_scale=depth.full_scale, nodata=depth.nodata, spacing=spacing)
    format = destination.format or image.format
    try:
        files.check_holds(format, image.pixels.shape, depth.dtype, layout)
    except InputError as error:
        raise InputError(f"{error} (for {destination.name})") from None
    metadata = _stripped(image.metadata) if encoding.strip else image.metadata
    shape, hollow = image.pixels.shape, format in streamed and destination.name != STREAM
    pixels = np.broadcast_to(np.zeros((), depth.dtype), shape) if hollow else np.empty(shape, depth.dtype)
    result = Image(pixels, layout, format, metadata)
    quality = encoding.quality if files.FORMATS[format].lossy else None
    return Output(destination.name, source, depth, result, quality, signed)


def _stripped(metadata: Metadata) -> Metadata:
    """Only what is needed to play the frames and to read the voxel size."""
    kept = ("unit", "frame_interval", "durations", "plays", "tiff")
    return Metadata(**{name: getattr(metadata, name) for name in kept})


def check_writable(names: Iterable[str], force: bool) -> None:
    for path in (Path(name) for name in names if name != STREAM):
        with signals.writing(path):
            files.check_destination(path, force)


def make_folder(name: str) -> None:
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else str(error.strerror).lower()
        raise InputError(f"{name}: cannot make this folder: {cause}") from None


def save(outputs: Sequence[Output], reports: Mapping[str, bytes]) -> tuple[bytes | None, list[str]]:
    """Write every file, or none. Returns what is bound for stdout, and warnings about what was lost."""
    piped, warnings = None, []
    paths = {name: Path(name) for name in (*(out.name for out in outputs), *reports) if name != STREAM}
    with signals.writing(*paths.values()), ExitStack() as stack:
        drafts = {name: stack.enter_context(files.atomic_output(path)) for name, path in paths.items()}
        for output in outputs:
            image, quality = output.result, output.quality
            if output.name == STREAM:
                piped, losses = files.encode_image(image, image.format, quality=quality)
            else:
                with _named(output.name):
                    losses = files.write_draft(
                        drafts[output.name], paths[output.name], image, image.format, quality
                    )
            warnings += [loss for loss in losses if loss not in warnings]
        for name, content in reports.items():
            with writing_to(paths[name]):
                drafts[name].write_bytes(content)
        signals.check_cancelled()  # the last moment at which the earlier files can stay
    return piped, warnings


@contextmanager
def _named(name: str) -> Iterator[None]:
    """A failure to write a draft is told under the name that the user gave."""
    try:
        yield
    except InputError as error:
        _, refusal, cause = str(error).rpartition(": cannot write it: ")
        raise InputError(f"{name}{refusal or ': '}{cause}") from None
