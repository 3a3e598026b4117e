"""Editing XMP packets: the pictures in them, their claims about appended data, and JPEG's two-part form."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from tvcli.files.image import Metadata

_RDF, _XMLNS = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://www.w3.org/2000/xmlns/"
_NOTE, _THUMBNAIL = "http://ns.adobe.com/xmp/note/", "http://ns.adobe.com/xap/1.0/g/img/"
_GOOGLE = "http://ns.google.com/photos/1.0/"
_CAMERA, _DEPTH, _ORIGINAL = _GOOGLE + "camera/", _GOOGLE + "depthmap/", _GOOGLE + "image/"
_CONTAINER, _DYNAMIC_DEPTH = _GOOGLE + "container/", "http://ns.google.com/photos/dd/1.0/"
_GAIN_MAPS = ("http://ns.adobe.com/hdr-gain-map/", "http://ns.apple.com/HDRGainMap/")
_ENCODED_IMAGE = re.compile(r"""[>"']\s*(/9j/|iVBORw0KGgo)""")  # how JPEG and PNG begin in base 64
_UNREADABLE = (ExpatError, LookupError, ValueError, RecursionError)


def cleaned(metadata: Metadata, keep_depth: bool = True) -> Metadata:
    """Remove pictures of the original from the XMP, and its claims to data that the metadata lacks."""
    try:
        document, lost, gone = _parse(metadata.xmp), [], set[str]()
        before = _text(document)
        for owner, field in _properties(document):
            space, name = field.namespaceURI or "", field.localName
            spaces = {node.namespaceURI for node in _nodes(field)}
            if space == _DEPTH:
                unwanted = not keep_depth
                lost += ["the depth map"] * unwanted
            elif name == "Thumbnails" or _THUMBNAIL in spaces:
                unwanted = True
            elif space == _ORIGINAL or _ENCODED_IMAGE.search(_source(field)):
                unwanted = True
                lost.append("a picture inside the XMP")
            elif (space, name) == (_CONTAINER, "Directory"):
                unwanted = not _list_items(field, metadata)
            else:
                unwanted = _is_false_claim(space, name, metadata)
            if unwanted:
                gone |= spaces
                _remove(owner, field)
        _undeclare(document, gone)
        after = _text(document)
    except _UNREADABLE:  # it may hold what should go, and cannot be edited
        return replace(metadata, xmp=None, video=None).without(
            "the damaged XMP", *["the video"] * bool(metadata.video)
        )
    return metadata if after == before else replace(metadata, xmp=after).without(*lost)


def video_length(packet: bytes) -> int:
    """Read how many of a motion photo's last bytes are its video. Return 0 if the packet does not say."""
    try:
        for _, field in _properties(_parse(packet)):
            if (field.namespaceURI, field.localName) == (_CAMERA, "MicroVideoOffset"):
                return int(field.childNodes[0].data)
            if (field.namespaceURI, field.localName) == (_CONTAINER, "Directory"):
                for _, item in _items(field):
                    if item["Semantic"].data == "MotionPhoto":
                        return int(item["Length"].data)
    except _UNREADABLE:
        pass
    return 0


def joined(packet: bytes, extension: bytes) -> bytes | None:
    """Merge a packet and its extension into one. Return None if either is damaged."""
    try:
        document = _parse(packet)
        for description in _descriptions(_parse(extension)):
            copy, outer = document.importNode(description, True), description.parentNode
            while outer.attributes is not None:
                for attribute in outer.attributes.values():
                    if attribute.namespaceURI == _XMLNS and not copy.hasAttribute(attribute.name):
                        copy.setAttributeNS(_XMLNS, attribute.name, attribute.value)
                outer = outer.parentNode
            document.getElementsByTagNameNS(_RDF, "RDF")[0].appendChild(copy)
        return _text(document)
    except _UNREADABLE:
        return None


def divided(packet: bytes, room: int) -> tuple[bytes, bytes, bytes] | None:
    """Move the largest properties to an extension until the packet fits. Return both, and the digest."""
    try:
        main, extension = _parse(packet), _parse(packet)
        if len(unpadded := _text(main)) <= room:
            return unpadded, b"", b""
        pairs = list(zip(_properties(main), _properties(extension), strict=True))
        holder, excess = _descriptions(main)[0], len(unpadded) + 200 - room  # with the note below
        for first, second in sorted(pairs, key=lambda pair: -len(_source(pair[0][1]))):
            _remove(*first if excess > 0 else second)
            excess -= len(_source(first[1]).encode())
        rest = extension.documentElement.toxml().encode()
        digest = hashlib.md5(rest, usedforsecurity=False).hexdigest().upper()
        holder.setAttributeNS(_XMLNS, "xmlns:xmpNote", _NOTE)
        holder.setAttributeNS(_NOTE, "xmpNote:HasExtendedXMP", digest)
        return (first_part, rest, digest.encode()) if len(first_part := _text(main)) <= room else None
    except _UNREADABLE:
        return None


def _is_false_claim(space: str, name: str, metadata: Metadata) -> bool:
    if space == _CAMERA and name.startswith(("MotionPhoto", "MicroVideo")):
        return not metadata.video
    if space.startswith(_GAIN_MAPS):
        return not metadata.gain_map
    return space.startswith(_DYNAMIC_DEPTH) or (space, name) == (_NOTE, "HasExtendedXMP")


def _list_items(directory: Any, metadata: Metadata) -> bool:
    """Make a container's directory list what will follow the picture. Returns whether anything will."""
    carried = {"GainMap": metadata.gain_map, "MotionPhoto": metadata.video}
    for entry, item in _items(directory):
        role = item["Semantic"].data if "Semantic" in item else ""
        if "Padding" in item:
            item["Padding"].data = "0"
        if content := carried.get(role):
            item["Length"].data = str(len(content))
        elif role != "Primary":
            entry.parentNode.removeChild(entry)
    return any(carried.values())


def _items(directory: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield each entry of a container's directory, with the text nodes of its fields by name."""
    for entry in directory.getElementsByTagNameNS(_RDF, "li"):
        fields = (node for node in _nodes(entry) if node.namespaceURI == _CONTAINER + "item/")
        yield entry, {field.localName: field.childNodes[0] for field in fields}


def _parse(packet: bytes | None) -> Any:
    # Some writers pad with NULs.
    return minidom.parseString((packet or b"").strip(b"\0 \r\n\t"))


def _text(document: Any) -> bytes:
    """Encode the document without an XML declaration, which XMP does not allow."""
    for node in _nodes(document.documentElement):
        if node.nodeType == node.ATTRIBUTE_NODE and node.firstChild:
            node.value = node.firstChild.data
    return "".join(node.toxml() for node in document.childNodes).encode()


def _descriptions(document: Any) -> list[Any]:
    return [node for rdf in document.getElementsByTagNameNS(_RDF, "RDF") for node in _children(rdf)]


def _properties(document: Any) -> list[tuple[Any, Any]]:
    """List each top-level property, which is an attribute or an element, with the description that holds it."""
    return [
        (description, field)
        for description in _descriptions(document)
        for field in (*description.attributes.values(), *_children(description))
        if field.namespaceURI not in (_RDF, _XMLNS)
    ]


def _children(element: Any) -> list[Any]:
    return [node for node in element.childNodes if node.nodeType == node.ELEMENT_NODE]


def _nodes(field: Any) -> Iterator[Any]:
    """Yield an attribute or element, and all the attributes and elements within it."""
    yield field
    if field.nodeType == field.ELEMENT_NODE:
        yield from field.attributes.values()
        for child in _children(field):
            yield from _nodes(child)


def _source(field: Any) -> str:
    return str(field.toxml() if field.nodeType == field.ELEMENT_NODE else f'{field.name}="{field.value}"')


def _remove(owner: Any, field: Any) -> None:
    if field.nodeType == field.ELEMENT_NODE:
        owner.removeChild(field)
    else:
        owner.removeAttribute(field.name)


def _undeclare(document: Any, spaces: set[str]) -> None:
    """Remove these namespaces if unused, since viewers take a mere declaration for the feature."""
    nodes = list(_nodes(document.documentElement))
    unused = spaces - {node.namespaceURI for node in nodes}
    for node in nodes:
        if node.namespaceURI == _XMLNS and node.value in unused:
            node.ownerElement.removeAttribute(node.name)
