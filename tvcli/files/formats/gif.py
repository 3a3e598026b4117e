"""GIF, still and animated. Frames are checked here and written one by one, so that none is lost or merged."""

from __future__ import annotations

import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import GifImagePlugin
from PIL import Image as PillowImage

from tvcli.files.formats import pillow
from tvcli.files.formats.picture import Picture
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile
from tvcli.files.provenance import split_comment

_SCREEN, _DESCRIPTOR = struct.Struct("<6sHHBxx"), struct.Struct("<BHHHHB")
_CONTROL_LABEL = b"!\xf9"  # of the extension with a frame's duration, in hundredths of a second
_EXTENSION, _IMAGE, _TRAILER = b"!,;"
_HAS_PALETTE, _FULL_PALETTE, _FULL_DEPTH = 0x80, 0x87, 0x70
_KEEP, _CLEAR = 1, 2  # what becomes of a frame before the next
_TRANSPARENT = 255  # the index, in the frames that we write
_LZW_RATIO = 4096
_MOST_SUMMED = 2**32 // 255  # pixels; with more, the sums in Pillow's median cut can overflow
_GREYS = np.arange(256, dtype=np.uint8).repeat(3).tobytes()


def _walk(source: InputFile, content: bytes) -> tuple[int, int, list[int], bool]:
    """Check every frame against the file's length, since Pillow would pass over a missing end.

    Return the width, the height, each frame's milliseconds, and whether any frame has its own palette.
    """

    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & _HAS_PALETTE else 0

    def past_blocks(position: int) -> int:
        while content[position]:
            position += content[position] + 1
        return position + 1

    durations: list[int] = []
    duration, own_palettes = 0, False
    try:
        _, screen_width, screen_height, flags = _SCREEN.unpack_from(content)
        position = _SCREEN.size + palette_bytes(flags)
        while (kind := content[position]) != _TRAILER:
            if kind == _IMAGE:
                _, left, top, width, height, flags = _DESCRIPTOR.unpack_from(content, position)
                start = position + _DESCRIPTOR.size + palette_bytes(flags)
                position = past_blocks(start + 1)
                source.check_claim(width, height, width * height, (position - start) * _LZW_RATIO)
                if not durations:  # viewers enlarge the screen to hold the first frame
                    screen_width = max(screen_width, left + width)
                    screen_height = max(screen_height, top + height)
                if left + width > screen_width or top + height > screen_height:
                    raise source.damaged("a frame lies outside the picture")
                durations.append(duration)
                duration, own_palettes = 0, own_palettes or bool(flags & _HAS_PALETTE)
            else:
                if content.startswith(_CONTROL_LABEL, position):
                    duration = 10 * int.from_bytes(content[position + 4 : position + 6], "little")
                position = past_blocks(position + 2) if kind == _EXTENSION else position + 1
    except (IndexError, struct.error):
        raise source.truncated() from None
    return screen_width, screen_height, durations, own_palettes


class _Gif(Picture):
    def __init__(self, source: InputFile) -> None:
        self.content = source.read()
        width, height, durations, own_palettes = _walk(source, self.content)
        info, animated = pillow.header(self.content, width, height), len(durations) > 1
        grey = info["mode"] == "L" and not (own_palettes and animated)
        self.mode = "RGBA" if "transparency" in info else "L" if grey else "RGB"
        provenance, comment = split_comment(info.get("comment"))
        metadata = Metadata(comment=comment, provenance=provenance)
        if animated:
            repeats = info.get("loop")
            plays = 1 if repeats is None else repeats and repeats + 1
            metadata = replace(metadata, durations=tuple(durations), plays=plays)
        super().__init__((len(durations), height, width, len(self.mode)), np.uint8, metadata)

    def decode(self, source: InputFile) -> Image:
        return Image(pillow.decode(self.content, self.sides, self.mode), self.layout, "gif", self.metadata)


peek, read = _Gif.peek, _Gif.read


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    frames, layout, metadata = image.frames(), image.layout, image.metadata
    height, width = frames.shape[1:3]
    file.write(_SCREEN.pack(b"GIF89a", width, height, _FULL_PALETTE | _FULL_DEPTH) + _GREYS)
    if len(frames) > 1 and metadata.plays != 1:
        repeats = min(max((metadata.plays or 0) - 1, 0), 65535)
        file.write(b"!\xff\x0bNETSCAPE2.0\x03\x01" + repeats.to_bytes(2, "little") + b"\0")
    for comment in filter(None, ((metadata.provenance or "").encode(), metadata.comment)):
        parts = [comment[start : start + 255] for start in range(0, len(comment), 255)]
        file.write(b"!\xfe" + b"".join(bytes([len(part)]) + part for part in parts) + b"\0")
    warnings: set[str] = set()
    for frame, duration in zip(frames, metadata.timing(len(frames)), strict=True):
        options: dict[str, Any] = {"include_color_table": frame.ndim > 2}
        if len(frames) > 1:
            options |= {"disposal": _KEEP, "duration": 10 * min(round(duration / 10), 65535)}
        if layout.alpha:
            options |= {"disposal": _CLEAR, "transparency": _TRANSPARENT}
        indexed = _indexed(frame, layout.alpha, warnings) if frame.ndim > 2 else PillowImage.fromarray(frame)
        file.writelines(GifImagePlugin.getdata(indexed, **options))
    file.write(b";")
    return sorted(warnings)


def _indexed(frame: np.ndarray, alpha: bool, warnings: set[str]) -> PillowImage.Image:
    """Map a frame to a palette of 256 colours: exactly, if it has few enough."""
    colours = np.broadcast_to(frame[..., : frame.shape[-1] - alpha], (*frame.shape[:2], 3))
    shown = frame[..., -1] > 127 if alpha else np.ones(frame.shape[:2], bool)
    if alpha and not np.isin(frame[..., -1], (0, 255)).all():
        warnings.add("GIF cannot hold partial transparency, so it was cut at half; PNG and WebP keep it")
    room, indices = 256 - alpha, np.full(shown.shape, _TRANSPARENT, np.uint8)
    codes = colours[shown] @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    distinct = np.unique(codes)
    if distinct.size <= room:
        palette = distinct.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
        indices[shown] = np.searchsorted(distinct, codes)
    else:
        warnings.add(f"GIF holds {room} colours a frame, so the colours were reduced; PNG and WebP keep them")
        methods = PillowImage.Quantize
        method = methods.MEDIANCUT if codes.size <= _MOST_SUMMED else methods.FASTOCTREE
        reduced = PillowImage.fromarray(colours[shown][None]).quantize(room, method)
        palette, indices[shown] = bytes(reduced.getpalette() or ()), np.asarray(reduced)[0]
    indexed = PillowImage.fromarray(indices)
    indexed.putpalette(palette.ljust(768, b"\0"))
    return indexed
