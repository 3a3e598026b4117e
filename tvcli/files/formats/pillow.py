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


@contextmanager
def opened(content: bytes, width: int, height: int) -> Iterator[Any]:
    """The plugin, on a file of this size. Take frames with `iter`: `read` changes Pillow's settings for GIF."""
    with _room_for(width * height):
        try:
            plugin = imageio.imopen(content, "r", plugin="pillow")
        except OSError as error:  # imageio's own message names no cause
            cause = error.__cause__
            raise cause if isinstance(cause, OSError) else ValueError("its header is unreadable") from None
        with plugin:
            yield plugin


def encode(frame: np.ndarray, extension: str, **options: Any) -> bytes:
    """Encode one frame. Given several, Pillow would merge those that are alike."""
    return imageio.imwrite("<bytes>", frame, plugin="pillow", extension=extension, is_batch=False, **options)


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
