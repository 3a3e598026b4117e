"""A Zarr store is a folder, and replacing one must not take anything else with it."""

from pathlib import Path

import numpy as np
import pytest
import zarr

PIXELS = np.arange(120.0).reshape(10, 12)


def group(name, *members, version=3, **attributes):
    root = zarr.create_group(name, zarr_format=version, attributes=attributes)
    for member in members:
        root.create_array(member, shape=PIXELS.shape, dtype=PIXELS.dtype, chunks=(4, 4))[:] = PIXELS


def state():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("force", ["", "--force"])
@pytest.mark.parametrize(
    "line",
    [
        "denoise s.zarr/raw -o s.zarr",
        "denoise link -o s.zarr",
        "denoise s.zarr/raw -o s.zarr/raw/out.npy",
        "denoise link -o s.zarr/raw/zarr.json --format npy",
        "denoise s.zarr/raw --out-dir s.zarr/raw/new",
        "denoise s.zarr/raw -o out.npy --snapshots s.zarr/raw",
        "denoise a.npy -o new.zarr --history new.zarr/h.csv",
        "denoise a.npy -o s.zarr --snapshots s.zarr/steps",
        "inpaint a.npy --mask s.zarr/labels -o s.zarr",
        "decompose a.npy -o new.zarr --texture new.zarr/texture.zarr",
        "degrade s.zarr/raw --sigma 1 -o s.zarr",
    ],
)
def test_no_name_lies_inside_another(tvcli, line, force):
    group("s.zarr", "raw", "labels")
    np.save("a.npy", PIXELS)
    Path("link").symlink_to("s.zarr/raw")
    before = state()
    assert "lies inside" in tvcli(f"{line} {force}", 2).err
    assert state() == before


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("extra", ["second", "deep/second", "notes.txt", "raw/notes.txt"])
def test_a_store_that_holds_more_than_one_picture_needs_force(tvcli, version, extra):
    group("s.zarr", "raw", *[extra] * ("." not in extra), version=version)
    if "." in extra:
        Path("s.zarr", extra).write_text("mine")
    np.save("a.npy", PIXELS + 1)
    before = state()
    assert "--force" in tvcli("denoise a.npy --lambda 0 -o s.zarr", 1).err
    assert state() == before
    tvcli("denoise a.npy --lambda 0 -o s.zarr --force")
    assert np.array_equal(zarr.open("s.zarr")[:], PIXELS + 1)


@pytest.mark.parametrize("version", [2, 3])
def test_one_picture_is_replaced_and_a_sibling_may_be_added(tvcli, version):
    group("in.zarr", "raw", version=version)
    group("out.zarr", "0", "1", version=version, multiscales=[{"datasets": [{"path": "0"}, {"path": "1"}]}])
    for _ in range(2):
        tvcli("denoise in.zarr --lambda 0 -o out.zarr")
    tvcli("denoise in.zarr/raw --lambda 0 -o in.zarr/clean.zarr")
    assert np.array_equal(zarr.open("out.zarr/raw")[:], zarr.open("in.zarr/clean.zarr")[:])
