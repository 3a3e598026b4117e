"""The optics in OME metadata, read and written in the words and units of --psf widefield: and confocal:."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from tvcli.files.units import micrometres, positive

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_IMMERSIONS = {"Oil": 1.515, "Water": 1.333, "WaterDipping": 1.333, "Air": 1.0, "Glycerol": 1.47}
_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def stated_optics(xml: str | None) -> list[dict[str, float]]:
    """Read each channel's optics from OME-XML. The pinhole is left out, since files measure it differently."""
    if not xml:
        return []
    from xml.etree import ElementTree

    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return []
    if (image := root.find("{*}Image")) is None:
        return []
    settings = next((each.attrib for each in image.findall("{*}ObjectiveSettings")), {})
    objectives = [
        each.attrib
        for each in root.findall("{*}Instrument/{*}Objective")
        if settings.get("ID") in (None, each.get("ID"))
    ]
    objective = objectives[0] if len(objectives) == 1 else {}
    common = {
        "na": positive(objective.get("LensNA")),
        "index": positive(settings.get("RefractiveIndex")) or _IMMERSIONS.get(objective.get("Immersion", "")),
    }
    channels = []
    for channel in image.findall("{*}Pixels/{*}Channel"):
        stated = dict(common)
        for name, key in _WAVELENGTHS.items():
            length = micrometres(channel.get(key), channel.get(f"{key}Unit", "nm"))
            stated[name] = length and 1000 * length
        channels.append({name: value for name, value in stated.items() if value})
    return channels


def as_ome(sides: Mapping[str, int], channels: Sequence[Mapping[str, Any]]) -> str:
    """Describe an image's channels and objective in OME-XML. The TIFF writer adds how it is stored."""
    from xml.etree.ElementTree import Element, SubElement, tostring

    def stated(channel: Mapping[str, Any], **keys: str) -> dict[str, str]:
        return {key: str(channel[name]) for name, key in keys.items() if name in channel}

    root, samples = Element("OME", xmlns=_NAMESPACE, Creator="tvcli"), sides.get("S", 1)
    instrument, image = (
        SubElement(root, "Instrument", ID="Instrument:0"),
        SubElement(root, "Image", ID="Image:0"),
    )
    SubElement(instrument, "Objective", stated(channels[0], na="LensNA"), ID="Objective:0")
    SubElement(image, "InstrumentRef", ID="Instrument:0")
    SubElement(image, "ObjectiveSettings", stated(channels[0], index="RefractiveIndex"), ID="Objective:0")
    sizes = {f"Size{axis}": str(sides.get(axis, 1) * (samples if axis == "C" else 1)) for axis in "XYZCT"}
    pixels = SubElement(image, "Pixels", sizes, ID="Pixels:0")
    for index, channel in enumerate(channels):
        own = stated(channel, name="Name", **_WAVELENGTHS)
        SubElement(pixels, "Channel", own, ID=f"Channel:0:{index}", SamplesPerPixel=str(samples))
    return tostring(root, "unicode")
