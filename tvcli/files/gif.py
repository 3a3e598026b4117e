"""GIF, still and animated. The container is checked and written here, so that no frame is lost or merged."""

from __future__ import annotations

import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile, getdata

from tvcli.files.picture import Header, Metadata, Picture, plain_layout, plain_shape
from tvcli.files.source import Source

Image.MAX_IMAGE_PIXELS = None  # our own limit applies, which the user can raise

_SCREEN, _DESCRIPTOR = struct.Struct("<6sHHBxx"), struct.Struct("<xHHHHB")
_EXTENSION, _IMAGE, _TRAILER = b"!,;"
_HAS_PALETTE, _FULL_PALETTE = 0x80, 0xF7
_KEEP, _CLEAR = 1, 2  # what becomes of a frame before the next
_LZW_RATIO = 4096
_GREYS = np.arange(256, dtype=np.uint8).repeat(3).tobytes()


def _walk(source: Source, content: bytes) -> tuple[int, bool]:
    """The number of frames, and whether any has its own palette. Pillow would pass over a missing end."""

    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & _HAS_PALETTE else 0

    def past_blocks(position: int) -> int:
        while content[position]:
            position += content[position] + 1
        return position + 1

    frames, own_palettes = 0, False
    try:
        _, screen_width, screen_height, flags = _SCREEN.unpack_from(content)
        position = _SCREEN.size + palette_bytes(flags)
        while (kind := content[position]) != _TRAILER:
            if kind == _IMAGE:
                left, top, width, height, flags = _DESCRIPTOR.unpack_from(content, position)
                start = position + _DESCRIPTOR.size + palette_bytes(flags) + 1
                position = past_blocks(start)
                source.check_claim(width, height, width * height, (position - start) * _LZW_RATIO)
                if not frames:  # viewers enlarge the screen to hold the first frame
                    screen_width, screen_height = (
                        max(screen_width, left + width),
                        max(screen_height, top + height),
                    )
                if left + width > screen_width or top + height > screen_height:
                    raise source.damaged("a frame lies outside the picture")
                frames, own_palettes = frames + 1, own_palettes or bool(flags & _HAS_PALETTE)
            else:
                position = past_blocks(position + 2) if kind == _EXTENSION else position + 1
    except (IndexError, struct.error):
        raise source.truncated() from None
    return frames, own_palettes


def _open(source: Source) -> tuple[GifImageFile, int, str, tuple[int, ...]]:
    """The undecoded picture, with its number of frames, and the mode and shape that it is shown in."""
    content = source.read()
    frames, own_palettes = _walk(source, content)
    image = GifImageFile(io.BytesIO(content))
    grey = image.mode == "L" and not (own_palettes and frames > 1)
    mode = "RGBA" if "transparency" in image.info else "L" if grey else "RGB"
    return image, frames, mode, plain_shape(frames, image.height, image.width, len(mode))


def peek(source: Source) -> Header:
    return _open(source)[3], np.dtype(np.uint8)


def read(source: Source, lazy: bool) -> Picture:
    image, frames, mode, shape = _open(source)
    layout = plain_layout(shape, np.uint8, "T" * (frames > 1))
    source.check_limit(shape, layout.axes)
    comment, repeats = image.info.get("comment"), image.info.get("loop")
    pixels, durations = np.empty(shape, np.uint8), []
    for index, out in enumerate(pixels if frames > 1 else [pixels]):
        image.seek(index)
        out[...] = np.asarray(image.convert(mode))
        durations.append(image.info.get("duration", 0))
    if frames == 1:
        return Picture(pixels, layout, "gif", Metadata(comment=comment))
    plays = 1 if repeats is None else repeats and repeats + 1
    return Picture(pixels, layout, "gif", Metadata(comment=comment, durations=tuple(durations), plays=plays))


def write(file: BinaryIO, picture: Picture, quality: int | None) -> list[str]:
    pixels, layout, metadata = picture.array(), picture.layout, picture.metadata
    frames = pixels if "T" in layout.axes else pixels[None]
    height, width = frames.shape[1:3]
    file.write(_SCREEN.pack(b"GIF89a", width, height, _FULL_PALETTE) + _GREYS)
    if len(frames) > 1 and metadata.plays != 1:
        repeats = min(max((metadata.plays or 0) - 1, 0), 65535)
        file.write(b"!\xff\x0bNETSCAPE2.0\x03\x01" + repeats.to_bytes(2, "little") + b"\0")
    if comment := metadata.comment:
        parts = [comment[start : start + 255] for start in range(0, len(comment), 255)]
        file.write(b"!\xfe" + b"".join(bytes([len(part)]) + part for part in parts) + b"\0")
    warnings: set[str] = set()
    for frame, duration in zip(frames, metadata.timing(len(frames)), strict=True):
        image, clear = (
            (Image.fromarray(frame), None) if frame.ndim == 2 else _indexed(frame, layout.alpha, warnings)
        )
        timing = {"duration": min(round(duration, -1), 655350), "disposal": _CLEAR if layout.alpha else _KEEP}
        options = {"transparency": clear, "include_color_table": frame.ndim > 2}
        file.writelines(getdata(image, (0, 0), **options, **(timing if len(frames) > 1 else {})))
    file.write(b";")
    return sorted(warnings)


def _indexed(frame: np.ndarray, alpha: bool, warnings: set[str]) -> tuple[Image.Image, int | None]:
    """A frame as indices into a palette, exactly if it has few colours, and the index that is transparent."""
    colours = np.broadcast_to(frame[..., : frame.shape[-1] - alpha], (*frame.shape[:2], 3))
    shown = frame[..., -1] > 127 if alpha else np.ones(frame.shape[:2], bool)
    if alpha and not np.isin(frame[..., -1], (0, 255)).all():
        warnings.add("GIF cannot hold partial transparency, so it was cut at half; PNG and WebP keep it")
    room, indices = 256 - alpha, np.full(shown.shape, 255, np.uint8)
    codes = colours[shown] @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    distinct = np.unique(codes)
    if distinct.size <= room:
        palette = distinct.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
        indices[shown] = np.searchsorted(distinct, codes)
    else:
        warnings.add(f"GIF holds {room} colours a frame, so the colours were reduced; PNG and WebP keep them")
        reduced = Image.fromarray(colours[shown][None]).quantize(room)
        palette, indices[shown] = bytes(reduced.getpalette() or ()), np.asarray(reduced)[0]
    image = Image.fromarray(indices)
    image.putpalette(palette.ljust(768, b"\0"))
    return image, 255 if alpha else None
