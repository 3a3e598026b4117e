"""GIF, still and animated. The container is checked and written here, so that no frame is lost or merged."""

from __future__ import annotations

import struct
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import Image as PillowImage

from tvcli.files.formats import pillow
from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile
from tvcli.files.provenance import split_comment

_SCREEN, _DESCRIPTOR = struct.Struct("<6sHHBxx"), struct.Struct("<BHHHHB")
_CONTROL = struct.Struct("<3sBHBx")  # label, disposal and transparency, hundredths of a second, clear index
_EXTENSION, _IMAGE, _TRAILER = b"!,;"
_HAS_PALETTE, _FULL_PALETTE, _FULL_DEPTH = 0x80, 0x87, 0x70
_KEEP, _CLEAR = 1, 2  # what becomes of a frame before the next
_TRANSPARENT = 255  # the index, in the frames that we write
_LZW_RATIO = 4096
_GREYS = np.arange(256, dtype=np.uint8).repeat(3).tobytes()


class _Outline(NamedTuple):
    width: int
    height: int
    rasters: list[slice]  # each frame's compressed indices
    own_palettes: bool


def _walk(source: InputFile, content: bytes) -> _Outline:
    """Check every frame against the file's length. Pillow would pass over a missing end."""

    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & _HAS_PALETTE else 0

    def past_blocks(position: int) -> int:
        while content[position]:
            position += content[position] + 1
        return position + 1

    rasters: list[slice] = []
    own_palettes = False
    try:
        _, screen_width, screen_height, flags = _SCREEN.unpack_from(content)
        position = _SCREEN.size + palette_bytes(flags)
        while (kind := content[position]) != _TRAILER:
            if kind == _IMAGE:
                _, left, top, width, height, flags = _DESCRIPTOR.unpack_from(content, position)
                start = position + _DESCRIPTOR.size + palette_bytes(flags)
                position = past_blocks(start + 1)
                source.check_claim(width, height, width * height, (position - start) * _LZW_RATIO)
                if not rasters:  # viewers enlarge the screen to hold the first frame
                    screen_width = max(screen_width, left + width)
                    screen_height = max(screen_height, top + height)
                if left + width > screen_width or top + height > screen_height:
                    raise source.damaged("a frame lies outside the picture")
                rasters.append(slice(start, position))
                own_palettes |= bool(flags & _HAS_PALETTE)
            else:
                position = past_blocks(position + 2) if kind == _EXTENSION else position + 1
    except (IndexError, struct.error):
        raise source.truncated() from None
    return _Outline(screen_width, screen_height, rasters, own_palettes)


def _shown(outline: _Outline, info: dict[str, Any]) -> tuple[str, tuple[int, ...]]:
    """The mode and shape that the picture is shown in."""
    frames = len(outline.rasters)
    grey = info["mode"] == "L" and not (outline.own_palettes and frames > 1)
    mode = "RGBA" if "transparency" in info else "L" if grey else "RGB"
    return mode, plain_shape(frames, outline.height, outline.width, len(mode))


def _open(source: InputFile) -> tuple[bytes, _Outline]:
    content = source.read()
    return content, _walk(source, content)


def peek(source: InputFile) -> Header:
    content, outline = source.parsed(_open)
    with pillow.opened(content, outline.width, outline.height) as plugin:
        return _shown(outline, plugin.metadata())[1], np.dtype(np.uint8)


def read(source: InputFile, lazy: bool) -> Image:
    content, outline = source.parsed(_open)
    animated = len(outline.rasters) > 1
    source.check_limit((len(outline.rasters), outline.height, outline.width), "TYX")
    with pillow.opened(content, outline.width, outline.height) as plugin:
        info = plugin.metadata()
        mode, shape = _shown(outline, info)
        pixels, durations = np.empty(shape, np.uint8), []
        decoded = plugin.iter(mode=mode, writeable_output=False)
        for out, frame in zip(pixels if animated else [pixels], decoded, strict=True):
            out[...] = frame
            durations.append(plugin.metadata().get("duration", 0))
    provenance, comment = split_comment(info.get("comment"))
    metadata = Metadata(comment=comment, provenance=provenance)
    if animated:
        repeats = info.get("loop")
        plays = 1 if repeats is None else repeats and repeats + 1
        metadata = replace(metadata, durations=tuple(durations), plays=plays)
    return Image(pixels, plain_layout(shape, np.uint8, "T" * animated), "gif", metadata)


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
        indices, palette = (frame, b"") if frame.ndim == 2 else _indexed(frame, layout.alpha, warnings)
        if len(frames) > 1 or layout.alpha:
            flags = (_CLEAR if layout.alpha else _KEEP) << 2 | layout.alpha
            delay = min(round(duration / 10), 65535) if len(frames) > 1 else 0
            file.write(_CONTROL.pack(b"!\xf9\4", flags, delay, _TRANSPARENT))
        descriptor = _DESCRIPTOR.pack(_IMAGE, 0, 0, width, height, _FULL_PALETTE if palette else 0)
        file.writelines([descriptor, palette, _compress(indices)])
    file.write(b";")
    return sorted(warnings)


def _compress(indices: np.ndarray) -> bytes:
    """A frame's raster, cut from a grey still."""
    still = pillow.encode(indices, ".gif", optimize=False, interlace=False)
    return still[_walk(InputFile(still, "the encoded frame"), still).rasters[0]]


def _indexed(frame: np.ndarray, alpha: bool, warnings: set[str]) -> tuple[np.ndarray, bytes]:
    """A frame as indices into a palette of 256 colours: exactly, if it has few enough."""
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
        # imageio reduces only to a power of two, which leaves no index for transparency.
        reduced = PillowImage.fromarray(colours[shown][None]).quantize(room)
        palette, indices[shown] = bytes(reduced.getpalette() or ()), np.asarray(reduced)[0]
    return indices, palette.ljust(768, b"\0")
