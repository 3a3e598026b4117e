"""PNG, JPEG, WebP, GIF, BMP, Netpbm and .npy are read as displayed, and written as others read them."""

import io
import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageSequence
from specimens import animation, assert_same, by_numpy, by_pillow, copied, noise, one_of_each, picture, ramp

from tvcli import files
from tvcli.errors import InputError, UsageError
from tvcli.files import encode_image, read_image


def opened(content):
    return Image.open(io.BytesIO(content))


@pytest.mark.parametrize("kind", one_of_each())
def test_content_decides_the_format_and_peek_agrees(kind, tmp_path):
    content, path = one_of_each()[kind], tmp_path / "misnamed.jpg"
    path.write_bytes(content)
    pixels = read_image(path).pixels
    assert_same(pixels, read_image(content).pixels)
    assert files.peek(path) == (pixels.shape, pixels.dtype)


@pytest.mark.parametrize("name", ["a*.tif", "a[1].tif", "~", "imageio:a.png", "a.zip", "-x ü.tif"])
def test_a_name_is_only_a_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.write_image(tmp_path / "a1.tif", picture(noise(4, 5, seed=1)), "tiff")
    path = (tmp_path / name).relative_to(tmp_path)
    files.write_image(path, picture(noise(4, 5)), "tiff")
    assert_same(read_image(path).pixels, noise(4, 5))


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_sixteen_bit_colour_png_keeps_its_depth(samples):
    pixels = noise(5, 7, samples, dtype=np.uint16)
    assert_same(imagecodecs.png_decode(copied(imagecodecs.png_encode(pixels), "png")), pixels)


def test_palette_and_keyed_transparency_become_alpha():
    indexed = Image.fromarray(noise(5, 7) % 4)
    indexed.putpalette(noise(12).tobytes())
    for content in (
        by_pillow(indexed, "PNG", transparency=bytes([0, 99, 255, 255])),
        by_pillow(noise(5, 7, 3) // 128, "PNG", transparency=(1, 0, 1)),
        by_pillow(indexed, "GIF", transparency=2),
    ):
        read = read_image(content)
        assert read.layout.alpha
        assert_same(read.pixels, np.asarray(opened(content).convert("RGBA")))


def test_interlaced_png_is_read_in_silence(tmp_path):
    def chunk(kind, body):
        return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 2, 2, 8, 0, 0, 0, 1))
    passes = chunk(b"IDAT", zlib.compress(bytes([0, 10, 0, 20, 0, 30, 40])))
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + passes + chunk(b"IEND", b""))
    script = """
import sys, pathlib
from tvcli import files
picture = files.read_image(pathlib.Path("a.png"))
files.write_image(pathlib.Path("b.png"), picture, "png")
files.write_image(pathlib.Path("b.npy"), picture, "npy")
files.read_image(pathlib.Path("b.npy"))
print(picture.pixels.tolist(), {"PIL", "imageio", "netpbmfile", "tifffile", "scipy", "zarr"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("[[10, 20], [30, 40]] set()\n", "")


def test_the_settings_of_the_host_process_are_left_alone():
    script = """
import warnings, numpy
from PIL import GifImagePlugin, Image
def settings():
    return Image.MAX_IMAGE_PIXELS, GifImagePlugin.LOADING_STRATEGY, list(warnings.filters)
before = settings()
from tvcli import files
picture = files.read_image(b"P5 2 1 255 ab")
for format in ("png", "tiff", "jpeg", "webp", "bmp", "gif", "npy"):
    files.read_image(files.encode_image(picture, format)[0])
assert settings() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("format", ["png", "gif", "webp"])
def test_every_frame_is_read_with_its_timing(format):
    frames = noise(3, 9, 11, 3) // 128 * 255
    frames[1, 2:] = frames[0, 2:]  # so that encoders store only a patch
    read = read_image(animation(frames, format, duration=[50, 120, 70], loop=0, lossless=True))
    assert_same(read.pixels[..., :3], frames)
    assert (read.layout.axes, read.metadata.durations, read.metadata.plays) == ("TYXS", (50, 120, 70), 0)


@pytest.mark.parametrize("format", ["png", "gif", "webp"])
def test_identical_frames_are_not_merged(format):
    frames = np.repeat(noise(2, 9, 11, 4) // 128 * 255, 2, axis=0)
    frames *= frames[..., 3:] // 255
    content, warnings = encode_image(picture(frames, "TYXS", durations=(10, 20, 30, 40), plays=3), format)
    shown = np.array([frame.convert("RGBA") for frame in ImageSequence.Iterator(opened(content))])
    assert_same(shown * (shown[..., 3:] // 255), frames)
    metadata = read_image(content).metadata
    assert (metadata.durations, metadata.plays, warnings) == ((10, 20, 30, 40), 3, [])


@pytest.mark.parametrize(
    "pixels, axes, format, cause",
    [
        (noise(3, 5, 7, 3), "TYXS", "jpeg", "3 frames"),
        (noise(3, 5, 7), "TYX", "bmp", "3 frames"),
        (noise(3, 5, 7), "ZYX", "png", "3 slices"),
        (noise(5, 7, 5), "YXS", "png", "5 bands"),
        (noise(5, 7, dtype=np.uint16), "YX", "jpeg", "--dtype uint8"),
        (noise(5, 7, dtype=np.float32), "YX", "png", "--dtype uint8 or uint16"),
        (noise(1, 17000), "YX", "webp", "16383"),
    ],
)
def test_a_format_that_would_lose_pixels_is_refused(pixels, axes, format, cause):
    with pytest.raises(InputError, match=cause):
        encode_image(picture(pixels, axes), format)


def test_an_unknown_suffix_is_not_guessed(tmp_path):
    assert files.output_format(tmp_path / "a.JPG", None) == "jpeg"
    with pytest.raises(UsageError, match="--format"):
        files.output_format(tmp_path / "a.xyz", None)


def test_cmyk_is_not_alpha():
    inks = ramp(samples=4)
    read = read_image(by_pillow(Image.frombytes("CMYK", (37, 24), inks.tobytes()), "JPEG", quality=98))
    assert (read.layout.colour, read.layout.alpha) == ("cmyk", False)
    for format in ("jpeg", "tiff"):
        image = opened(encode_image(read, format)[0])
        assert image.mode == "CMYK" and np.abs(np.asarray(image, int) - inks).max() <= 4
    content, warnings = encode_image(read, "png")
    assert "CMYK" in warnings[0]
    assert np.abs(np.asarray(opened(content), int) - np.asarray(image.convert("RGB"))).max() <= 1


def test_a_jpeg_with_a_preview_is_a_still():
    assert read_image(animation([ramp(), ramp(8, 8)], "MPO")).pixels.shape == (24, 37, 3)


def test_a_mid_grey_jpeg_is_not_taken_for_a_short_one():
    assert (read_image(by_pillow(np.full((30, 30), 128, np.uint8), "JPEG")).pixels == 128).all()


def test_jpeg_is_written_finely_and_webp_losslessly_unless_a_quality_is_given():
    source = picture(noise(32, 32, 3))
    written, reference = (
        opened(content)
        for content in (
            encode_image(source, "jpeg")[0],
            by_pillow(source.pixels, "JPEG", quality=95, subsampling=0),
        )
    )
    assert (written.quantization, written.layer) == (reference.quantization, reference.layer)
    assert_same(np.asarray(opened(encode_image(source, "webp")[0])), source.pixels)
    for format in ("jpeg", "webp"):
        assert len(encode_image(source, format, quality=30)[0]) < len(encode_image(source, format)[0]) / 2
    with pytest.raises(UsageError, match="--quality"):
        files.Encoding(quality=30).check_quality(["png"])


def test_lost_alpha_and_colours_are_warned_of():
    source = picture(noise(30, 30, 4))
    assert "transparency" in encode_image(source, "jpeg")[1][0]
    assert len(encode_image(source, "gif")[1]) == 2
    assert_same(np.asarray(opened(encode_image(source, "bmp")[0])), source.pixels)


def test_the_white_of_a_huge_gif_stays_white():
    page = np.full((4200, 4200, 3), 255, np.uint8)
    page[0] = noise(4200, 3) // 2
    assert (read_image(encode_image(picture(page), "gif")[0]).pixels[1:] == 255).all()


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp_modes(mode):
    image = Image.fromarray(noise(5, 7, 3)).convert(mode)
    shown = image.convert("L" if mode in "1L" else "RGB")
    assert_same(read_image(by_pillow(image, "BMP")).pixels, np.asarray(shown))


def test_pnm_keeps_its_counts_and_maxval():
    counts = noise(4, 5, 3, dtype=np.uint16) % 4096
    content = b"P6\n# camera\n5 4\n4095\n" + counts.astype(">u2").tobytes()
    read = read_image(content)
    assert_same(read.pixels, counts)
    assert read.layout.full_scale == 4095 and copied(content, "pnm") == content
    assert "full scale of 4095" in encode_image(read, "png")[1][0]
    assert read_image(copied(content, "tiff")).layout.full_scale == 4095


@pytest.mark.parametrize(
    "content, expected",
    [
        (b"P1 3 2\n100\n0 1 1", [[0, 255, 255], [255, 0, 0]]),
        (b"P4\n3 2\n\x80\x60", [[0, 255, 255], [255, 0, 0]]),
        (b"P2 # a\n2 1 #b\n9\n7 # c\n 9\n", [[7, 9]]),
        (b"P3\r\n1 1\r\n255\r\n1 2 3\r\n", [[[1, 2, 3]]]),
        (b"P5\r\n2 1\r\n255\r\n\x07\x08", [[7, 8]]),
        (b"P5 2 1 255\n\n ", [[10, 32]]),
        (b"P5 1 1 255\n\x01P5 1 1 255\n\x02", [[[1]], [[2]]]),
        (b"P1 3 1\n0 11", [[255, 0, 0]]),
        (b"P5\n# a\n\n  # " + b"b" * 5000 + b"\n1 1 255\n\7", [[7]]),
        (b"P7\r\n WIDTH 1\r\nHEIGHT 1\r\nDEPTH 1\r\nMAXVAL 9\r\nTUPLTYPE A B\r\nENDHDR\r\n\7", [[7]]),
        (b"Pf\n1 1\n-1.0\n\n\0\x80\x3f", [[1 + 10 / 2**23]]),
        (b"Pf\n1 2\n1.0\n" + struct.pack(">2f", 1.5, -2), [[-2], [1.5]]),
    ],
)
def test_netpbm_spellings(content, expected):
    assert read_image(content).pixels.tolist() == expected


def test_a_large_pnm_in_text():
    counts = noise(99, 101, 3, dtype=np.uint16)
    assert_same(read_image(b"P3 101 99 65535\n" + " ".join(map(str, counts.flat)).encode()).pixels, counts)


def test_a_long_pnm_comment_is_kept_whole():
    comment = ("Größe " * 20 + "\nsecond line").replace(" \n", "\n").encode()
    assert (
        read_image(encode_image(picture(noise(4, 5), comment=comment), "pam")[0]).metadata.comment == comment
    )


def test_pbm_stays_bilevel_while_it_can():
    assert copied(b"P4\n3 2\n\x80\x60", "pbm") == b"P4\n3 2\n\x80\x60"
    content, warnings = encode_image(picture(noise(4, 5)), "pbm")
    assert content.startswith(b"P5") and "greys" in warnings[0]


def test_npy_in_any_order_of_axes_and_bytes():
    pixels = noise(5, 7, dtype=np.uint16)
    for stored in (np.asfortranarray(pixels), pixels.astype(">u2")):
        assert_same(read_image(by_numpy(stored)).pixels, pixels)


def test_npy_warns_when_its_axes_would_be_guessed_wrongly():
    assert encode_image(picture(noise(5, 6, 7), "ZYX"), "npy")[1] == []
    assert "--axes YXS" in encode_image(picture(noise(5, 6, 2), "YXS"), "npy")[1][0]


def test_a_png_that_will_not_compress_is_stored():
    pixels = noise(1000, 40)
    assert_same(np.asarray(opened(encode_image(picture(pixels), "png")[0])), pixels)


def test_a_png_that_was_peeked_at_is_not_parsed_again(monkeypatch):
    source = files.open_input(files.encode_image(picture(noise(4, 5)), "png")[0])
    files.peek(source)
    monkeypatch.setattr("tvcli.files.formats.png.split", None)
    assert_same(files.read_image(source).pixels, noise(4, 5))
