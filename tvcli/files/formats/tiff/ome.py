"""OME-XML: the calibration that it states, and a description that fits a new file."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from tvcli.files.image import Image
from tvcli.files.units import in_one_unit, ome_unit, seconds

_PIXELS = "{*}Image/{*}Pixels"


def read_calibration(xml: str) -> tuple[dict[str, float], str | None, float | None]:
    """Read the spacing, its unit and the frame interval."""
    pixels = parse(xml).find(_PIXELS)
    stated = {} if pixels is None else pixels.attrib
    spacing, unit = in_one_unit(
        {
            axis: (stated.get(f"PhysicalSize{axis}"), stated.get(f"PhysicalSize{axis}Unit", "um"))
            for axis in "XYZ"
        }
    )
    return spacing, unit, seconds(stated.get("TimeIncrement"), stated.get("TimeIncrementUnit"))


def describe(image: Image, sides: dict[str, int], dtype: np.dtype) -> tuple[bytes, bool]:
    """Write the XML for pages with these axes. Also return whether it keeps the input's whole description."""
    metadata = image.metadata
    stated: dict[str, Any] = {"TimeIncrement": metadata.frame_interval} if metadata.frame_interval else {}
    for axis, step in image.layout.spacing.items():
        stated |= {f"PhysicalSize{axis}": step, f"PhysicalSize{axis}Unit": ome_unit(metadata.unit)}
    pages = int(np.prod([side for axis, side in sides.items() if axis not in "YXS"]))
    stored = (pages, 1, 1, sides["Y"], sides["X"], sides.get("S", 1))
    earlier = parse(metadata.ome or "")
    names = [channel.get("Name") for channel in earlier.findall("{*}Image[1]/{*}Pixels/{*}Channel")]
    if len(names) == sides.get("C", 1) and all(names):
        stated["Channel"] = {"Name": names}
    builder = tifffile.OmeXml(Creator="tvcli")
    builder.addimage(dtype, tuple(sides.values()), stored, axes="".join(sides), **stated)
    fresh = ElementTree.fromstring(builder.tostring())
    kept = _graft(earlier, fresh)
    return serialise(earlier if kept else fresh), kept


def serialise(root: ElementTree.Element) -> bytes:
    """Encode a description without its UUID, which a lone file does not need and each rebuild would change."""
    root.attrib.pop("UUID", None)
    # Readers look for a closing OME tag without a prefix.
    namespace = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)


def parse(xml: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return ElementTree.Element("OME")


def _graft(earlier: ElementTree.Element, fresh: ElementTree.Element) -> bool:
    """Give the earlier description the new file's storage, if it describes one picture of the same size."""
    found, new = earlier.findall(_PIXELS), fresh.findall(_PIXELS)[0]
    if len(found) != 1 or any(found[0].get(f"Size{axis}") != new.get(f"Size{axis}") for axis in "XYZCT"):
        return False
    pixels = found[0]
    for name in ("BigEndian", "Interleaved", "SignificantBits", "TimeIncrementUnit"):
        pixels.attrib.pop(name, None)
    pixels.attrib.update({name: value for name, value in new.attrib.items() if name != "ID"})
    namespace = pixels.tag.removesuffix("Pixels")
    data = [ElementTree.Element(namespace + "TiffData", part.attrib) for part in new.findall("{*}TiffData")]
    pixels[:] = [*pixels.findall("{*}Channel"), *data, *pixels.findall("{*}Plane")]
    return True
