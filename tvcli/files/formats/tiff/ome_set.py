"""One file of a multi-file OME set, described as if it stood alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from tvcli.files.formats.tiff import ome
from tvcli.files.input import InputFile

Planes = dict[tuple[int, ...], int]  # the page of each Z, C and T
_LARGEST_COMPANION = 256 << 20


def is_part(xml: str) -> bool:
    """Tell whether the file is one of a set: its description, or some of its planes, lie in other files."""
    if "BinaryOnly" not in xml and "FileName" not in xml and "UUID>" not in xml:
        return False
    root = ome.parse(xml)
    files = root.findall(".//{*}TiffData/{*}UUID")
    return root.find("{*}BinaryOnly") is not None or any(uuid.text != root.get("UUID") for uuid in files)


def own_description(source: InputFile, xml: str, pages: int) -> str | None:
    """Cut the set's description down to this file's planes. Return None unless they fill a box of Z, C and T."""
    root = ome.parse(xml)
    own = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        root = ome.parse(_companion(source, pointer.get("MetadataFile", "")))
    files = {uuid.text: uuid.get("FileName") for uuid in root.findall(".//{*}TiffData/{*}UUID")}
    if own not in files:
        named = [uuid for uuid, name in files.items() if len(files) == 1 or name == Path(source.name).name]
        own = named[0] if named else own
    with suppress(KeyError, TypeError, ValueError):
        images = root.findall("{*}Image")
        for image in images:
            pixels = image.find("{*}Pixels")
            if pixels is None or not (planes := dict(_planes(pixels, own, pages))):
                root.remove(image)
            elif not _cut_down(pixels, planes):
                return None
        if kept := root.findall("{*}Image"):
            if len(kept) < len(images):  # a plate's wells would refer to images that are gone
                root[:] = [
                    part for part in root if not part.tag.endswith(("Plate", "Screen", "Dataset", "Folder"))
                ]
            return ome.serialise(root).decode()
    return None


def relatives(source: InputFile) -> list[Path]:
    """List the other files of the set: the one with its description, and those with its planes."""
    with source.open() as file, tifffile.TiffFile(file, name="picture.tif") as tiff:
        xml = tiff.pages.first.description
    if not isinstance(source.content, Path) or not is_part(xml):
        return []
    names = [pointer.get("MetadataFile", "") for pointer in ome.parse(xml).findall("{*}BinaryOnly")]
    root = ome.parse(_companion(source, names[0]) if names else xml)
    names += [uuid.get("FileName", "") for uuid in root.findall(".//{*}TiffData/{*}UUID")]
    return [source.content.parent / name for name in sorted(set(names) - {"", source.content.name})]


def _companion(source: InputFile, name: str) -> str:
    """Read a set's description from a file beside this one, which is either XML or a TIFF."""
    if not isinstance(source.content, Path) or Path(name).name != name:
        return ""
    with suppress(OSError, ValueError):
        if (path := source.content.with_name(name)).is_file():
            with path.open("rb") as file:
                if not file.peek(2).startswith((b"II", b"MM")):
                    return file.read(_LARGEST_COMPANION).decode()
                with tifffile.TiffFile(file, name="picture.tif") as tiff:
                    return tiff.pages.first.description
    return ""


def _samples(pixels: Element) -> int:
    channel = pixels.find("{*}Channel")
    return 1 if channel is None else max(int(channel.get("SamplesPerPixel", 1)), 1)


def _planes(pixels: Element, own: str | None, pages: int) -> Iterator[tuple[tuple[int, ...], int]]:
    order = pixels.attrib["DimensionOrder"][:1:-1]  # the slowest first
    sides = [int(pixels.attrib[f"Size{axis}"]) // (_samples(pixels) if axis == "C" else 1) for axis in order]
    for data in pixels.findall("{*}TiffData"):
        if (uuid := data.find("{*}UUID")) is None or uuid.text == own:
            first = int(np.ravel_multi_index([int(data.get(f"First{axis}", 0)) for axis in order], sides))
            count = int(data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else pages)))
            start, count = int(data.get("IFD", 0)), min(count, math.prod(sides) - first)
            if start + count > pages:
                raise EOFError
            for step in range(count):
                place = dict(zip(order, np.unravel_index(first + step, sides), strict=True))
                yield tuple(int(place[axis]) for axis in "ZCT"), start + step


def _cut_down(pixels: Element, planes: Planes) -> bool:
    """Leave only these planes, numbered afresh. Returns whether they fill a box."""
    present = [sorted(set(indices)) for indices in zip(*planes, strict=True)]
    if math.prod(map(len, present)) != len(planes):
        return False
    numbers = [{old: str(new) for new, old in enumerate(indices)} for indices in present]

    def renumbered(prefix: str, place: tuple[int, ...]) -> dict[str, str]:
        return {prefix + axis: new[old] for axis, new, old in zip("ZCT", numbers, place, strict=True)}

    for axis, indices in zip("ZCT", present, strict=True):
        pixels.set(f"Size{axis}", str(len(indices) * (_samples(pixels) if axis == "C" else 1)))
    channels = [channel for index, channel in enumerate(pixels.findall("{*}Channel")) if index in numbers[1]]
    tag = pixels.tag.removesuffix("Pixels") + "TiffData"
    data = [
        Element(tag, renumbered("First", place), IFD=str(page), PlaneCount="1")
        for place, page in planes.items()
    ]
    notes = []
    for note in pixels.findall("{*}Plane"):
        if (place := tuple(int(note.get(f"The{axis}", 0)) for axis in "ZCT")) in planes:
            note.attrib.update(renumbered("The", place))
            notes.append(note)
    pixels[:] = [*channels, *data, *notes]
    return True
