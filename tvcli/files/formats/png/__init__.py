"""PNG and animated PNG, at every depth. libpng decodes each frame; the animation is composed here."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from tvcli.files.formats.exif import upright_exif
from tvcli.files.formats.exif.orientation import turned_shape, upright
from tvcli.files.formats.png.chunks import Chunk, file_parts, metadata_chunks, read_metadata, split
from tvcli.files.image import Header, Image, plain_layout, plain_shape
from tvcli.files.input import DEFLATE_RATIO, InputFile

_STORED_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by samples
_PALETTE, _UP_FILTER = 3, 2
_CLEAR, _RESTORE = 1, 2  # what becomes of a frame's rectangle before the next frame
_FRAME_CONTROL = struct.Struct(">IIIIIHHBB")


@dataclass
class _Frame:
    width: int
    height: int
    left: int = 0
    top: int = 0
    duration: float = 0
    disposal: int = 0
    blended: bool = False
    data: list[bytes | memoryview] = field(default_factory=list)


class _Png:
    """A file whose structure has been checked, and whose pixels are not yet decoded."""

    def __init__(self, source: InputFile) -> None:
        self.chunks = split(source)
        if not self.chunks or self.chunks[0][0] != b"IHDR" or len(self.chunks[0][1]) != 13:
            raise source.damaged("it has no header")
        self.width, self.height, bits, colour_type = struct.unpack_from(">IIBB", self.chunks[0][1])
        if colour_type not in _STORED_SAMPLES:
            raise source.damaged(f"its colour type is {colour_type}")
        self.palette = [chunk for chunk in self.chunks if chunk[0] in (b"PLTE", b"tRNS")]
        self.control = next((body for kind, body in self.chunks if kind == b"acTL"), None)
        self.frames = self._frames(source)
        stored = _STORED_SAMPLES[colour_type]
        for frame in self.frames:
            needed = frame.width * frame.height * stored * bits / 8
            source.check_claim(frame.width, frame.height, needed, DEFLATE_RATIO * sum(map(len, frame.data)))
            if frame.left + frame.width > self.width or frame.top + frame.height > self.height:
                raise source.damaged("a frame lies outside the picture")
        keyed = colour_type < 4 and any(kind == b"tRNS" for kind, _ in self.palette)
        self.samples = (3 if colour_type == _PALETTE else stored) + keyed
        self.dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
        self.shape = plain_shape(len(self.frames), self.height, self.width, self.samples)
        self.layout = plain_layout(self.shape, self.dtype, "T" * (len(self.frames) > 1))

    def _frames(self, source: InputFile) -> list[_Frame]:
        frames = [_Frame(self.width, self.height)]
        for kind, body in self.chunks:
            if kind == b"fcTL" and self.control:
                _, width, height, left, top, ticks, rate, disposal, blend = _FRAME_CONTROL.unpack(body)
                frames.append(
                    _Frame(width, height, left, top, 1000 * ticks / (rate or 100), disposal, blend == 1)
                )
            elif kind == b"IDAT" or (kind == b"fdAT" and self.control):
                frames[-1].data.append(body[4:] if kind == b"fdAT" else body)
        if self.control and len(frames) - 1 < int.from_bytes(self.control[:4]):
            raise source.truncated()
        return frames[1:] or frames  # a still that precedes the animation is only its stand-in

    def decode(self) -> np.ndarray:
        if [(frame.width, frame.height) for frame in self.frames] == [(self.width, self.height)]:
            return self._decode_frame(self.frames[0]).reshape(self.shape)
        shown = np.empty((len(self.frames), self.height, self.width, self.samples), self.dtype)
        canvas = np.zeros_like(shown[0])
        for frame, out in zip(self.frames, shown, strict=True):
            area = np.s_[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
            patch = self._decode_frame(frame)
            out[...] = canvas
            out[area] = _over(patch, canvas[area]) if frame.blended and self.layout.alpha else patch
            if frame.disposal != _RESTORE:
                canvas[area] = 0 if frame.disposal == _CLEAR else out[area]
        return shown.reshape(self.shape)

    def _decode_frame(self, frame: _Frame) -> np.ndarray:
        header = struct.pack(">II", frame.width, frame.height) + bytes(self.chunks[0][1][8:])
        chunks = [(b"IHDR", header), *self.palette, *((b"IDAT", part) for part in frame.data)]
        pixels = imagecodecs.png_decode(b"".join(file_parts(chunks))).reshape(frame.height, frame.width, -1)
        if pixels.shape[-1] < self.samples:  # libpng passes over a malformed tRNS
            pixels = np.dstack([pixels, np.full_like(pixels[..., 0], self.layout.full_scale)])
        return pixels


def _over(front: np.ndarray, back: np.ndarray) -> np.ndarray:
    opaque = np.iinfo(front.dtype).max
    near = front[..., -1:] / opaque
    far = back[..., -1:] / opaque * (1 - near)
    colour = (front[..., :-1] * near + back[..., :-1] * far) / np.maximum(near + far, 1e-12)
    return np.rint(np.concatenate([colour, (near + far) * opaque], -1))


def peek(source: InputFile) -> Header:
    png = source.parsed(_Png)
    _, orientation = upright_exif(read_metadata(png.chunks).exif)
    return turned_shape(png.shape, png.layout.axes.index("Y"), orientation), png.dtype


def read(source: InputFile, lazy: bool) -> Image:
    png = source.parsed(_Png)
    source.check_limit(png.shape, png.layout.axes)
    metadata = read_metadata(png.chunks)
    if png.control and len(png.frames) > 1:
        durations = tuple(frame.duration for frame in png.frames)
        metadata = replace(metadata, durations=durations, plays=int.from_bytes(png.control[4:8]))
    return upright(Image(png.decode(), png.layout, "png", metadata))


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    frames, metadata = image.frames(), image.metadata
    height, width, samples = np.atleast_3d(frames[0]).shape
    header = struct.pack(">IIBBBBB", width, height, 8 * frames.itemsize, _COLOUR_TYPES[samples], 0, 0, 0)
    chunks: list[Chunk] = [(b"IHDR", header), *metadata_chunks(metadata)]
    if len(frames) > 1:
        chunks.append((b"acTL", struct.pack(">II", len(frames), metadata.plays or 0)))
    sequence = 0
    for index, (frame, duration) in enumerate(zip(frames, metadata.timing(len(frames)), strict=True)):
        if len(frames) > 1:
            rate = 1000 if duration < 65535 else 10
            ticks = min(round(duration * rate / 1000), 65535)
            chunks.append((b"fcTL", _FRAME_CONTROL.pack(sequence, width, height, 0, 0, ticks, rate, 0, 0)))
            sequence += 1
        for part in _deflate(frame):
            chunks.append((b"fdAT", sequence.to_bytes(4) + part) if index else (b"IDAT", part))
            sequence += index > 0
    file.writelines(file_parts(chunks))
    return []


def _deflate(frame: np.ndarray) -> list[memoryview]:
    """A frame's compressed rows, each as its difference from the row above.

    Searching for filters and matches, as encoders do by default, takes many times longer than denoising.
    """
    rows = frame.reshape(len(frame), -1).astype(frame.dtype.newbyteorder(">"), copy=False).view(np.uint8)
    filtered = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
    filtered[:, 0], filtered[0, 1:] = _UP_FILTER, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    sample = filtered[::61].tobytes()
    worthwhile = len(rows) < 1000 or len(imagecodecs.deflate_encode(sample, level=1)) < 0.97 * len(sample)
    stream = memoryview(imagecodecs.deflate_encode(filtered.reshape(-1), level=int(worthwhile)))  # type: ignore[arg-type]
    return [stream[start : start + (1 << 22)] for start in range(0, len(stream), 1 << 22)]
