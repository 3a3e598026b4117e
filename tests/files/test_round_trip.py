"""Whatever is written is read back the same."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import assert_same, noise, picture

from tvcli.files import encode_image, read_image
from tvcli.files.image import TiffStorage

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)
sides = st.integers(1, 9)
# By format: its types, its samples per pixel, and whether it has frames.
LOSSLESS = {
    "png": ("uint8 uint16", (1, 2, 3, 4), True),
    "webp": ("uint8", (3, 4), True),
    "gif": ("uint8", (1, 3), True),
    "bmp": ("uint8", (1, 3, 4), False),
    "pnm": ("uint8 uint16", (1, 3), True),
    "pam": ("uint8 uint16", (1, 2, 3, 4), True),
    "pfm": ("float32", (1, 3), False),
}


@seeded
@given(st.sampled_from(sorted(LOSSLESS)), sides, sides, st.data())
def test_everyday_formats(format, height, width, data):
    dtypes, counts, animated = LOSSLESS[format]
    samples, frames = data.draw(st.sampled_from(counts)), data.draw(st.integers(1, 3 if animated else 1))
    shape = (frames,) * (frames > 1) + (height, width) + (samples,) * (samples > 1)
    pixels = noise(
        *shape, dtype=data.draw(st.sampled_from(dtypes.split())), seed=data.draw(st.integers(0, 99))
    )
    source = picture(pixels, "T" * (frames > 1) + "YX" + "S" * (samples > 1))
    content, warnings = encode_image(source, format)
    read = read_image(content)
    assert_same(read.pixels, pixels)
    assert (read.layout, warnings) == (source.layout, [])


@settings(seeded, max_examples=300)
@given(
    st.lists(st.sampled_from("TZC"), unique=True).map("".join),
    st.sampled_from(["uint8", "int8", "uint16", "int16", "uint32", "int64", "float16", "float32", "float64"]),
    st.integers(1, 6),
    st.booleans(),
    st.builds(TiffStorage, compressed=st.booleans(), big=st.booleans()),
    st.data(),
)
def test_tiff(frames, dtype, samples, calibrated, storage, data):
    axes = frames + "YX" + "S" * (samples > 1)
    shape = [data.draw(st.integers(2, 4)) for _ in frames] + [data.draw(sides), data.draw(sides)]
    source = picture(noise(*shape, *[samples] * (samples > 1), dtype=np.dtype(dtype)), axes, tiff=storage)
    if calibrated:
        spacing = {axis: step for axis, step in zip("ZYX", (2.0, 0.5, 0.25), strict=True) if axis in axes}
        metadata = replace(source.metadata, unit="nm", frame_interval=0.5)
        source = replace(source, layout=replace(source.layout, spacing=spacing), metadata=metadata)
    content, warnings = encode_image(source, "tiff")
    read = read_image(content)
    assert_same(read.pixels, source.pixels)
    assert (read.layout, warnings) == (source.layout, [])
    assert (read.metadata.unit, read.metadata.frame_interval) == (
        source.metadata.unit,
        source.metadata.frame_interval,
    )
