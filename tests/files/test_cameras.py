"""AVIF, HEIC, JPEG XL and camera raw, made and read back by other programs than the code under test."""

import ctypes
import io
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image as PillowImage
from PIL import ImageCms, ImageOps
from specimens import PROFILE, animation, assert_same, by_pillow, by_tifffile, noise, picture, ramp, with_tags

from tvcli import files
from tvcli.errors import InputError
from tvcli.files import encode_image, read_image
from tvcli.files.formats import libjxl
from tvcli.files.formats.boxes import box
from tvcli.files.formats.exif import Directory, Entry, pack_directory

FORMATS = ["avif", "heic", "jxl"]
DATE, RECORD = "2026:01:02 03:04:05", "tvcli 0.2.0: denoise --lambda 17"
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">words</x:xmpmeta>'


def exif(orientation=1):
    block = PillowImage.Exif()
    block.update({274: orientation, 306: DATE})
    return block.tobytes()


def tags(block):
    parsed = PillowImage.Exif()
    parsed.load(block)
    return parsed


def by_libheif(pixels, mode="RGB", **options):
    buffer = io.BytesIO()
    pillow_heif.encode(mode, pixels.shape[1::-1], pixels.tobytes(), buffer, **{"quality": 95} | options)
    return buffer.getvalue()


def dng(orientation=1, neutral=(1, 1, 1)):
    """A grey ramp under a light of that colour."""
    mosaic = np.linspace(200, 2000, 48)[:, None] * np.tile([neutral[:2], neutral[1:]], (24, 32))
    matrix = [3241, -1537, -499, -969, 1876, 42, 56, -204, 1057]
    extra = [(271, "s", 0, "Maker"), (272, "s", 0, "Model"), (274, "H", 1, orientation), (33421, "H", 2, (2, 2)),
             (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0)), (50717, "I", 1, 4095),
             (50721, "2i", 9, [x for entry in matrix for x in (entry, 1000)]),
             (50728, "2I", 3, [x for entry in neutral for x in (int(100 * entry), 100)])]  # fmt: skip
    return by_tifffile(mosaic.astype(np.uint16), photometric="cfa", metadata=None, extratags=extra)


def difference(first, second):
    return np.abs(np.asarray(first, float) - second).max()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["avif", "heic"])
def test_a_picture_is_turned_once(format, orientation):
    stored, options = ramp(), {"exif": exif(orientation), "quality": 95}
    content = by_pillow(stored, "AVIF", **options) if format == "avif" else by_libheif(stored, **options)
    shown = ImageOps.exif_transpose(PillowImage.open(io.BytesIO(by_pillow(stored, "PNG", **options))))
    first = read_image(content)
    assert files.peek(content) == (first.shape, first.dtype)
    for image in (first, read_image(encode_image(first, format)[0])):
        assert difference(image, shown) < 8
        assert (tags(image.metadata.exif)[306], tags(image.metadata.exif).get(274, 1)) == (DATE, 1)


def test_the_decoder_of_deep_avif_leaves_the_turning_to_us():
    assert (
        difference(imagecodecs.avif_decode(by_pillow(ramp(), "AVIF", exif=exif(3), quality=95)), ramp()) < 8
    )


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("format", FORMATS)
def test_depth_alpha_and_metadata_are_kept(format, bits, samples):
    counts = noise(24, 38, samples, dtype=np.uint16).squeeze() >> 16 - bits
    pixels = (
        counts.astype(np.uint8) if bits == 8 else np.rint(counts * (65535 / (2**bits - 1))).astype(np.uint16)
    )
    kept = {"exif": exif()[6:], "xmp": XMP, "provenance": RECORD, "bits": bits if bits > 8 else None}
    kept["icc"] = PROFILE if samples > 2 else None
    content, warnings = encode_image(picture(pixels, "YXS"[: pixels.ndim], **kept), format, quality=100)
    read = read_image(content)
    assert_same(read.pixels, pixels)
    assert ({name: getattr(read.metadata, name) for name in kept}, warnings) == (kept, [])
    assert files.peek(content) == (pixels.shape, pixels.dtype)
    if format != "heic":
        decode = imagecodecs.avif_decode if format == "avif" else imagecodecs.jpegxl_decode
        assert_same(decode(content), counts.astype(pixels.dtype))


@pytest.mark.parametrize("format", FORMATS)
def test_twelve_bit_counts_are_as_bright_as_they_were(format):
    image = picture(ramp().astype(np.uint16) * 16)
    image = replace(image, layout=replace(image.layout, full_scale=4095))
    content, warnings = encode_image(image, format)
    assert difference(read_image(content).pixels / 65535, image.pixels / 4095) < 0.02 and not warnings


@pytest.mark.parametrize("format, bits", [("avif", 12), ("heic", 10)])
def test_bits_that_do_not_fit_are_named(format, bits):
    assert f"{bits} of the 16 bits" in encode_image(picture(ramp() * np.uint16(257)), format)[1][0]


def test_hdr_colour_codes_are_kept_or_named():
    options = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9}
    image = read_image(by_libheif(ramp() * np.uint16(257), "RGB;16", **options))
    for format in ("avif", "heic"):
        assert read_image(encode_image(image, format)[0]).metadata.cicp == (9, 16)
    assert "CICP" in encode_image(image, "png")[1][0]


def test_what_a_heic_holds_besides_is_named():
    heif, buffer = pillow_heif.from_bytes("RGB", (37, 24), ramp().tobytes()), io.BytesIO()
    heif.add_frombytes("L", (37, 24), ramp(samples=1).tobytes())
    heif.save(buffer)
    content = buffer.getvalue() + box(b"mpvd", b"frames")
    end = int.from_bytes(content[:4])
    content = content[: end - 4] + b"tmap" + content[end:]  # the last of its brands
    (warning,) = encode_image(read_image(content), "heic")[1]
    assert warning.endswith("the HDR gain map, the other images (1), the video")


@pytest.mark.parametrize("kind, name", [(b"auxid:2", "depth image"), (b"gainmap", "HDR gain map")])
def test_a_heic_s_auxiliary_image_is_named(kind, name):
    content = by_libheif(ramp(samples=4), "RGBA").replace(b"auxid:1", kind)  # what was alpha
    assert name in encode_image(read_image(content), "png")[1][0]


def test_a_large_heic_is_written_in_tiles():
    image = picture(ramp(9, 2051), icc=PROFILE)
    read = read_image(encode_image(image, "heic")[0])
    assert difference(read, image.pixels) < 6 and read.metadata.icc == PROFILE


@pytest.mark.parametrize("format", ["avif", "jxl"])
def test_an_animation_keeps_its_timing_and_has_no_date(format):
    frames = np.stack([ramp(), 255 - ramp(), ramp()])
    content, _ = encode_image(
        read_image(animation(frames, "AVIF", duration=[40, 90, 200], quality=95)), format
    )
    read = read_image(content)
    assert difference(read, frames) < 10 and read.metadata.durations == (40, 90, 200)
    assert format == "jxl" or content.partition(b"mvhd")[2][4:20] == bytes(16)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_jpeg_xl_is_lossless_and_not_called_linear(dtype):
    pixels = noise(9, 14, 3, dtype=dtype)
    content, _ = encode_image(picture(pixels), "jxl")
    assert_same(imagecodecs.jpegxl_decode(content), pixels)
    assert read_image(content).metadata.icc is None
    linear = read_image(bytes(imagecodecs.jpegxl_encode(abs(pixels), lossless=True))).metadata.icc
    assert "Lin" in ImageCms.getProfileDescription(io.BytesIO(linear))


def test_jpeg_xl_made_from_a_jpeg_is_turned_once_and_has_its_exif():
    content = imagecodecs.jpegxl_encode_jpeg(by_pillow(ramp(), "JPEG", exif=exif(6), quality=95))
    read = read_image(bytes(content))
    assert difference(read, np.rot90(ramp(), -1)) < 8
    assert (tags(read.metadata.exif)[306], tags(read.metadata.exif)[274]) == (DATE, 1)


@pytest.mark.parametrize("profile", [None, PROFILE], ids=["srgb", "icc"])
def test_lossy_jpeg_xl(profile):
    content, _ = encode_image(picture(ramp(), icc=profile), "jxl", quality=90)
    assert 0 < np.abs(read_image(content).pixels - ramp().astype(float)).mean() < 3


def test_libjxl_s_structure_has_its_documented_size():
    assert ctypes.sizeof(libjxl.BasicInfo) == 204


def test_a_raw_file_gets_the_camera_s_white_balance_orientation_and_exif():
    content = dng(orientation=6, neutral=(0.5, 1, 0.8))
    read = read_image(content)
    assert (
        (read.format, read.shape, read.dtype)
        == ("raw", (64, 48, 3), np.uint16)
        == ("raw", *files.peek(content))
    )
    inner = read.pixels[8:-8, 8:-8].astype(float)
    assert np.ptp(inner, axis=-1).max() < 600 and (np.diff(inner[0, :, 1]) < 0).all()
    assert (tags(read.metadata.exif)[271], 274 in tags(read.metadata.exif)) == ("Maker", False)
    assert (
        abs(inner[0, -1, 1] / 65535 - (1.055 * (506 / 4095) ** (1 / 2.4) - 0.055)) < 0.02
    )  # sRGB, not brightened


def test_a_developed_tiff_that_names_its_camera_is_no_raw_file():
    assert read_image(encode_image(read_image(dng()), "tiff")[0]).format == "tiff"


def test_a_mosaic_s_pattern_does_not_make_a_colour_tiff_raw():
    assert_same(read_image(by_tifffile(ramp(), extratags=[(33422, "B", 4, (0, 1, 1, 2))])).pixels, ramp())


def test_a_developed_picture_is_called_srgb():
    content = dng()
    details = pack_directory(Directory({40961: Entry(3, 1, b"\xff\xff")}, {}), len(content), "<")
    place = content.index(struct.pack("<HH", 305, 2))  # the software's name gives way to the pointer
    content = (
        content[:place] + struct.pack("<HHII", 34665, 4, 1, len(content)) + content[place + 12 :] + details
    )
    assert tags(read_image(content).metadata.exif).get_ifd(34665) == {40961: 1}


SPECIMENS = {
    "avif": lambda: by_pillow(noise(40, 40, 3), "AVIF"),
    "heic": lambda: by_libheif(noise(64, 64, 3)),
    "jxl": lambda: bytes(imagecodecs.jpegxl_encode(noise(40, 40, 3), lossless=True)),
    "raw": dng,
}


@pytest.mark.parametrize("kind", SPECIMENS)
def test_a_cut_file_and_one_over_the_limit_are_refused(kind, capfd):
    content = SPECIMENS[kind]()
    for length in (len(content) * 2 // 3, len(content) - 3):
        with pytest.raises(InputError, match=r"^given: .*truncated"):
            read_image(content[:length], "given")
    with pytest.raises(InputError, match="--max-pixels"):
        read_image(content, max_pixels=1000)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", ["avif", "heic", "raw"])
def test_a_lying_header_is_refused(kind):
    content = SPECIMENS[kind]()
    if kind == "raw":
        content = with_tags(content, ImageWidth=20000, ImageLength=20000)
    else:
        place = content.index(b"ispe") + 8
        content = content[:place] + struct.pack(">II", 12000, 12000) + content[place + 8 :]
    with pytest.raises(InputError, match=r"^given: .*(claims|damaged)"):
        read_image(content, "given")
