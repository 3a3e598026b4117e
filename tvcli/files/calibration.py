"""Metadata that describes the samples' values, kept true when the values or their type change."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tvcli.files.image import Metadata, TiffTag
from tvcli.records import record

_GDAL_METADATA = 42112
_CF_BOUNDS = ("valid_min", "valid_max", "valid_range")


@record
class Rescaling:
    """An output's sample is `factor` times the input's, plus `shift`."""

    factor: float
    shift: float
    difference: bool  # a texture or residual, to which no offset applies
    bits: int  # of the output's type
    stretched: bool  # full scale maps to full scale

    def calibration(self, scale: float, offset: float) -> tuple[float, float]:
        """The scale and offset under which the new samples mean what the old ones did."""
        scale /= self.factor
        return scale, (0.0 if self.difference else offset) - self.shift * scale

    @property
    def keeps_values(self) -> bool:
        return self.factor == 1 and not self.difference


def recalibrated(metadata: Metadata, rescaling: Rescaling) -> Metadata:
    """The metadata with true scales and offsets, and without statistics of the input's samples."""
    chunks = [(kind, _png_chunk(kind, body, rescaling)) for kind, body in metadata.png_chunks]
    lost = [f"PNG's {kind.decode()} chunk" for kind, body in chunks if body is None]
    return replace(
        metadata,
        png_chunks=tuple((kind, body) for kind, body in chunks if body is not None),
        geo_tags=tuple(
            _gdal(tag, rescaling) if tag[0] == _GDAL_METADATA else tag for tag in metadata.geo_tags
        ),
        attributes=_omero(_cf(metadata.attributes, rescaling), rescaling),
        array_attributes=_cf(metadata.array_attributes, rescaling),
    ).without(*lost)


def _png_chunk(kind: bytes, body: bytes, rescaling: Rescaling) -> bytes | None:
    if kind == b"bKGD":
        levels = (round(level * rescaling.factor) for (level,) in struct.iter_unpack(">H", body))
        return b"".join(min(level, 2 ** min(rescaling.bits, 16) - 1).to_bytes(2) for level in levels)
    if kind in (b"sBIT", b"pCAL") and not rescaling.stretched:  # both count from the type's full scale
        return None
    if kind == b"pCAL" and rescaling.difference:
        return None
    return bytes(min(bits, rescaling.bits) for bits in body) if kind == b"sBIT" else body


def _gdal(tag: TiffTag, rescaling: Rescaling) -> TiffTag:
    from xml.etree import ElementTree

    with suppress(ElementTree.ParseError, ValueError):
        root = ElementTree.fromstring(tag[3].rstrip(b"\0"))
        stale = [item for item in root if item.get("name", "").startswith("STATISTICS_")]
        if rescaling.keeps_values and not stale:
            return tag
        root[:] = [item for item in root if item not in stale]
        items = {(item.get("sample", "0"), item.get("role")): item for item in root}
        bands = {band for band, role in items if role in ("scale", "offset", "unittype")}
        for band in () if rescaling.keeps_values else sorted(bands):
            for role, neutral in (("scale", "1"), ("offset", "0")):
                if (band, role) not in items:
                    added = ElementTree.SubElement(root, "Item", name=role.upper(), sample=band, role=role)
                    added.text, items[band, role] = neutral, added
            scale, offset = items[band, "scale"], items[band, "offset"]
            scale.text, offset.text = map(
                repr, rescaling.calibration(float(scale.text or 1), float(offset.text or 0))
            )
        content = ElementTree.tostring(root, "unicode").encode() + b"\0"
        return tag[0], tag[1], len(content), content
    return tag


def _cf(attributes: Mapping[str, Any], rescaling: Rescaling) -> dict[str, Any]:
    """An array's attributes in the CF conventions, which xarray follows."""
    stated = {key: value for key, value in attributes.items() if key != "actual_range"}
    if rescaling.keeps_values or not stated.keys() & {"scale_factor", "add_offset", "units"}:
        return stated
    with suppress(TypeError, ValueError):
        packing = float(stated.get("scale_factor", 1)), float(stated.get("add_offset", 0))
        stated["scale_factor"], stated["add_offset"] = rescaling.calibration(*packing)
        for key in _CF_BOUNDS:
            if (bound := stated.pop(key, None)) is not None and not rescaling.difference:
                several = isinstance(bound, list)
                stated[key] = (
                    [end * rescaling.factor for end in bound] if several else bound * rescaling.factor
                )
    return stated


def _omero(attributes: dict[str, Any], rescaling: Rescaling) -> dict[str, Any]:
    """OME-Zarr's attributes, with each channel's display window in the new units."""
    if isinstance(attributes.get("ome"), dict):
        return attributes | {"ome": _omero(attributes["ome"], rescaling)}
    if rescaling.factor != 1:
        with suppress(AttributeError, KeyError, TypeError):
            channels = [
                channel
                | {"window": {end: level * rescaling.factor for end, level in channel["window"].items()}}
                for channel in attributes["omero"]["channels"]
            ]
            return attributes | {"omero": attributes["omero"] | {"channels": channels}}
    return attributes
