"""Which pages of a TIFF make up its picture, and along which axes. No pixel is read here."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import tifffile

from tvcli.files.formats.exif import overhanging_tags
from tvcli.files.formats.tiff.axes import Frames, fold
from tvcli.files.formats.tiff.colours import Colours, read_colours
from tvcli.files.formats.tiff.ome_set import is_part, own_description
from tvcli.files.formats.tiff.page import Page
from tvcli.files.input import InputFile

_SLIDES = ("svs", "scn", "qpi", "ndpi", "bif", "philips")  # the first series is the slide itself
_MOST_SHRUNK = 1 << 16  # in pixels; a reduced copy may keep the description of its original
_RAW_PHOTOMETRICS = (32803, 34892)
# Without these the picture would be another: storage, description, colours, place and no-data.
_ESSENTIAL_TAGS = {258, 270, 273, 279, 320, 324, 325, 339, 347, 33550, 33922, 34675, 34735, 42113, 50839}


@dataclass(frozen=True)
class Stack:
    """Frames run through the pages, then a page's sample planes if `planes_are_frames`, then its depth."""

    pages: list[Page]
    colours: list[Colours]  # of each page
    frames: dict[str, int]  # the axes before Y
    planes_are_frames: bool
    side_images: int
    folded: str  # the axes that became frames in time, in words
    guessed_depth: bool


@contextmanager
def open_tiff(source: InputFile) -> Iterator[tifffile.TiffFile]:
    """The file, once its chain of pages is known to be whole."""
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
    return Stack(
        pages, colours, frames.sides, planes_are_frames, len(others), frames.folded, frames.guessed_depth
    )


def _count_pages(source: InputFile, file: BinaryIO) -> int:
    """Walk the chain of directories: tifffile would stop quietly at a break, with fewer pages."""
    head, size = file.read(16), source.size
    order, big = "<" if head[:2] == b"II" else ">", b"+" in head[2:4]
    counter, pointer = (struct.Struct(order + code) for code in ("QQ" if big else "HI"))

    def number(position: int, kind: struct.Struct) -> int:
        if position + kind.size > size:
            raise source.truncated()
        file.seek(position)
        return int(kind.unpack(file.read(kind.size))[0])

    seen: set[int] = set()
    link = pointer.size
    while offset := number(link, pointer):
        if offset in seen:
            raise source.damaged("its pages form a loop")
        seen.add(offset)
        link = offset + counter.size + number(offset, counter) * (20 if big else 12)
    if not seen:
        raise source.truncated()
    if not _ESSENTIAL_TAGS.isdisjoint(
        overhanging_tags(file, number(pointer.size, pointer), order, big, size)
    ):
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
    """The series that are neither previews nor masks."""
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
    """The pages that are not listed, previews aside."""
    known = {page.treeindex for page in listed}
    pages = [tiff.pages[index].aspage() for index in range(len(tiff.pages)) if (index,) not in known]
    return [page for page in pages if not page.is_reduced and page.shape]


def _frames(pages: list[Page], series: list[Any], page_axis: str) -> tuple[Frames, bool]:
    """The axes before Y, and whether a page's sample planes lie along one of them."""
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
    return fold(stated, len(pages)), planes_are_frames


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
