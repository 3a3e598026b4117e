"""Orientation is applied once, and metadata is kept or warned of."""

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageOps, IptcImagePlugin, PngImagePlugin
from specimens import PROFILE, assert_same, by_pillow, by_tifffile, copied, picture, ramp

from tvcli import files
from tvcli.files import Metadata, encode_image, read_image

PHOTO_FORMATS = ["png", "jpeg", "webp", "tiff"]


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update(
        {274: orientation, 271: "Maker", 34665: {33434: 0.25, 36867: "2020:01:02 03:04:05"}, 34853: {1: "N"}}
    )
    return exif


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", PHOTO_FORMATS)
def test_orientation_is_applied_exactly_once(format, orientation):
    tagged = by_pillow(ramp(), "PNG", exif=camera_exif(orientation))
    shown = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(tagged))), int)
    if format == "tiff":
        content = by_tifffile(ramp(), extratags=[(274, 3, 1, orientation)])
    else:
        content = by_pillow(ramp(), format, exif=camera_exif(orientation), quality=98, lossless=True)
    assert files.peek(content)[0] == shown.shape
    assert np.abs(read_image(content).pixels - shown).max() <= 5
    for target in PHOTO_FORMATS:
        output = Image.open(io.BytesIO(encode_image(read_image(content), target)[0]))
        assert np.abs(np.asarray(ImageOps.exif_transpose(output)) - shown).max() <= 7


def test_a_turn_swaps_the_resolution_and_resets_xmp():
    content = by_pillow(ramp(), "JPEG", exif=camera_exif(6), dpi=(300, 150), xmp=b'<x tiff:Orientation="6"/>')
    metadata = read_image(content).metadata
    assert (metadata.dpi, metadata.xmp) == ((150, 300), b'<x tiff:Orientation="1"/>')


@pytest.mark.parametrize("first", PHOTO_FORMATS)
@pytest.mark.parametrize("second", PHOTO_FORMATS)
def test_profile_exif_and_xmp_pass_between_formats(first, second):
    content = by_pillow(ramp(), "JPEG", exif=camera_exif(), icc_profile=PROFILE, xmp=b"<x>note</x>")
    image = Image.open(io.BytesIO(copied(copied(content, first), second)))
    exif = image.getexif()
    assert (image.info["icc_profile"], image.info["xmp"]) == (PROFILE, b"<x>note</x>")
    assert (exif[271], exif.get_ifd(34665)[33434], exif.get_ifd(34853)[1]) == ("Maker", 0.25, "N")


@pytest.mark.parametrize("format", ["png", "jpeg", "tiff", "bmp"])
def test_resolution_and_profile_are_kept(format):
    content = copied(by_pillow(ramp(), "PNG", dpi=(300, 150), icc_profile=PROFILE), format)
    assert [float(dpi) for dpi in Image.open(io.BytesIO(content)).info["dpi"]] == pytest.approx(
        [300, 150], abs=0.02
    )
    metadata = read_image(content).metadata
    assert metadata.icc == PROFILE and metadata.dpi == pytest.approx((300, 150), abs=0.02)


def test_captions_pass_between_jpeg_and_tiff():
    source = picture(ramp(), iptc=b"\x1c\x02\x78\x00\x04Dawn", comment="Größe".encode())
    content = copied(copied(encode_image(source, "jpeg")[0], "tiff"), "jpeg")
    image = Image.open(io.BytesIO(content))
    assert (IptcImagePlugin.getiptcinfo(image), image.info["comment"]) == (
        {(2, 120): b"Dawn"},
        "Größe".encode(),
    )


def test_what_cannot_be_held_is_named_and_stripping_leaves_nothing():
    source = read_image(by_pillow(ramp(), "JPEG", exif=camera_exif(), icc_profile=PROFILE, dpi=(300, 300)))
    assert encode_image(source, "pnm")[1] == ["PNM cannot hold the ICC profile, EXIF, the resolution"]
    for format in PHOTO_FORMATS:
        content, warnings = encode_image(replace(source, metadata=Metadata()), format)
        assert not warnings and not read_image(content).metadata.describe()


def test_a_block_too_large_for_jpeg_is_warned_of():
    content, warnings = encode_image(picture(ramp(), xmp=b"x" * 70000), "jpeg")
    assert "XMP" in warnings[0] and read_image(content).metadata.xmp is None


@pytest.mark.parametrize("block", [b"II*\0\xff\xff\xff\x7f", b"not a TIFF structure"])
@pytest.mark.parametrize("format", ["png", "jpeg", "webp"])
@pytest.mark.filterwarnings("error")
def test_damaged_exif_spoils_no_pixel(format, block):
    content = by_pillow(ramp(), format, exif=b"Exif\0\0" + block)
    assert_same(read_image(content).pixels, read_image(by_pillow(ramp(), format)).pixels)


def test_a_turn_that_only_xmp_asks_for_is_left_to_the_viewer():
    content = copied(by_pillow(ramp(), "JPEG", xmp=b'<x tiff:Orientation="6"/>'), "jpeg")
    assert ImageOps.exif_transpose(Image.open(io.BytesIO(content))).size == (24, 37)


def test_a_resolution_that_only_exif_states():
    exif = camera_exif()
    assert read_image(by_pillow(ramp(), "JPEG", exif=exif)).metadata.dpi is None
    exif.update({282: 100, 283: 50, 296: 3})
    assert read_image(by_pillow(ramp(), "JPEG", exif=exif)).metadata.dpi == (254, 127)


@pytest.mark.parametrize("compressed", [False, True])
def test_blocks_in_the_hexadecimal_text_of_a_png(compressed):
    text = PngImagePlugin.PngInfo()
    for name, block in {"exif": camera_exif(6).tobytes(), "xmp": b"<x>note</x>"}.items():
        text.add_text(f"Raw profile type {name}", f"\n{name}\n{len(block):8}\n{block.hex()}\n", compressed)
    image = Image.open(io.BytesIO(copied(by_pillow(ramp(), "PNG", pnginfo=text), "jpeg")))
    assert (image.size, image.getexif()[274], image.getexif()[271]) == ((24, 37), 1, "Maker")
    assert image.info["xmp"] == b"<x>note</x>"


def test_a_caption_among_the_photoshop_resources_of_a_tiff():
    resources = b"8BIM\x03\xed\2ab\0\0\0\0\1x\0" + b"8BIM\4\4\0\0\0\0\0\x09\x1c\x02\x78\x00\x04Dawn\0"
    content = copied(by_tifffile(ramp(), extratags=[(34377, 1, len(resources), resources)]), "jpeg")
    assert IptcImagePlugin.getiptcinfo(Image.open(io.BytesIO(content))) == {(2, 120): b"Dawn"}
