"""Other views of the scene that travel with a picture: previews, a gain map, a depth map, a video."""

from __future__ import annotations

import re
from dataclasses import replace

from tvcli.files.image import Metadata

NAMES = {"gain_map": "the HDR gain map", "video": "the motion photo's video"}
# Any other packet is passed on as it is, without loading an XML parser.
_WORTH_PARSING = (
    rb"/g/img/|:Thumbnails|ns\.google\.com/photos|hdr-gain-map|HDRGainMap|HasExtendedXMP|/9j/|iVBORw0KGgo"
)


def without_previews(metadata: Metadata, keep_depth: bool = True) -> Metadata:
    """Remove the previews from XMP and IPTC, and XMP's references to parts that are gone."""
    if metadata.iptc:
        from tvcli.files.formats.exif.previews import iptc_without_preview

        metadata = replace(metadata, iptc=iptc_without_preview(metadata.iptc))
    if metadata.xmp and re.search(_WORTH_PARSING, metadata.xmp):
        from tvcli.files import xmp

        metadata = xmp.cleaned(metadata, keep_depth)
    return metadata


def without_views(metadata: Metadata) -> Metadata:
    """Drop the gain map, video and depth map, which would still show what was painted out."""
    lost = [name for field, name in NAMES.items() if getattr(metadata, field)]
    return without_previews(replace(metadata, gain_map=None, video=None), keep_depth=False).without(*lost)
