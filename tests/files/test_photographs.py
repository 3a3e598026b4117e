"""What cameras and phones put beside the pixels is kept, or named and no longer pointed at."""

import base64
import io
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from specimens import assert_same, by_pillow, by_tifffile, copied, noise, picture, ramp

from tvcli import files
from tvcli.files import Encoding, encode_image, read_image

PREVIEW = by_pillow(noise(16, 16, 3), "JPEG")
SCAN = PREVIEW[-80:-20]
VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(200))
GOOGLE = "http://ns.google.com/photos/1.0/"
SPACES = {
    "dc": "http://purl.org/dc/elements/1.1/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "img": "http://ns.adobe.com/xap/1.0/g/img/",
    "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    "GCamera": GOOGLE + "camera/",
    "GImage": GOOGLE + "image/",
    "GDepth": GOOGLE + "depthmap/",
    "Container": GOOGLE + "container/",
    "Item": GOOGLE + "container/item/",
}


def packet(attributes="", elements=""):
    used = " ".join(f'xmlns:{k}="{v}"' for k, v in SPACES.items() if f"{k}:" in f"dc: {attributes}{elements}")
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description {used} dc:format="kept" {attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>'
    ).encode()


def directory(**lengths):
    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="{role}" Item:Length="{length}"/></rdf:li>'
        for role, length in {"Primary": 0, **lengths}.items()
    )
    return f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>"


def edited(content, format, encoding=None, **options):
    image = read_image(content)
    output = files.prepare_output("out", format, image, image.layout, encoding or Encoding(), **options)
    output[()] = image.array()
    return encode_image(output.result, format)


def exif_with_note(order, note):
    """The note lies at byte 44."""
    head = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "IHHHIII", 8, 1, 34665, 4, 1, 26, 0)
    return b"Exif\0\0" + head + struct.pack(order + "HHHIII", 1, 37500, 7, len(note), 44, 0) + note


def lens_note(order, position=44):
    return struct.pack(order + "HHHIII", 1, 0x95, 2, 8, position + 18, 0) + b"EF 50mm\0"


def lens_of(block):
    """As a reader follows it: the note's offsets count from the start of the file, in the file's byte order."""
    order = "<" if block.startswith(b"II") else ">"

    def follow(offset, code):
        entries = block[offset + 2 :][: 12 * struct.unpack_from(order + "H", block, offset)[0]]
        return next(to for tag, _, _, to in struct.iter_unpack(order + "HHII", entries) if tag == code)

    note = follow(follow(struct.unpack_from(order + "I", block, 4)[0], 34665), 37500)
    return block[follow(note, 0x95) :][:7]


@pytest.mark.parametrize("size", [65527, 70000])
def test_jpeg_holds_exif_of_any_size(size):
    block = exif_with_note("<", b"n" * (size - 44))[6:]
    content, warnings = encode_image(picture(ramp(), exif=block), "jpeg")
    assert not warnings and Image.open(io.BytesIO(content)).info["exif"][6:] == block
    assert content.count(b"Exif\0\0") == 1 + (size > 65527)


def test_jpeg_holds_long_comments_iptc_and_xmp():
    iptc = (b"\x1c\x02\x78\x75\x30" + b"c" * 30000) * 3
    xmp = packet(elements=f"<dc:source>{'long ' * 30000}</dc:source>")
    content, warnings = encode_image(picture(ramp(), iptc=iptc, comment=b"w" * 70000, xmp=xmp), "jpeg")
    first = content[content.index(b"<x:xmpmeta") : content.index(b"</x:xmpmeta>")]
    assert not warnings and b'format="kept"' in first and b"HasExtendedXMP" in first
    read = read_image(copied(content, "jpeg")).metadata
    assert (read.iptc, read.comment, read.xmp.count(b"long ")) == (iptc, b"w" * 70000, 30000)
    whole = Image.open(io.BytesIO(edited(content, "png")[0])).info["xmp"]
    assert whole.count(b"long ") == 30000 and b"HasExtendedXMP" not in whole


@pytest.mark.parametrize("order", "<>")
def test_a_maker_notes_offsets_hold_in_tiff_and_back(order, tmp_path):
    source = by_pillow(ramp(), "JPEG", exif=exif_with_note(order, lens_note(order)))
    content = copied(source, "tiff")
    assert lens_of(content) == lens_of(read_image(copied(content, "jpeg")).metadata.exif) == b"EF 50mm"
    like = replace(picture(noise(5, 6, dtype=np.uint16)), metadata=read_image(source).metadata)
    with files.create_image(tmp_path / "a.tif", like, np.uint16, "tiff") as sink:
        sink[:, :] = like.pixels
    assert lens_of((tmp_path / "a.tif").read_bytes()) == b"EF 50mm"
    assert_same(tifffile.imread(tmp_path / "a.tif"), like.pixels)


def test_a_maker_note_far_into_a_tiff_is_moved_with_its_offsets():
    content = by_tifffile(noise(300, 300), extratags=[(34666, 4, 1, 0)])
    end = len(content)
    content = content.replace(struct.pack("<HHII", 34666, 4, 1, 0), struct.pack("<HHII", 34665, 4, 1, end))
    content += struct.pack("<HHHIII", 1, 37500, 7, 26, end + 18, 0) + lens_note("<", end + 18)
    block = read_image(content).metadata.exif
    assert lens_of(content) == lens_of(block) == b"EF 50mm" and len(block) < 200


def test_a_caption_goes_into_tiff_with_the_comment():
    exif = Image.Exif()
    exif[270] = "Dusk"
    content, warnings = encode_image(read_image(by_pillow(ramp(), "JPEG", exif=exif, comment="Raw")), "tiff")
    assert (tifffile.TiffFile(io.BytesIO(content)).pages[0].description, warnings) == ("Dusk\nRaw", [])


ENCODED = base64.b64encode(PREVIEW).decode()
PREVIEWS = {
    "maker note": {
        "exif": exif_with_note(">", struct.pack(">HHII", 514, 4, 1, len(PREVIEW)) + PREVIEW + b"end")
    },
    "minolta's": {"exif": exif_with_note("<", b"\2" + PREVIEW[1:])},
    "xmp": {"xmp": packet(elements=f"<xmp:Thumbnails><img:image>{ENCODED}</img:image></xmp:Thumbnails>")},
    "portrait": {"xmp": packet(f'GImage:Data="{ENCODED}"')},
    "damaged xmp": {"xmp": packet(f'GImage:Data="{ENCODED}"')[:-5]},
    "iptc": {"iptc": b"\x1c\2\xca" + len(PREVIEW).to_bytes(2) + PREVIEW},
}


@pytest.mark.parametrize("kind", PREVIEWS)
@pytest.mark.parametrize("format", ["jpeg", "tiff"])
def test_no_preview_survives(kind, format):
    blocks = {key: block.removeprefix(b"Exif\0\0") for key, block in PREVIEWS[kind].items()}
    source = encode_image(picture(ramp(), **blocks), "jpeg")[0]
    traces = SCAN, ENCODED.encode(), struct.pack(">HHII", 514, 4, 1, len(PREVIEW))
    content, warnings = edited(source, format)
    assert bool(warnings) == (kind in ("portrait", "damaged xmp"))
    assert any(trace in source for trace in traces) and not any(trace in content for trace in traces)
    assert (b'format="kept"' in content) == (kind in ("xmp", "portrait"))


def hdr_photograph(orientation=1, video=b""):
    light = np.ones((32, 48, 4), np.float16)
    light[:16, :24, :3] = 6
    image = read_image(imagecodecs.ultrahdr_encode(light))
    exif = Image.Exif()
    exif[274] = orientation
    lengths = {"GainMap": len(image.metadata.gain_map)} | ({"MotionPhoto": len(video)} if video else {})
    xmp = packet('hdrgm:Version="1.0" GCamera:MotionPhoto="1"', directory(**lengths))
    metadata = replace(image.metadata, exif=exif.tobytes()[6:], xmp=xmp, video=video)
    return encode_image(replace(image, metadata=metadata), "jpeg")[0]


@pytest.mark.parametrize("orientation, turns", [(1, 0), (6, -1)])
def test_a_gain_map_turns_with_its_picture(orientation, turns):
    source = hdr_photograph(orientation)
    content, warnings = edited(source, "jpeg")
    before, after = (imagecodecs.ultrahdr_decode(one).astype(float) for one in (hdr_photograph(), content))
    assert not warnings and np.abs(np.rot90(before, turns) - after).mean() < 0.05
    length = len(content) - content.rindex(b"\xff\xd8\xff")
    assert f'Length="{length}"'.encode() in content and b"MotionPhoto" not in content


def test_a_motion_photo_stays_one():
    content, warnings = edited(hdr_photograph(video=VIDEO), "jpeg")
    assert content.endswith(VIDEO) and b'MotionPhoto="1"' in content and not warnings
    older = by_pillow(ramp(), "JPEG", xmp=packet(f'GCamera:MicroVideoOffset="{len(VIDEO)}"')) + VIDEO
    assert copied(older, "jpeg").endswith(VIDEO)


@pytest.mark.parametrize("format, edit", [("png", "filter"), ("tiff", "filter"), ("jpeg", "repaint")])
def test_a_lost_gain_map_and_video_are_named_and_not_claimed(format, edit):
    content, (warning,) = edited(hdr_photograph(video=VIDEO), format, edit=edit)
    assert "gain map" in warning and "video" in warning and b'format="kept"' in content
    assert not [
        word for word in (b"hdrgm", b"MotionPhoto", b"Container", b"21496", b"ftyp") if word in content
    ]


def test_a_depth_map_goes_only_with_what_was_painted_out():
    source = by_pillow(ramp(), "JPEG", xmp=packet(f'GDepth:Data="{ENCODED}"'))
    assert ENCODED.encode() in edited(source, "jpeg")[0]
    content, (warning,) = edited(source, "jpeg", edit="repaint")
    assert "depth map" in warning and b"GDepth" not in content


@pytest.mark.parametrize(
    "source, name",
    [
        (by_pillow(ramp(), "MPO", save_all=True, append_images=[Image.fromarray(ramp())]), "MPO"),
        (by_pillow(ramp(), "JPEG") + VIDEO, "video"),
        (by_pillow(ramp(), "JPEG") + b"notes " * 20, "after the end"),
        (by_pillow(ramp(), "JPEG", extra=b"\xff\xeb\0\6JP\0\1"), "content credentials"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_else_a_jpeg_holds_is_named(source, name):
    content, (warning,) = edited(source, "jpeg")
    assert name in warning and b"MPF" not in content


def png_with(image, **chunks):
    content = by_pillow(image, "PNG", pnginfo=PngImagePlugin.PngInfo())
    buffer, at = io.BytesIO(), content.index(b"IDAT") - 4
    for kind, body in chunks.items():
        PngImagePlugin.putchunk(buffer, kind.encode(), body)
    return content[:at] + buffer.getvalue() + content[at:]


def test_png_chunks_follow_the_palette_the_turn_and_the_depth():
    image = Image.new("P", (4, 3))
    image.putpalette([0, 0, 0, 1, 2, 3])
    exif = Image.Exif()
    exif[274] = 6
    source = png_with(image, sBIT=b"\5\6\5", bKGD=b"\1", sCAL=b"\x010.1\x000.2", eXIf=exif.tobytes()[6:])
    content, warnings = edited(source, "png", Encoding("uint16"))
    assert not warnings
    assert b"sBIT\5\6\5" in content and b"bKGD\1\1\2\2\3\3" in content and b"sCAL\x010.2\x000.1" in content
    content, (warning,) = edited(source, "png", Encoding("uint16", keep_values=True))
    assert "sBIT" in warning and b"sBIT" not in content


@pytest.mark.parametrize(
    "bits, masks",
    [
        (32, (0xFF000000, 0xFF0, 0xFF0000)),
        (16, (0xF, 0xF0, 0xF00, 0xF000)),
        (32, (0x3FF00000, 0xFFC00, 0x3FF)),
    ],
)
def test_bmp_with_any_channel_masks(bits, masks):
    words = noise(3, 4, dtype=f"u{bits // 8}")
    header = struct.pack("<IiiHHI20x4I", 56, 4, -3, 1, bits, 3, *(*masks, 0)[:4])
    content = b"BM" + struct.pack("<I4xI", 70 + words.nbytes, 70) + header + words.tobytes()
    image = read_image(content)
    assert files.peek(content) == (image.shape, image.dtype)
    shares = np.dstack([(words & mask) / mask for mask in masks])
    assert np.abs(image.pixels - shares * image.layout.full_scale).max() < 1
