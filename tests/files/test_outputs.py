"""Depth is converted without overflow, and outputs appear whole or not at all."""

import errno
import os
import stat
from dataclasses import replace

import numpy as np
import pytest
from specimens import assert_same, noise, picture

from tvcli import files
from tvcli.errors import InputError
from tvcli.files import convert, plan_depth
from tvcli.files.formats import png


def test_integers_are_rounded_and_clipped_and_floats_left_alone():
    values = np.array([[-3, 0.6, 254.4, 300]], np.float32)
    samples, clipped = convert(values, np.uint8, full_scale=255)
    assert (samples.tolist(), clipped) == ([[0, 1, 254, 255]], 2)
    assert_same(convert(values, np.float32, full_scale=1)[0], values)
    assert convert(values * 20, np.uint16, full_scale=4095)[0].max() == 4095


@pytest.mark.parametrize("dtype, top", [("uint16", 65535), ("float32", 1), ("same", 255)])
def test_full_scale_maps_to_full_scale(dtype, top):
    source = picture(np.uint8([[0, 255]]))
    depth = plan_depth(source, dtype)
    assert convert(source.pixels, depth.dtype, depth.scale, full_scale=depth.full_scale)[0].tolist() == [
        [0, top]
    ]
    assert plan_depth(source, dtype, keep_values=True).scale == 1


def test_floats_far_outside_their_scale_are_not_clipped_to_white():
    source = picture(np.float32([[0.5, 900]]))
    with pytest.raises(InputError, match="--full-scale, --keep-values"):
        plan_depth(source, "uint8")
    assert plan_depth(replace(source, layout=replace(source.layout, nodata=900)), "uint8").scale == 255


def test_no_data_is_neither_scaled_nor_landed_on():
    values = np.array([[-9999, -4999.4, np.nan, 5]])
    samples, clipped = convert(values, np.int16, 2, full_scale=32767, nodata=-9999)
    assert (samples.tolist(), clipped) == ([[-9999, -9998, -9999, 10]], 0)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_output(failure, tmp_path, monkeypatch):
    def fail(file, *_):
        file.write(b"half")
        raise failure

    monkeypatch.setattr(png, "write", fail)
    path = tmp_path / "out.png"
    path.write_text("earlier")
    with pytest.raises(InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        files.write_image(path, picture(noise(4, 5)), "png")
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == ["out.png"]


def test_permissions_are_ordinary_or_inherited_and_links_are_followed(tmp_path):
    path, link, plain = tmp_path / "out.png", tmp_path / "link.png", tmp_path / "plain"
    plain.touch()
    files.write_image(path, picture(noise(4, 5)), "png")
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    files.write_image(link, picture(noise(6, 7)), "png")
    assert link.is_symlink() and files.peek(path)[0] == (6, 7) and stat.S_IMODE(path.stat().st_mode) == 0o640


def test_bad_destinations_are_found_beforehand(tmp_path):
    with pytest.raises(InputError, match="no folder"):
        files.check_destination(tmp_path / "absent" / "out.png")
    (tmp_path / "work.zarr").mkdir()
    (tmp_path / "work.zarr" / "notes.txt").touch()
    with pytest.raises(InputError, match=r"not a Zarr store|would also delete .*notes"):
        files.check_destination(tmp_path / "work.zarr")


def test_a_zarr_store_replaces_an_earlier_one(tmp_path):
    for shape in ((4, 5), (6, 7)):
        files.write_image(tmp_path / "out.zarr", picture(noise(*shape)), "zarr")
    assert_same(files.read_image(tmp_path / "out.zarr").pixels, noise(6, 7))
    assert os.listdir(tmp_path) == ["out.zarr"]
