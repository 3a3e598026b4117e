"""Reading and writing by window."""

import os
import pickle
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr
from specimens import assert_same, by_numpy, by_pillow, by_tifffile, noise, one_of_each, picture

from tvcli import files
from tvcli.errors import InputError
from tvcli.files import create_image, read_image
from tvcli.files.dtypes import blocks
from tvcli.files.formats.tiff import page
from tvcli.files.formats.tiff import windows as tiff_windows

RGB, STACK = noise(45, 70, 3, dtype=np.uint16), noise(2, 3, 45, 70)
PLANAR = {"photometric": "rgb", "planarconfig": "separate"}
FILES = {
    "npy": (by_numpy(RGB), RGB),
    "fortran": (by_numpy(np.asfortranarray(STACK)), STACK),
    "plain": (by_tifffile(RGB, byteorder=">", rowsperstrip=7), RGB),
    "strips": (by_tifffile(RGB, compression="lzw", predictor=True, rowsperstrip=7), RGB),
    "tiles": (by_tifffile(RGB, tile=(16, 32)), RGB),
    "packed tiles": (by_tifffile(RGB, tile=(16, 32), compression="zstd"), RGB),
    "planes": (by_tifffile(np.moveaxis(RGB, -1, 0), **PLANAR, compression="zlib", rowsperstrip=8), RGB),
    "pages": (by_tifffile(STACK, photometric="minisblack", compression="zlib", rowsperstrip=8), STACK),
    "volume": (by_tifffile(STACK, photometric="minisblack", volumetric=True, tile=(2, 16, 16)), STACK),
    "turned": (
        by_tifffile(RGB, rowsperstrip=7, compression="zlib", extratags=[(274, 3, 1, 6)]),
        np.rot90(RGB, -1),
    ),
}


def random_windows(shape, count):
    rng = random.Random(0)
    return [tuple(slice(*sorted(rng.sample(range(side + 1), 2))) for side in shape) for _ in range(count)]


def assert_windows(reader, expected, count=20):
    windows = random_windows(expected.shape, count)
    with ThreadPoolExecutor(4) as pool:
        for window, part in zip(windows, pool.map(reader.__getitem__, windows), strict=True):
            assert_same(part, expected[window])


def lazily(tmp_path, content):
    (tmp_path / "in").write_bytes(content)
    return read_image(tmp_path / "in", lazy=True).pixels


@pytest.mark.parametrize("kind", FILES)
def test_any_window_from_any_thread_or_copy(kind, tmp_path):
    content, expected = FILES[kind]
    reader = lazily(tmp_path, content)
    assert not isinstance(reader, np.ndarray)
    assert_windows(reader, expected)
    assert len(pickle.dumps(reader)) < 2000
    assert_windows(pickle.loads(pickle.dumps(reader)), expected)


def test_each_compressed_strip_is_decoded_once(tmp_path, monkeypatch):
    decoded, decode = [], page.Page.decode
    monkeypatch.setattr(page.Page, "decode", lambda *given: decoded.append(given[2]) or decode(*given))
    reader = lazily(tmp_path, FILES["strips"][0])
    for top in range(0, 45, 15):
        for left in range(0, 70, 10):
            reader[top : top + 15, left : left + 10, :]
    assert decoded == list(range(7))


@pytest.mark.parametrize(
    "pixels, options",
    [
        (noise(150, 210) // 16, {"compression": "lzw"}),
        (noise(150, 70, 3, dtype=np.uint16), {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        (noise(150, 210, dtype=np.float32), {"compression": "zlib", "predictor": True}),
        (noise(150, 210) // 128, {"compression": "packbits"}),
        (noise(150, 211, dtype=np.uint16) // 16, {"bitspersample": 12}),
        (noise(150, 210), None),
    ],
    ids=["lzw", "lzw differences", "deflate floats", "packbits", "12 bits", "libtiff's lzw"],
)
def test_one_huge_strip_is_decoded_in_bands(pixels, options, tmp_path, monkeypatch):
    for module, name in (
        (page, "LARGE_SEGMENT"),
        (tiff_windows, "LARGE_SEGMENT"),
        (page, "_BAND"),
        (page, "_PIECE"),
    ):
        monkeypatch.setattr(module, name, 1000)
    content = (
        by_tifffile(pixels, rowsperstrip=150, **options)
        if options
        else by_pillow(pixels, "TIFF", compression="tiff_lzw")
    )
    assert_same(read_image(content).pixels, pixels)
    assert_windows(lazily(tmp_path, content), pixels, 5)


def test_tiles_that_were_left_out_are_no_data(tmp_path):
    tiles = iter([np.ones((16, 16), np.int16), None])
    content = by_tifffile(
        tiles, shape=(16, 32), dtype=np.int16, tile=(16, 16), extratags=[(42113, 2, 0, "-7")]
    )
    assert lazily(tmp_path, content)[0:1, 15:17].tolist() == [[1, -7]]


def test_a_file_that_changes_under_its_reader_is_noticed(tmp_path):
    reader = lazily(tmp_path, by_numpy(RGB))
    assert reader.shareable and reader.reachable()
    (tmp_path / "in").write_bytes(by_numpy(STACK))
    assert not reader.reachable()
    with pytest.raises(InputError, match="changed"):
        reader[0:1, 0:1, 0:1]


@pytest.mark.parametrize("format, load", [("npy", np.load), ("tiff", tifffile.imread), ("zarr", zarr.load)])
def test_sinks_take_windows_in_any_order_and_appear_when_complete(format, load, tmp_path):
    path, like = tmp_path / f"out.{format}", picture(STACK, "TZYX")
    windows = [
        (*frame, *area)
        for frame in blocks((2, 3), 2)
        for area in (
            (slice(0, 45), slice(0, 20)),
            (slice(0, 9), slice(20, 70)),
            (slice(9, 45), slice(20, 70)),
        )
    ]
    random.Random(0).shuffle(windows)
    with (
        create_image(path, like, np.float32, format, chunks=(1, 1, 32, 32)) as sink,
        ThreadPoolExecutor(4) as pool,
    ):
        list(pool.map(lambda window: sink.__setitem__(window, STACK[window]), windows))
        assert not path.exists() and sink.shareable == (format == "zarr")
    assert_same(load(path), STACK.astype(np.float32))
    with pytest.raises(KeyboardInterrupt), create_image(path, like, np.uint8, format):
        raise KeyboardInterrupt
    assert_same(load(path), STACK.astype(np.float32))
    assert os.listdir(tmp_path) == [path.name]


def test_a_tiff_sink_puts_rows_and_columns_last(tmp_path):
    with create_image(tmp_path / "out.tif", picture(RGB, "YXZ"), RGB.dtype, "tiff") as sink:
        for window in blocks(RGB.shape, 1000):
            sink[window] = RGB[window]
    assert_same(read_image(tmp_path / "out.tif").pixels, np.moveaxis(RGB, -1, 0))


def test_a_copy_of_a_zarr_sink_writes_whole_chunks_where_it_can_reach(tmp_path):
    with create_image(tmp_path / "out.zarr", picture(RGB), RGB.dtype, "zarr", chunks=(32, 64, 3)) as sink:
        copy = pickle.loads(pickle.dumps(sink))
        assert copy.reachable()
        for window in (np.s_[0:32, 0:70, 0:3], np.s_[32:45, 0:64, 0:3], np.s_[32:45, 64:70, 0:3]):
            copy[window] = RGB[window]
        with pytest.raises(IndexError, match="whole chunks"):
            copy[0:5, 0:64, 0:3] = 0
    assert not copy.reachable()
    with pytest.raises(InputError, match="removed"):
        copy[0:32, 0:64, 0:3] = 0
    reader = pickle.loads(pickle.dumps(read_image(tmp_path / "out.zarr", lazy=True).pixels))
    assert_windows(reader, RGB, 5)
    shutil.rmtree(tmp_path / "out.zarr")
    with pytest.raises(InputError, match="vanished"):
        reader[0:1, 0:1, 0:1]


def test_zarr_keeps_the_layout_and_attributes(tmp_path):
    source = picture(STACK, "CZYX", unit="um", attributes={"note": "kept"})
    source = replace(
        source, layout=replace(source.layout, full_scale=100, nodata=7, spacing={"Z": 2, "X": 1})
    )
    assert files.write_image(tmp_path / "a.zarr", source, "zarr") == []
    read = read_image(tmp_path / "a.zarr")
    assert (read.layout, read.metadata) == (source.layout, source.metadata)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_full_resolution_and_stays_ome_zarr(version, tmp_path):
    axes = [{"name": "t", "unit": "millisecond"}, *({"name": name, "unit": "micrometer"} for name in "zyx")]
    levels = [
        {
            "path": str(level),
            "coordinateTransformations": [{"type": "scale", "scale": [500, 2, 1 + level, 1 + level]}],
        }
        for level in range(2)
    ]
    pyramid = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group(
        tmp_path / "a.zarr", zarr_format=version, attributes={"ome": pyramid} if version == 3 else pyramid
    )
    group["0"], group["1"] = STACK, STACK[..., ::2, ::2]
    read = read_image(tmp_path / "a.zarr")
    assert (read.layout.axes, read.layout.spacing) == ("TZYX", {"Z": 2, "Y": 1, "X": 1})
    assert (read.metadata.unit, read.metadata.frame_interval) == ("um", 0.5)
    files.write_image(tmp_path / "b.zarr", read, "zarr")
    written = zarr.open_group(tmp_path / "b.zarr", mode="r", zarr_format=version)
    assert written.attrs.get("ome", written.attrs)["multiscales"][0]["datasets"] == levels[:1]
    assert_same(written["0"][:], STACK)


def test_a_zarr_group_of_several_pictures_asks_for_one(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    group["raw"], group["flat"] = RGB, RGB
    with pytest.raises(InputError, match=r"a\.zarr/flat"):
        read_image(tmp_path / "a.zarr")
    assert_same(read_image(tmp_path / "a.zarr" / "raw").pixels, RGB)


def test_without_zarr_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.delitem(sys.modules, "tvcli.files.formats.zarr", raising=False)
    with pytest.raises(InputError, match=r"tvcli\[cluster\]"):
        files.write_image(tmp_path / "a.zarr", picture(RGB), "zarr")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("axes, dialect", [("TZYX", "imagej"), ("CZYX", "ome")])
def test_a_tiff_sink_keeps_metadata(axes, dialect, tmp_path):
    like = picture(
        STACK, axes, unit="um", icc=b"profile", exif=read_image(one_of_each()["jpeg"]).metadata.exif
    )
    like = replace(like, layout=replace(like.layout, nodata=3, spacing={"Z": 2, "Y": 0.5, "X": 0.5}))
    with create_image(tmp_path / "out.tif", like, np.uint8, "tiff") as sink:
        sink[0:2, 0:3, 0:45, 0:70] = STACK
    assert read_image(tmp_path / "out.tif").layout == like.layout
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert_same(tiff.asarray(), STACK)
        first = tiff.pages.first
        assert (tiff.series[0].kind, first.iccprofile) == (dialect, b"profile")
        assert first.tags["ExifTag"].value["ExposureTime"] == 0.01


def test_a_sink_beyond_four_gigabytes_is_bigtiff(tmp_path):
    exif = read_image(one_of_each()["jpeg"]).metadata.exif
    like, corner = (
        picture(np.broadcast_to(np.uint8(0), (70000, 70000)), exif=exif),
        np.s_[69998:70000, 69997:70000],
    )
    with create_image(tmp_path / "sparse.tif", like, np.uint8, "tiff") as sink:
        sink[corner] = noise(2, 3)
    assert_same(read_image(tmp_path / "sparse.tif", lazy=True).pixels[corner], noise(2, 3))
    with tifffile.TiffFile(tmp_path / "sparse.tif") as tiff:
        assert tiff.is_bigtiff and tiff.pages.first.tags["ExifTag"].value["ExposureTime"] == 0.01
    (tmp_path / "sparse.tif").unlink()


def test_a_tiffs_64_bit_integers_go_into_zarr(tmp_path):
    files.write_image(tmp_path / "a.tif", picture(np.int64([[1, 2], [3, 4]])), "tiff")
    files.write_image(tmp_path / "a.zarr", files.read_image(tmp_path / "a.tif"), "zarr")
    assert files.read_image(tmp_path / "a.zarr").pixels.tolist() == [[1, 2], [3, 4]]
