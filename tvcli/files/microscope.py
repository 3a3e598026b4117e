"""What OME metadata says about the optics, in the words and units of --psf widefield: and confocal:."""

from __future__ import annotations

from tvcli.files.units import micrometres, positive

_IMMERSIONS = {"Oil": 1.515, "Water": 1.333, "WaterDipping": 1.333, "Air": 1.0, "Glycerol": 1.47}
_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def stated_optics(xml: str | None) -> list[dict[str, float]]:
    """For each channel of the first image. A pinhole is left out, since files differ on where it is measured."""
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
