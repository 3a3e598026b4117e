"""Reading a still or an animation that is decoded whole: its header first, then the limit, then the pixels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.files.formats.exif import upright_exif
from tvcli.files.formats.exif.orientation import turn, turned_shape, upright_metadata
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile


class Picture(ABC):
    """A file whose structure is checked, and whose pixels are not yet decoded. A subclass is made from the file."""

    def __init__(self, sides: tuple[int, ...], dtype: Any, metadata: Metadata, orientation: int = 0) -> None:
        """`sides` are the stored frames, rows, columns and samples. Without an orientation, EXIF's counts."""
        self.sides, self.shape, self.dtype = sides, plain_shape(*sides), np.dtype(dtype)
        self.layout = plain_layout(self.shape, dtype, "T" * (sides[0] > 1))
        exif, stated = upright_exif(metadata.exif)
        self.metadata, self.orientation = replace(metadata, exif=exif), orientation or stated

    @abstractmethod
    def decode(self, source: InputFile) -> Image:
        """Decode the picture as it is stored. Its pixels may have or lack any axis of length 1."""

    @classmethod
    def peek(cls: Any, source: InputFile) -> Header:
        picture = source.parsed(cls)
        return turned_shape(picture.shape, picture.layout.axes.index("Y"), picture.orientation), picture.dtype

    @classmethod
    def read(cls: Any, source: InputFile, lazy: bool) -> Image:
        picture = source.parsed(cls)
        source.check_limit(picture.shape, picture.layout.axes)
        stored = picture.decode(source)
        pixels = turn(stored.pixels.reshape(picture.shape), stored.axes.index("Y"), picture.orientation)
        return replace(stored, pixels=pixels, metadata=upright_metadata(stored.metadata, picture.orientation))
