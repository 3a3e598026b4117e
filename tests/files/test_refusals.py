"""Empty, truncated, lying and mangled files are refused in one line, by name and cause."""

import random
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest
from PIL import Image
from specimens import by_numpy, by_pillow, by_tifffile, noise, one_of_each, ramp, with_tags

from tvcli import files
from tvcli.errors import InputError
from tvcli.files import encode_image, read_image

SPECIMENS = one_of_each()


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read_image(content, "given.img", **options)
    message = str(caught.value)
    assert message.startswith("given.img: ") and "\n" not in message
    return message


def spliced(content, position, patch):
    return content[:position] + patch + content[position + len(patch) :]


def lying_png(side):
    content = spliced(SPECIMENS["png"], 16, struct.pack(">II", side, side))
    return spliced(content, 29, zlib.crc32(content[12:29]).to_bytes(4))


def lying_jpeg(side):
    content = by_pillow(ramp(), "JPEG")
    return spliced(content, content.index(b"\xff\xc0") + 5, struct.pack(">HH", side, side))


def lying_tiff(side, **options):
    return with_tags(by_tifffile(ramp(), metadata=None, **options), ImageWidth=side, ImageLength=side)


def lying_gif(side):
    content = by_pillow(ramp(), "GIF")
    return content.replace(struct.pack("<HH", 37, 24), struct.pack("<HH", side, side))


LIARS = {
    "png": lying_png,
    "jpeg": lying_jpeg,
    "gif": lying_gif,
    "tiff": lying_tiff,
    "tiled tiff": lambda side: lying_tiff(side, tile=(16, 16)),
    "one strip": lambda side: with_tags(lying_tiff(side, compression="zlib"), RowsPerStrip=side),
    "bmp": lambda side: spliced(SPECIMENS["bmp"], 18, struct.pack("<ii", side, side)),
    "pgm": lambda side: b"P5 %d %d 255\n" % (side, side) + bytes(99),
    "npy": lambda side: by_numpy(noise(9, 9)).replace(b"(9, 9), }" + b" " * 8, b"(%d, %d), }" % (side, side)),
}


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "empty"),
        (b"<html>Not found</html>", "looks like text"),
        (b"\0\0\0\x18ftypisom", "video"),
        (by_numpy(np.array([[None]])), "object"),
        (by_numpy(np.zeros(5)), "not a picture"),
        (b"II*\0\x08\0\0\0\0\0\x08\0\0\0", "loop"),
    ],
    ids=["empty", "text", "video", "pickle", "vector", "loop"],
)
def test_what_is_no_picture(content, cause):
    assert cause in refusal(content)


def test_a_missing_file_and_a_folder(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.png")
    assert "folder" in refusal(tmp_path)


@pytest.mark.parametrize("kind", SPECIMENS)
def test_a_cut_file_never_gives_other_pixels(kind):
    content = SPECIMENS[kind]
    whole = read_image(content).pixels
    assert "truncated" in refusal(content[: len(content) * 2 // 3])
    for length in [*range(0, len(content), len(content) // 40 or 1), len(content) - 1]:
        with suppress(InputError):
            assert np.array_equal(read_image(content[:length]).pixels, whole), length


def test_a_jpeg_that_was_cut_and_closed_again():
    content = by_pillow(noise(64, 64, 3), "JPEG")
    assert "truncated" in refusal(content[: len(content) // 2] + b"\xff\xd9")


def test_a_jpeg_with_a_broken_segment_never_gives_its_thumbnail():
    content = by_pillow(ramp(), "JPEG", exif=b"Exif\0\0" + by_pillow(ramp(8, 8), "JPEG"))
    assert "damaged" in refusal(spliced(content, content.index(b"\xff\xe1") + 2, b"\0\x08"))


@pytest.mark.parametrize("kind", LIARS)
def test_a_lying_header_is_refused_even_under_the_limit(kind):
    assert "claims 20000x20000 pixels, more than the file holds" in refusal(LIARS[kind](20000))


def test_an_ome_description_that_claims_more_pages():
    assert "truncated" in refusal(SPECIMENS["ome"].replace(b'SizeT="1"', b'SizeT="9"'))


@pytest.mark.parametrize("kind", SPECIMENS)
def test_the_limit_names_its_flag_and_can_be_raised(kind):
    message = refusal(SPECIMENS[kind], max_pixels=3)
    needed = int(message.rpartition("--max-pixels ")[2])
    assert read_image(SPECIMENS[kind], max_pixels=needed).pixels.size >= needed


@pytest.mark.parametrize("kind", ["jpeg", "bmp", "tiff", "gif", "webp", "animated webp"])
@pytest.mark.filterwarnings("error")
def test_pillows_own_limit_does_not_apply(kind, monkeypatch):
    expected = read_image(SPECIMENS[kind]).pixels
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert np.array_equal(read_image(SPECIMENS[kind]).pixels, expected)
    assert Image.MAX_IMAGE_PIXELS == 10
    assert files.DEFAULT_MAX_PIXELS >= 200_000_000


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"P2 2 1 9\n1 2 3", "do not fit"),
        (b"P2 2 1 9\n1 10", "do not fit"),
        (b"P2 2 1 255\n1 256", "damaged"),
        (b"P1 2 1\n1 2", "do not fit"),
        (b"P2 2 2 9\n1    2    3", "truncated"),
        (b"P7\n" + b"#" * 70 + b"\nWIDTH 2\nHEI", "truncated"),
        (b"P5 1 1 255\n\1P5 2 1 255\n\1\2", "different sizes"),
    ],
)
def test_netpbm_that_contradicts_its_header(content, cause):
    assert cause in refusal(content)


def test_a_sound_file_that_cannot_be_decoded_is_not_called_damaged():
    stored = by_tifffile(noise(4, 6, dtype=np.float32), compression="zlib", predictor=True)
    assert "float24 not supported; export it" in refusal(with_tags(stored, BitsPerSample=24))


def mangled(content, rng):
    edited = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        position = rng.randrange(min(len(edited), rng.choice([40, 300, len(edited)])))
        patch = rng.choice([rng.randbytes(1), rng.randbytes(1), b"\0", b"\1", b"\xff" * 4, b"9", b""])
        edited[position : position + (len(patch) or 1)] = patch
    position = 8
    while edited.startswith(b"\x89PNG") and position + 12 <= len(edited):  # get past the checksums
        end = position + 8 + int.from_bytes(edited[position : position + 4])
        edited[end : end + 4] = zlib.crc32(edited[position + 4 : end]).to_bytes(4)
        position = end + 4
    return bytes(edited)


def assert_read_or_refused(content):
    """Whatever is read is a sound picture: it matches its header, and can be written and read again."""
    try:
        read = read_image(content, "given.img", max_pixels=100_000)
    except InputError as error:
        assert str(error).startswith("given.img: ") and "\n" not in str(error)
        return
    assert files.peek(content) == (read.pixels.shape, read.pixels.dtype)
    assert len(read.layout.axes) == read.pixels.ndim
    for format in {read.format, "tiff"}:
        assert read_image(encode_image(read, format)[0]).pixels.size == read.pixels.size


@pytest.mark.parametrize("kind", SPECIMENS)
def test_a_mangled_file_is_read_or_refused(kind):
    rng = random.Random(kind)
    for _ in range(60):
        assert_read_or_refused(mangled(SPECIMENS[kind], rng))
