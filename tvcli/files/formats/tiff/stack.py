"""Which pages of a TIFF make up its picture, and along which axes. No pixel is read here."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import tifffile

from tvcli.files.formats.exif import WORDS, byte_order, structures
from tvcli.files.formats.tiff.colours import Colours, read_colours
from tvcli.files.formats.tiff.ome_set import is_part, own_description
from tvcli.files.formats.tiff.page import Page
from tvcli.files.image import name_frames
from tvcli.files.input import InputFile
from tvcli.records import record

_SLIDES = ("svs", "scn", "qpi", "ndpi", "bif", "philips")  # the first series is the slide itself
_MOST_SHRUNK = 1 << 16  # in pixels; a reduced copy may keep the description of its original
_MOST_TAGS = 4096
_RAW_PHOTOMETRICS = (32803, 34892)
# Without these the picture would be another: storage, description, colours, place and no-data.
_ESSENTIAL_TAGS = {258, 270, 273, 279, 320, 324, 325, 339, 347, 33550, 33922, 34675, 34735, 42113, 50839}
_NAMELESS = "?IQ"  # tifffile's letters for pages of no stated meaning
_NAMES = {"R": "positions", "M": "tiles", "A": "angles", "P": "phases", "H": "lifetimes", "E": "wavelengths"}


@record
class Frames:
    """The axes before Y."""

    sides: dict[str, int]
    order: list[int] | None = None  # of the pages, if it is not the file's
    folded: str = ""  # what was folded into T, in words
    guessed_depth: bool = False  # pages of no stated meaning became Z


@record
class Stack:
    """Frames run through the pages, then a page's sample planes if `planes_are_frames`, then its depth."""

    pages: list[Page]
    colours: list[Colours]  # of each page
    frames: Frames
    planes_are_frames: bool
    side_images: int


@contextmanager
def open_tiff(source: InputFile) -> Iterator[tifffile.TiffFile]:
    """Open the file with tifffile, once its chain of pages is known to be whole."""
    with source.open() as file:
        count = _count_pages(source, file)
        file.seek(0)
        with tifffile.TiffFile(file, name="picture.tif") as tiff:
            description = tiff.pages.first.description
            if not (tiff.is_ome and is_part(description)):
                if tiff.is_ome:
                    _check_ome_counts(source, description, tiff.pages.first, count)
                yield tiff
                return
        # tifffile would follow the description into the set's other files.
        own = own_description(source, description, count)
        file.seek(0)
        with tifffile.TiffFile(file, name="picture.tif", omexml=own, is_ome=own is not None) as tiff:
            yield tiff


def read_stack(source: InputFile, tiff: tifffile.TiffFile) -> Stack:
    size = source.size
    _page(source, tiff.pages.first, size)
    series = _main_series(source, tiff)
    listed = [page for one in series for page in one]
    if any(page is None for page in listed):
        raise source.truncated()
    described = series[0].kind not in ("generic", "uniform") and len({one.shape for one in series}) == 1
    others = [] if len(listed) == len(tiff.pages) else _other_pages(tiff, listed)
    if series[0].kind not in _SLIDES and (unlisted := [page for page in others if not page.is_mask]):
        listed, described = listed + unlisted, False
        others = [page for page in others if page.is_mask]
    if not described:
        listed.sort(key=lambda page: page.treeindex)
    pages = [_page(source, page, size) for page in listed]
    if described and series[0].is_truncated and len(pages) == 1:  # past 4 GB, ImageJ describes one page only
        step = listed[0].nbytes
        if pages[0].offsets[0] + series[0].nbytes > size:
            raise source.truncated()
        pages = [Page(listed[0], shift) for shift in range(0, series[0].nbytes, step)]
    elif len(pages) == 1 and (tiff.imagej_metadata or {}).get("images", 1) > 1:
        # Either such a stack was cut short, or one page was saved with its stack's description.
        start, stop = pages[0].offsets[0], pages[0].offsets[-1] + pages[0].counts[-1]
        if listed[0].offset < start and size > stop + 1:
            raise source.truncated()
    unplaced = not described and is_part(tiff.pages.first.description)  # its pages may be channels or times
    frames, planes_are_frames = _frames(pages, series if described else [], "V" if unplaced else "?")
    pages = [pages[index] for index in frames.order] if frames.order else pages
    colours = _colours(source, pages, planes_are_frames, tiff.is_imagej)
    return Stack(pages, colours, frames, planes_are_frames, len(others))


def _count_pages(source: InputFile, file: BinaryIO) -> int:
    """Walk the chain of directories. tifffile would stop quietly at a break, and drop a tag that is cut off."""
    counter, entry, pointer = structures(byte_order(source.head), big=b"+" in source.head[2:4])
    size = source.size

    def unpack(kind: struct.Struct, position: int) -> tuple[int, ...]:
        if position + kind.size > size:
            raise source.truncated()
        file.seek(position)
        return kind.unpack(file.read(kind.size))

    seen: set[int] = set()
    link = pointer.size
    while offset := unpack(pointer, link)[0]:
        if offset in seen:
            raise source.damaged("its pages form a loop")
        seen.add(offset)
        link = offset + counter.size + unpack(counter, offset)[0] * entry.size
    if not seen:
        raise source.truncated()
    (first,) = unpack(pointer, pointer.size)
    for index in range(min(unpack(counter, first)[0], _MOST_TAGS)):
        code, kind, count, place = unpack(entry, first + counter.size + index * entry.size)
        length = math.prod(WORDS.get(kind, (0, 0))) * count
        if code in _ESSENTIAL_TAGS and length > pointer.size and place + length > size:
            raise source.truncated()
    return len(seen)


def _check_ome_counts(source: InputFile, xml: str, first: Any, pages: int) -> None:
    """Refuse a description of more than the file holds, before tifffile lists a page for each part of it."""

    def sizes(axes: str) -> list[int]:
        images = re.findall(r"<(?:\w+:)?Pixels\s[^>]*", xml)
        return [math.prod(map(int, re.findall(rf"""\sSize[{axes}]=["'](\d+)""", image))) for image in images]

    runs = map(int, re.findall(r"""\s(?:PlaneCount|NumPlanes)=["'](\d+)""", xml))
    if max([sum(sizes("ZCT")), *runs]) > pages * first.samplesperpixel:
        raise source.truncated()
    if max(sizes("XY"), default=0) > _MOST_SHRUNK * first.size:
        raise source.damaged("its OME description claims far larger planes than it has")


def _page(source: InputFile, stored: Any, size: int) -> Page:
    key = stored.keyframe
    if key.dtype is None:
        raise source.refusal(f"its {key.bitspersample}-bit samples are of an unknown type; export it again")
    if key.compression != 1 and key.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(key.compression, "name", key.compression)
        raise source.refusal(f"its compression ({name}) is unknown; export it with LZW, ZIP or none")
    page = Page(stored)
    page.check(source, size)
    return page


def _main_series(source: InputFile, tiff: tifffile.TiffFile) -> list[Any]:
    """List the series that are neither previews nor masks."""
    series = tiff.series
    keys = [level.keyframe for one in series for level in one.levels]
    if (
        tiff.is_dng
        or source.read(10)[8:] == b"CR"
        or any(key.photometric in _RAW_PHOTOMETRICS for key in keys)
    ):
        raise source.refusal(
            "it is a camera raw file of a kind that LibRaw does not read; develop it to TIFF or PNG first"
        )
    if not series:
        raise source.damaged("it has no picture")
    main = [one for one in series if not one.keyframe.is_reduced and not one.keyframe.is_mask] or series[:1]
    return main[:1] if main[0].kind in _SLIDES else main


def _other_pages(tiff: tifffile.TiffFile, listed: list[Any]) -> list[Any]:
    """Find the pages that are neither listed nor previews."""
    known = {page.treeindex for page in listed}
    pages = [tiff.pages[index].aspage() for index in range(len(tiff.pages)) if (index,) not in known]
    return [page for page in pages if not page.is_reduced and page.shape]


def _frames(pages: list[Page], series: list[Any], page_axis: str) -> tuple[Frames, bool]:
    """Work out the axes before Y, and whether a page's sample planes lie along one of them."""
    planes, depth, height, width, _ = pages[0].shape
    stated = [(page_axis, len(pages)), ("Z", depth)]
    planes_are_frames = False
    if series:
        # An OME file's images are wells or stage positions, and LSM files call those P.
        axes = series[0].axes.replace("P", "R") if series[0].kind == "lsm" else series[0].axes
        sides = [
            ("R" if series[0].kind == "ome" else "?", len(series)),
            *zip(axes, series[0].shape, strict=True),
        ]
        leading = [(axis, side) for axis, side in sides[: series[0].axes.find("Y") + 1] if axis != "S"]
        count = math.prod(side for _, side in leading)
        named = dict(sides)
        if (named.get("Y"), named.get("X")) == (height, width):
            planes_are_frames = planes > 1 and count == len(pages) * planes * depth
            stated = leading if planes_are_frames or count == len(pages) * depth else stated
    return _fold(stated, len(pages)), planes_are_frames


def _fold(stated: list[tuple[str, int]], pages: int) -> Frames:
    """Name the axes T, Z and C. Positions, angles and the like join the times, and wavelengths become channels."""
    stated = [(axis, int(side)) for axis, side in stated if side > 1]
    if "C" not in dict(stated):
        stated = [("C" if axis == "E" else axis, side) for axis, side in stated]
    foreign = [axis for axis, _ in stated if axis not in "TZC" + _NAMELESS]
    order = None
    if foreign:
        timelike = [index for index, (axis, _) in enumerate(stated) if axis not in "ZC"]
        first, last = timelike[0], timelike[-1]
        if last - first >= len(timelike) and math.prod(side for _, side in stated) == pages:
            moved = timelike + [index for index in range(len(stated)) if index not in timelike]
            order = np.arange(pages).reshape([side for _, side in stated]).transpose(moved).ravel().tolist()
            stated, first, last = [stated[index] for index in moved], 0, len(timelike) - 1
        joined = math.prod(side for _, side in stated[first : last + 1])
        stated = [*stated[:first], ("T", joined), *stated[last + 1 :]]
    if len(stated) > 3:
        stated = [("T", math.prod(side for _, side in stated[:-2])), *stated[-2:]]
    axes = name_frames("".join(axis for axis, _ in stated))
    folded = " and ".join(dict.fromkeys(_NAMES.get(axis, "planes") for axis in foreign))
    sides = {axis: side for axis, (_, side) in zip(axes, stated, strict=True)}
    return Frames(sides, order, folded, "Z" in axes and "Z" not in dict(stated))


def _colours(source: InputFile, pages: list[Page], planes_are_frames: bool, imagej: bool) -> list[Colours]:
    by_key: dict[int, Colours] = {}
    first = ""
    for number, page in enumerate(pages, 1):
        if id(page.key) in by_key:
            continue
        planes, depth, height, width, samples = page.shape
        colours = read_colours(source, page.key, samples * (1 if planes_are_frames else planes), imagej)
        by_key[id(page.key)] = colours
        size = f"{width}x{height}" + f"x{depth}" * (depth > 1)
        kind = f"{size} {colours.colour} {colours.dtype.name} with {colours.samples} per pixel"
        first = first or kind
        if kind != first:
            raise source.refusal(
                f"its pages differ (page 1 is {first}, page {number} is {kind}); split it with tiffsplit"
            )
    return [by_key[id(page.key)] for page in pages]
