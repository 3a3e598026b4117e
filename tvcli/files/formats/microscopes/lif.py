"""Leica's LIF and LOF, through liffile."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import liffile
import numpy as np

from tvcli.files.formats.microscopes.scan import Cuts, Scan, as_image, choose
from tvcli.files.image import Image, Metadata
from tvcli.files.input import InputFile
from tvcli.files.strided import RawArray
from tvcli.files.units import positive

_BLUE = "3"  # a channel's tag
_SETTINGS = "Data/Image/Attachment//*[@NumericalAperture]"
_SEQUENCES = "Data/Image/Attachment//LDM_Block_Sequential_List/*[@NumericalAperture]"


def open_image(source: InputFile) -> Image:
    with source.open() as file, liffile.LifFile(file) as lif:
        images = {image.path: image for image in lif.images if not image.is_flim}
        name, names = choose(source, list(images))
        image = images[name]
        try:
            block, sides = image.memory_block, dict(image.sizes)
        except KeyError:
            raise source.truncated() from None
        if "X" not in sides:
            raise source.refusal("it is a measurement at one point, and not an image")
        source.check_claim(
            sides["X"], sides.get("Y", 1), image.nbytes, min(block.size, source.size - block.offset)
        )
        steps = {axis: abs(at[1] - at[0]) for axis, at in image.coords.items() if axis in "XYZT"}
    stored, element = dict(sides), image.xml_element
    if "S" in sides:  # a colour camera's rows are padded
        stored["X"] = sides["X"] * block.size // image.nbytes
    blue_first = element.find(f".//ChannelDescription[@ChannelTag='{_BLUE}'][@BytesInc='0']") is not None
    array = RawArray(block.offset, tuple(stored.values()), image.dtype)
    setting: Any = next(element.iterfind(_SETTINGS), {})
    scan = Scan(
        "lif",
        sides,
        image.dtype,
        partial(_read, array, "S" in sides and blue_first),
        voxel={axis: 1e6 * step for axis, step in steps.items()},
        channels=_channels(image, setting),
        objective={"na": setting.get("NumericalAperture"), "index": setting.get("RefractionIndex")},
        metadata=Metadata(frame_interval=positive(steps.get("T")), images=names),
    )
    return as_image(source, scan)


def _channels(image: Any, setting: Any) -> list[dict[str, Any]]:
    """Describe the channels: the steps of a spectral scan, a camera's filters, or a confocal's active detectors."""
    element, airy = image.xml_element, positive(setting.get("PinholeAiry")) or 0
    reference = positive(setting.get("EmissionWavelengthForPinholeAiryCalculation")) or 0

    def emitting(name: str | None, wavelength: float) -> dict[str, Any]:
        return {
            "name": name,
            "wavelength": wavelength,
            "pinhole": wavelength and airy * reference / wavelength,
        }

    if "λ" in image.coords:
        return [emitting(f"{1e9 * at:.0f} nm", round(1e9 * at)) for at in image.coords["λ"]]
    if "Λ" in image.coords:
        return [
            {"name": f"excited at {1e9 * at:.0f} nm", "excitation": round(1e9 * at)}
            for at in image.coords["Λ"]
        ]
    channels = []
    for sequence in element.findall(_SEQUENCES) or element.findall(_SETTINGS)[:1]:
        for info in sequence.iter("WideFieldChannelInfo"):
            channels.append({"name": info.get("UserDefName"), "wavelength": info.get("EmissionWavelength")})
        for detector in sequence.iterfind(".//Detector[@IsActive='1']"):
            bands = (*sequence.iter("MultiBand"), *setting.iter("MultiBand"))
            band: Any = next((band for band in bands if band.get("Channel") == detector.get("Channel")), {})
            middle = (float(band.get("LeftWorld", 0)) + float(band.get("RightWorld", 0))) / 2
            channels.append(emitting(band.get("DyeName") or detector.get("Name"), middle))
    return channels


def _read(array: RawArray, blue_first: bool, source: InputFile, blocks: list[Cuts]) -> Iterator[np.ndarray]:
    """Read at positions. liffile would use a memory map, which counts against --max-memory."""
    with source.open() as file:
        for cuts in blocks:
            window = tuple(cuts.values())
            if blue_first:
                yield array.read(file, window[:-1])[..., ::-1][..., window[-1]]
            else:
                yield array.read(file, window)
