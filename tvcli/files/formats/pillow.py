"""imageio's Pillow plugin. It is given bytes, since it takes a name for a URL, an archive or a home folder."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import imageio.v3 as imageio
import numpy as np
from PIL import Image

_LIMIT_LOCK = threading.RLock()


def header(content: bytes, width: int, height: int) -> dict[str, Any]:
    """Read what Pillow knows of a file before it decodes any pixel."""
    with _opened(content, width, height) as plugin:
        return plugin.metadata()


def decode(content: bytes, sides: tuple[int, ...], mode: str | None = None) -> np.ndarray:
    """Decode to an array of frames, rows, columns and samples, converted to Pillow's `mode` if one is given."""
    frames = np.empty(sides, np.uint8)
    with _opened(content, sides[2], sides[1]) as plugin:
        # The plugin's `read` would change Pillow's settings for GIF.
        for out, frame in zip(frames, plugin.iter(mode=mode, writeable_output=False), strict=True):
            out[...] = np.atleast_3d(frame)
    return frames


def encode(frame: np.ndarray, extension: str, **options: Any) -> bytes:
    """Encode one frame. Given several, Pillow would merge those that are alike."""
    return imageio.imwrite("<bytes>", frame, plugin="pillow", extension=extension, is_batch=False, **options)


@contextmanager
def _opened(content: bytes, width: int, height: int) -> Iterator[Any]:
    with _room_for(width * height):
        try:
            plugin = imageio.imopen(content, "r", plugin="pillow")
        except OSError as error:  # imageio's own message names no cause
            cause = error.__cause__
            raise cause if isinstance(cause, OSError) else ValueError("its header is unreadable") from None
        with plugin:
            yield plugin


@contextmanager
def _room_for(pixels: int) -> Iterator[None]:
    """Raise Pillow's global pixel limit while a larger picture is open, and then restore it."""
    with _LIMIT_LOCK:
        limit = Image.MAX_IMAGE_PIXELS
        if limit is not None and pixels > limit:
            Image.MAX_IMAGE_PIXELS = pixels
            try:
                yield
            finally:
                Image.MAX_IMAGE_PIXELS = limit
            return
    yield
