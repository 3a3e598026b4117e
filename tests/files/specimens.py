"""Pictures and files for the tests, made by other libraries than the code under test."""

import io

import numpy as np
import tifffile
from PIL import Image as PillowImage
from PIL import ImageCms

from tvcli.files import Image, Metadata, encode_image, read_image
from tvcli.files.image import type_scale
from tvcli.layout import bare_layout

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(*shape, dtype=np.uint8, seed=0):
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.normal(size=shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def ramp(height=24, width=37, samples=3):
    """Smooth, so that it survives lossy formats, and different in every direction and channel."""
    y, x, s = np.ogrid[:height, :width, :samples]
    return (20 + 100 * y // height + 60 * x // width + 15 * s).astype(np.uint8).squeeze()


def picture(pixels, axes=None, **metadata):
    return Image(
        pixels, bare_layout(pixels.shape, type_scale(pixels.dtype), axes), "npy", Metadata(**metadata)
    )


def by_pillow(image, format, **options):
    buffer = io.BytesIO()
    (PillowImage.fromarray(image) if isinstance(image, np.ndarray) else image).save(buffer, format, **options)
    return buffer.getvalue()


def animation(frames, format, **options):
    rest = [PillowImage.fromarray(frame) for frame in frames[1:]]
    return by_pillow(frames[0], format, save_all=True, append_images=rest, **options)


def by_tifffile(pixels, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, pixels, **options)
    return buffer.getvalue()


def pages(*written):
    """A TIFF made of (pixels, options) pairs."""
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        for pixels, options in written:
            writer.write(pixels, **options)
    return buffer.getvalue()


def with_tags(content, **values):
    """A TIFF with some of its first page's tags overwritten."""
    buffer = io.BytesIO(content)
    with tifffile.TiffFile(buffer) as tiff:
        for name, value in values.items():
            tiff.pages.first.tags[name].overwrite(value)
    return buffer.getvalue()


def by_numpy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def copied(content, format):
    """A file as it comes out after being read and written, with nothing lost."""
    encoded, warnings = encode_image(read_image(content), format)
    assert not warnings
    return encoded


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def one_of_each():
    """Small, valid files that between them reach every parser."""
    rgb, frames = ramp(12, 17), noise(3, 6, 7, 3) // 128 * 255
    exif = PillowImage.Exif()
    exif.update({274: 6, 271: "Maker", 34665: {33434: 0.01}})
    stack = noise(2, 3, 6, 7, dtype=np.uint16)
    return {
        "png": by_pillow(rgb, "PNG", exif=exif, dpi=(300, 300)),
        "apng": animation(frames, "PNG"),
        "jpeg": by_pillow(rgb, "JPEG", exif=exif),
        "webp": by_pillow(rgb, "WEBP", exif=exif),
        "animated webp": animation(frames, "WEBP", lossless=True),
        "gif": animation(frames, "GIF"),
        "bmp": by_pillow(rgb, "BMP"),
        "ppm": by_pillow(rgb, "PPM"),
        "pam": b"P7\nWIDTH 2\nHEIGHT 2\nDEPTH 2\nMAXVAL 255\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n"
        + bytes(range(8)),
        "pfm": by_pillow(noise(4, 5, dtype=np.float32), "PPM"),
        "npy": by_numpy(rgb),
        "tiff": by_pillow(rgb, "TIFF", exif=exif.tobytes()),
        "lzw tiff": by_tifffile(rgb, compression="lzw", predictor=True, rowsperstrip=4),
        "tiled bigtiff": by_tifffile(noise(20, 20), tile=(16, 16), compression="zlib", bigtiff=True),
        "imagej": by_tifffile(stack, imagej=True, metadata={"axes": "TZYX", "spacing": 2, "unit": "um"}),
        "ome": by_tifffile(stack, ome=True, metadata={"axes": "CZYX", "PhysicalSizeX": 0.5}),
    }
