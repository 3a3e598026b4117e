"""PNG and animated PNG, at every depth. libpng decodes each frame; the animation is composed here."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from tvcli.files.formats.picture import Picture
from tvcli.files.formats.png.chunks import Chunk, file_parts, metadata_chunks, read_metadata, split
from tvcli.files.image import Image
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


class _Png(Picture):
    def __init__(self, source: InputFile) -> None:
        chunks = split(source)
        kind, self.header = chunks[0] if chunks else (b"", b"")
        if kind != b"IHDR" or len(self.header) != 13:
            raise source.damaged("it has no header")
        width, height, bits, colour_type = struct.unpack_from(">IIBB", self.header)
        if colour_type not in _STORED_SAMPLES:
            raise source.damaged(f"its colour type is {colour_type}")
        self.palette = [chunk for chunk in chunks if chunk[0] in (b"PLTE", b"tRNS")]
        self.frames, plays = _frames(chunks, width, height)
        stored = _STORED_SAMPLES[colour_type]
        for frame in self.frames:
            needed = frame.width * frame.height * stored * bits / 8
            source.check_claim(frame.width, frame.height, needed, DEFLATE_RATIO * sum(map(len, frame.data)))
            if frame.left + frame.width > width or frame.top + frame.height > height:
                raise source.damaged("a frame lies outside the picture")
        keyed = colour_type < 4 and any(kind == b"tRNS" for kind, _ in self.palette)
        samples = (3 if colour_type == _PALETTE else stored) + keyed
        metadata = read_metadata(chunks)
        if len(self.frames) > 1:
            metadata = replace(
                metadata, durations=tuple(frame.duration for frame in self.frames), plays=plays
            )
        super().__init__(
            (len(self.frames), height, width, samples), np.uint16 if bits == 16 else np.uint8, metadata
        )

    def decode(self, source: InputFile) -> Image:
        still = (len(self.frames), self.frames[0].height, self.frames[0].width) == (1, *self.sides[1:3])
        pixels = self._decode_frame(self.frames[0]) if still else self._compose()
        return Image(pixels, self.layout, "png", self.metadata)

    def _compose(self) -> np.ndarray:
        shown = np.empty(self.sides, self.dtype)
        canvas = np.zeros_like(shown[0])
        for frame, out in zip(self.frames, shown, strict=True):
            area = np.s_[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
            patch = self._decode_frame(frame)
            out[...] = canvas
            out[area] = _over(patch, canvas[area]) if frame.blended and self.layout.alpha else patch
            if frame.disposal != _RESTORE:
                canvas[area] = 0 if frame.disposal == _CLEAR else out[area]
        return shown

    def _decode_frame(self, frame: _Frame) -> np.ndarray:
        header = struct.pack(">II", frame.width, frame.height) + bytes(self.header[8:])
        chunks = [(b"IHDR", header), *self.palette, *((b"IDAT", part) for part in frame.data)]
        pixels = imagecodecs.png_decode(b"".join(file_parts(chunks))).reshape(frame.height, frame.width, -1)
        if pixels.shape[-1] < self.sides[-1]:  # libpng passes over a malformed tRNS
            pixels = np.dstack([pixels, np.full_like(pixels[..., 0], self.layout.full_scale)])
        return pixels


peek, read = _Png.peek, _Png.read


def _frames(chunks: list[Chunk], width: int, height: int) -> tuple[list[_Frame], int]:
    """Gather each frame's place and data. Also return how often an animation plays."""
    control = next((body for kind, body in chunks if kind == b"acTL"), b"")
    frames = [_Frame(width, height)]
    for kind, body in chunks:
        if kind == b"fcTL" and control:
            _, width, height, left, top, ticks, rate, disposal, blend = _FRAME_CONTROL.unpack(body)
            frames.append(
                _Frame(width, height, left, top, 1000 * ticks / (rate or 100), disposal, blend == 1)
            )
        elif kind == b"IDAT" or (kind == b"fdAT" and control):
            frames[-1].data.append(body[4:] if kind == b"fdAT" else body)
    if len(frames) - 1 < int.from_bytes(control[:4]):
        raise EOFError
    # A still that precedes the animation is only its stand-in.
    return frames[1:] or frames, int.from_bytes(control[4:8])


def _over(front: np.ndarray, back: np.ndarray) -> np.ndarray:
    opaque = np.iinfo(front.dtype).max
    near = front[..., -1:] / opaque
    far = back[..., -1:] / opaque * (1 - near)
    colour = (front[..., :-1] * near + back[..., :-1] * far) / np.maximum(near + far, 1e-12)
    return np.rint(np.concatenate([colour, (near + far) * opaque], -1))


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
    """Compress a frame's rows, each as its difference from the row above.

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
