"""Files that are read and written by window give what files in memory give."""

import errno
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from tvcli import files
from tvcli.cli import streaming
from tvcli.files import masks


@pytest.fixture
def by_window(monkeypatch):
    """Makes every tiled file count as large, and forbids reading or writing one whole."""

    def forbidden(*arguments, **options):
        raise AssertionError("a whole picture was in memory")

    def start():
        monkeypatch.setattr(streaming, "_WORTH_STREAMING", 0)
        monkeypatch.setattr(files.Image, "array", forbidden)
        monkeypatch.setattr(masks, "_in_memory", forbidden)

    return start


def load(name):
    return {".npy": np.load, ".tif": tifffile.imread, ".zarr": lambda name: zarr.open(name)[:]}[
        Path(name).suffix
    ](name)


@pytest.mark.parametrize(
    ("input", "output"), [("in.npy", "out.tif"), ("in.tif", "out.zarr"), ("in.zarr", "out.npy")]
)
def test_each_format_streams(tvcli, picture, by_window, input, output):
    pixels = picture("in.png", (100, 150, 3))
    np.save("in.npy", pixels)
    tifffile.imwrite("in.tif", pixels, compression="zlib")
    zarr.create_array("in.zarr", data=pixels, chunks=(30, 40, 3))
    tvcli("denoise in.png --lambda 8 --tile 32 -o held.npy")
    by_window()
    assert "per tile (20 tiles)" in tvcli(f"denoise {input} --lambda 8 --tile 32 -o {output}").err
    assert np.array_equal(load(output), np.load("held.npy"))


@pytest.mark.parametrize("mask", ["holes.npy --grow 2", "rest.npy --invert-mask", "nan", "nan --grow 3"])
def test_masks_stream_too(tvcli, picture, by_window, mask):
    pixels, holes = picture("in.npy", (2, 70, 120)), np.zeros((70, 120), bool)
    holes[30:33], holes[:5, 38:41] = True, True
    np.save("in.npy", np.where(holes, np.nan, pixels))
    np.save("holes.npy", holes)
    np.save("rest.npy", ~holes)
    line = f"inpaint in.npy --mask {mask} --sigma 0 --tile 40 --axes TYX -o"
    tvcli(f"{line} held.npy")
    by_window()
    tvcli(f"{line} out.npy")
    assert np.isfinite(np.load("out.npy")).all() and np.array_equal(np.load("out.npy"), np.load("held.npy"))


def test_streamed_parts_add_up(tvcli, picture, by_window):
    pixels = picture("in.tif", (70, 120))
    by_window()
    tvcli("decompose in.tif --model rof --sigma 10 --tile 32 -o cartoon.zarr --texture texture.tif")
    assert np.abs(load("cartoon.zarr") + (load("texture.tif") - 128.0) - pixels).max() <= 1


def test_no_output_appears_if_a_streamed_one_cannot_be_finished(tvcli, picture, by_window, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    picture("in.tif", (70, 120))
    by_window()
    monkeypatch.setattr("tvcli.files.formats.mrc._add_statistics", full)
    line = "decompose in.tif --model rof --lambda 9 --tile 32 -o a.mrc --texture b.tif --history c.csv"
    assert "a.mrc" in tvcli(line, status=1).err
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_a_streamed_output_may_replace_its_input(tvcli, picture, by_window):
    picture("in.npy", (70, 120))
    tvcli("denoise in.npy --lambda 8 --tile 32 -o held.npy")
    by_window()
    tvcli("denoise in.npy --lambda 8 --tile 32 -o in.npy --force")
    assert np.array_equal(np.load("in.npy"), np.load("held.npy"))


def test_a_strict_miss_leaves_the_earlier_output(tvcli, picture, by_window, listing):
    picture("in.npy", (70, 120))
    Path("out.npy").write_text("earlier")
    by_window()
    tvcli("denoise in.npy --lambda 8 --tile 32 --max-iter 1 --strict -o out.npy", status=3)
    assert listing() == ["in.npy", "out.npy"] and Path("out.npy").read_text() == "earlier"


def test_an_interrupt_leaves_no_part_of_a_store(spawn, listing):
    np.save("in.npy", np.random.default_rng(0).integers(0, 255, (2500, 2500), np.uint8))
    process = spawn("denoise in.npy --lambda 20 --tv tgv --tol 1e-4 --jobs 1 --max-memory 140M -o out.zarr")
    while not list(Path().glob(".tvcli-*/zarr.json")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130 and listing() == ["in.npy"]


def test_a_file_that_cannot_stream_or_fit_is_refused_unread(tvcli, picture, monkeypatch):
    picture("in.png", (1500, 1500))
    monkeypatch.setattr(files, "read_image", None)
    assert ".zarr" in tvcli("denoise in.png --lambda 8 --max-memory 52M -o out.png", status=1).err


def test_only_a_file_known_to_be_large_passes_the_pixel_limit(tvcli, monkeypatch):
    monkeypatch.setattr(files, "DEFAULT_MAX_PIXELS", 5000)
    monkeypatch.setattr(files.input, "DEFAULT_MAX_PIXELS", 5000)
    tifffile.imwrite("packed.tif", np.zeros((96, 96), np.uint8), compression="zlib", tile=(16, 16))
    np.save("plain.npy", np.zeros((96, 96), np.uint8))
    assert "--max-pixels" in tvcli("denoise packed.tif --lambda 1 -o out.tif", status=1).err
    tvcli("denoise packed.tif --lambda 1 --max-memory 1G -o out.tif")
    tvcli("denoise plain.npy --lambda 1 -o out.tif")
    tvcli("denoise plain.npy --lambda 1 --max-pixels 100 --tile 32 -o out.tif", status=1)
