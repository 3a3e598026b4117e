"""Windows of a TIFF as displayed, in memory that does not grow with the file."""

from __future__ import annotations

import io
import itertools
import math
import tempfile
import threading
import weakref
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np

from tvcli.files.formats.exif.orientation import stored_window, turn, turned_shape
from tvcli.files.formats.tiff.page import LARGE_SEGMENT, Page
from tvcli.files.formats.tiff.stack import Stack, open_tiff, read_stack
from tvcli.files.input import InputFile
from tvcli.files.strided import RawArray, bounded, extent
from tvcli.layout import Window


class _Scratch:
    """Segments, decoded once into a nameless temporary file.

    Otherwise every tile of a row would decode the same strips again, and time would outgrow the picture.
    """

    def __init__(self, source: InputFile) -> None:
        self._source, self._lock = source, threading.Lock()
        self._pages: dict[Page, tuple[RawArray, np.ndarray]] = {}  # its place, and its decoded segments
        self._end = 0

    @cached_property
    def _file(self) -> BinaryIO:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return io.BufferedRandom(file, 1)  # type: ignore[arg-type]

    def read(self, file: BinaryIO, page: Page, window: Window) -> np.ndarray:
        with self._lock:
            if page not in self._pages:
                self._pages[page] = (
                    RawArray(self._end, page.shape, page.dtype),
                    np.zeros(page.counts.size, bool),
                )
                self._end += math.prod(page.shape) * page.dtype.itemsize
            array, decoded = self._pages[page]
            for number, area in page.segments(window):
                if not decoded[number]:
                    for place, samples in page.decode(file, number, area):
                        self._store(array, place, samples)
                    decoded[number] = True
            return array.read(self._file, window)

    def _store(self, array: RawArray, place: Window, samples: np.ndarray) -> None:
        try:
            array.write(self._file, place, samples)
        except OSError as error:
            raise self._source.refusal(
                f"cannot unpack it into the temporary folder ({error.strerror}); set TMPDIR to one with room"
            ) from error


class TiffWindows:
    """A pickled copy carries only the path, and reads the file's directories again on first use."""

    def __init__(self, source: InputFile, stack: Stack, orientation: int) -> None:
        self.source, self.orientation, self._stack = source, orientation, stack
        page, colours = stack.pages[0], stack.colours[0]
        self._y_axis = len(stack.frames.sides)
        stored = (*stack.frames.sides.values(), *page.shape[2:4], *[colours.samples] * (colours.samples > 1))
        self.shape = turned_shape(stored, self._y_axis, orientation)
        self.dtype = colours.dtype
        self._scratch = _Scratch(source)
        # The shapes of the strips and tiles that can only be decoded at once.
        self.indivisible = {page.segment[2:] for page in stack.pages if not page.streams}
        # Each worker would decode every compressed strip for itself.
        self.shareable = page.is_raw or (page.key.is_tiled and page.segment_bytes <= LARGE_SEGMENT)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_stack", "_scratch")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _scratch=_Scratch(state["source"]))

    @cached_property
    def _stack(self) -> Stack:
        with open_tiff(self.source) as tiff:
            return read_stack(self.source, tiff)

    def reachable(self) -> bool:
        return self.source.reachable()

    def __getitem__(self, window: Window, /) -> np.ndarray:
        window = bounded(window, self.shape)
        frames, (rows, columns, *samples) = window[: self._y_axis], window[self._y_axis :]
        if 0 in extent(window):
            return np.empty(extent(window), self.dtype)
        with self.source.decoding(), self.source.open() as file:
            sides = tuple(self._stack.frames.sides.values())
            height, width = self._stack.pages[0].shape[2:4]
            area = stored_window(rows, columns, height, width, self.orientation)
            places = list(itertools.product(*(range(cut.start, cut.stop) for cut in frames)))
            planes = (
                self._frame(file, int(np.ravel_multi_index(place, sides)) if sides else 0, area)[
                    ..., samples[0] if samples else 0
                ]
                for place in places
            )
            if len(places) == 1:
                return np.ascontiguousarray(next(planes)).reshape(extent(window))
            result = np.empty((len(places), *extent(window)[self._y_axis :]), self.dtype)
            for out, plane in zip(result, planes, strict=True):
                out[...] = plane
            return result.reshape(extent(window))

    def _frame(self, file: BinaryIO, index: int, area: Window) -> np.ndarray:
        """Rows, columns and samples of one frame, as displayed."""
        stack = self._stack
        planes, depth = stack.pages[0].shape[:2]
        index, level = divmod(index, depth)
        index, plane = divmod(index, planes if stack.planes_are_frames else 1)
        page = stack.pages[index]
        chosen = slice(plane, plane + 1) if stack.planes_are_frames else slice(0, page.shape[0])
        stored = self._stored(file, page, (chosen, slice(level, level + 1), *area, slice(0, page.shape[4])))
        stored = np.moveaxis(stored[:, 0], 0, 2).reshape(*extent(area), -1).astype(page.dtype, copy=False)
        return turn(stack.colours[index].show(stored), 0, self.orientation)

    def _stored(self, file: BinaryIO, page: Page, window: Window) -> np.ndarray:
        if page.unbroken:
            return page.unbroken.read(file, window)
        _, _, height, width, _ = extent(window)
        large = page.segment_bytes > LARGE_SEGMENT and (height, width) != page.shape[2:4]
        if not page.is_raw and (large or (not page.key.is_tiled and 2 * width < page.shape[3])):
            return self._scratch.read(file, page, window)
        result = np.empty(extent(window), page.dtype)
        for number, area in page.segments(window):
            if raw := page.raw_segment(number):
                result[_within(area, window)] = raw.read(file, _within(window, area))
                continue
            for place, samples in page.decode(file, number, area):
                result[_within(place, window)] = samples[_within(window, place)]
        return result


def _within(part: Window, whole: Window) -> Window:
    """Give the overlap of two windows, counted from the corner of the second."""
    return tuple(
        slice(max(inner.start - outer.start, 0), max(min(inner.stop, outer.stop) - outer.start, 0))
        for inner, outer in zip(part, whole, strict=True)
    )
