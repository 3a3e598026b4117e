"""A file or bytes being read, and the checks that come before any memory is allocated."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from tvcli.errors import InputError, TvcliError
from tvcli.files.strided import bounded
from tvcli.layout import Window
from tvcli.records import record

DEFAULT_MAX_PIXELS = 500_000_000
DEFLATE_RATIO = 1032  # the most that one byte of a deflate stream can expand to
_HEAD_BYTES = 512  # enough for a magic number that follows a header, as NIfTI's does at byte 344
# How libraries say that a file ends early: most of them, libjxl, libCZI, and nd2, whose index comes last.
_ENDS_EARLY = ("truncated", "need_more_input", "not enough data read", "invalid chunkmap signature")
_Parsed = TypeVar("_Parsed")


@record
class InputFile:
    """A file, folder or drained pipe, under the name by which errors call it."""

    content: Path | bytes
    name: str
    max_pixels: int = DEFAULT_MAX_PIXELS
    stamp: tuple[int, int] | None = None  # the size and time of change, when it was opened
    member: str = ""  # the NAME in FILE/NAME
    _parsed: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def size(self) -> int:
        return len(self.content) if isinstance(self.content, bytes) else self.content.stat().st_size

    @property
    def is_folder(self) -> bool:
        return isinstance(self.content, Path) and self.content.is_dir()

    @cached_property
    def head(self) -> bytes:
        """The first bytes, by which a format is recognised. A folder has none."""
        return b"" if self.is_folder else self.read(_HEAD_BYTES)

    def open(self) -> BinaryIO:
        if isinstance(self.content, bytes):
            return io.BytesIO(self.content)
        if self.stamp and _stamp(self.content) != self.stamp:
            raise self.refusal("it changed while it was being read; run again once it is complete")
        return self.content.open("rb")

    def reachable(self) -> bool:
        """Whether this process, perhaps on another machine, finds the same file under the same path."""
        try:
            return isinstance(self.content, bytes) or (
                _stamp(self.content) == self.stamp and os.access(self.content, os.R_OK)
            )
        except OSError:
            return False

    def read(self, count: int = -1) -> bytes:
        with self.open() as file:
            return file.read(count)

    def parsed(self, parser: Callable[[InputFile], _Parsed]) -> _Parsed:
        """`parser(self)`, run only once, so that a format's `peek` and `read` share the work."""
        if parser not in self._parsed:
            self._parsed[parser] = parser(self)
        return self._parsed[parser]

    def refusal(self, cause: str) -> InputError:
        return InputError(cause, self.name)

    def truncated(self) -> InputError:
        return self.refusal("the file is truncated; copy or export it again")

    def damaged(self, detail: object) -> InputError:
        words = " ".join(str(detail).split())[:160]
        return self.refusal(f"the file is damaged ({words}); copy or export it again")

    def check_claim(self, width: int, height: int, needed: float, held: float) -> None:
        """Refuse a header whose pixels need more bytes than the file holds."""
        if width < 1 or height < 1:
            raise self.damaged(f"its size is {width}x{height}")
        if needed > held:
            raise self.refusal(
                f"the header claims {width}x{height} pixels, more than the file holds: "
                "the file is truncated or damaged; copy or export it again"
            )

    def check_limit(self, shape: tuple[int, ...], axes: str) -> None:
        """Refuse to decode more pixels than the limit. Frames count, and so do bands beyond four."""
        samples = shape[-1] if axes.endswith("S") else 1
        pixels = math.prod(shape) // min(samples, 4)
        if pixels > self.max_pixels:
            size = f"{shape[axes.index('X')]}x{shape[axes.index('Y')]}"
            raise self.refusal(
                f"the header claims {size} pixels ({pixels:,} in all), over the limit of "
                f"{self.max_pixels:,}; if that is right, give --max-pixels {pixels}"
            )

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """Turn whatever a decoder raises on a bad file into one line that names the file."""
        try:
            yield
        except TvcliError:
            raise
        except MemoryError:
            raise self.refusal("there is not enough memory to decode it") from None
        except Exception as error:
            if isinstance(error, OSError) and error.strerror:
                raise self.refusal(f"cannot read it: {error.strerror.lower()}") from error
            if isinstance(error, EOFError) or any(words in str(error).lower() for words in _ENDS_EARLY):
                raise self.truncated() from error
            if "not supported" in str(error):
                raise self.refusal(f"{error}; export it with other settings") from error
            raise self.damaged(str(error) or type(error).__name__) from error


@record
class FileWindows:
    """Samples that stay in their file until a window is asked for. Threads and pickled copies may ask."""

    source: InputFile
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[InputFile, Window], np.ndarray]
    chunks: tuple[int, ...] = ()
    counted: tuple[int, ...] = ()  # a shape that counts against --max-pixels however small the windows are
    whole_only: bool = False  # any window costs as much as all of them
    shareable = True

    def reachable(self) -> bool:
        return self.source.reachable()

    def __getitem__(self, window: Window, /) -> np.ndarray:
        with self.source.decoding():
            return self.read(self.source, bounded(window, self.shape))


def open_input(
    content: Path | bytes | InputFile, name: str | None = None, max_pixels: int | None = None
) -> InputFile:
    """Open a source so that it can be read many times. A pipe is drained into memory first."""
    if isinstance(content, InputFile):
        return content
    limit = DEFAULT_MAX_PIXELS if max_pixels is None else max_pixels
    if isinstance(content, bytes):
        return InputFile(content, name or "standard input", limit)
    path, member = split_member(content)
    source = InputFile(path.absolute(), name or str(content), limit, member=member)
    with source.decoding():
        if path.is_file() or path.is_dir():
            return replace(source, stamp=_stamp(path))
        return InputFile(source.read(), source.name, limit)


def split_member(name: str | Path) -> tuple[Path, str]:
    """Split FILE/NAME into the file and the name of an image in it. Any other path has no such name."""
    path = Path(name)
    file = None if os.path.exists(path) else next(filter(os.path.isfile, path.parents), None)
    return (file, path.relative_to(file).as_posix()) if file else (path, "")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
