"""Stores as OME-Zarr and xarray lay them out."""

import base64
import shutil
import struct

import numpy as np
import pytest
import tifffile
import zarr
from specimens import assert_same, noise

import tvcli
from tvcli.files import read_image

STACK = noise(2, 6, 8)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, target, **options):
    image = tvcli.load(source)
    return tvcli.save(target, image, like=image, **options)


def pyramid(path, first, names=("row", "column")):
    def scaled(*steps):
        return {"coordinateTransformations": [{"type": "scale", "scale": steps}]}

    axes = [first, *({"name": name, "type": "space", "unit": "nanometer"} for name in names)]
    levels = [{"path": "0", **scaled(1, 1, 1)}, {"path": "1", **scaled(1, 2, 2)}]
    stated = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": levels, **scaled(1, 10, 20)}]}
    group = zarr.create_group(path, attributes={"ome": stated})
    group["0"], group["1"] = STACK, STACK[:, ::2, ::2]


@pytest.mark.parametrize(
    "name, kind, letter",
    [("ch", "channel", "C"), ("z", "time", "T"), ("h", "space", "Z"), ("z", "angle", "T")],
)
def test_axes_go_by_their_type_and_keep_their_names(name, kind, letter):
    pyramid("a.zarr", {"name": name, "type": kind})
    assert copy("a.zarr", "b.zarr") == ()
    image = read_image("b.zarr")
    assert (image.axes, image.spacing["Y"], image.spacing["X"]) == (letter + "YX", 10, 20)
    assert zarr.open("b.zarr/0").metadata.dimension_names == (name, "row", "column")


def test_one_level_and_a_bioformats2raw_root():
    zarr.create_group("a.zarr", attributes={"ome": {"bioformats2raw.layout": 3}})
    for series in "01":
        pyramid(f"a.zarr/{series}", {"name": "c", "type": "channel"})
    assert "1 further series" in copy("a.zarr", "b.zarr")[0]
    assert_same(read_image("b.zarr").pixels, STACK)
    copy("a.zarr/1/1", "c.zarr")
    assert (read_image("c.zarr").axes, read_image("c.zarr").spacing) == ("CYX", {"Y": 20, "X": 40})


@pytest.mark.parametrize("axes, shape, stored", [("ZCYX", (2, 3, 6, 8), "czyx"), ("YXS", (6, 8, 3), "cyx")])
def test_an_ome_name_gives_ome(axes, shape, stored):
    pixels = noise(*shape)
    for name in ("a.ome.zarr", "a.OME.tiff"):
        tvcli.save(name, pixels, axes=axes, strip=True)
    assert tifffile.TiffFile("a.OME.tiff").is_ome
    copy("a.ome.zarr", "b.ome.zarr")
    group = zarr.open("b.ome.zarr")
    assert [axis["name"] for axis in group.attrs["ome"]["multiscales"][0]["axes"]] == list(stored)
    assert_same(group["0"][:], np.einsum(f"{axes.lower().replace('s', 'c')}->{stored}", pixels))
    image = read_image("b.ome.zarr")
    assert not image.spacing
    assert_same(np.einsum(f"{image.axes}->{axes}", image.pixels), pixels)


def test_what_ome_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="OME-TIFF cannot hold float16"):
        tvcli.save("a.ome.tif", np.ones((4, 4), np.float16))


def dataset(version):
    group = zarr.create_group("a.zarr", zarr_format=version, attributes={"title": "kept"})
    packed = np.array([[[0, 1000, -9999]] * 4] * 2, np.int16)
    packing = {"scale_factor": 0.01, "add_offset": 280.0, "units": "K", "coordinates": "height"}
    arrays = {
        "t": (packed, ["member", "lat", "lon"], packing | ({"_FillValue": -9999} if version == 3 else {})),
        "lat": (np.arange(4.0), ["lat"], {}),
        "height": (np.ones((4, 3)), ["lat", "lon"], {}),
    }
    for name, (data, names, stated) in arrays.items():
        stated |= {"_ARRAY_DIMENSIONS": names} if version == 2 else {}
        options = {"dimension_names": names} if version == 3 else {"fill_value": -9999}
        group.create_array(name, shape=data.shape, dtype=data.dtype, attributes=stated, **options)[:] = data


@pytest.mark.parametrize("dtype", ["same", "float32"])
@pytest.mark.parametrize("source", ["a.zarr", "a.zarr/t"])
@pytest.mark.parametrize("version", [2, 3])
def test_an_xarray_variable_keeps_its_meaning(version, source, dtype):
    dataset(version)
    assert read_image(source).axes == "TYX"
    for _ in range(2):  # a rebuild replaces the copied coordinates too
        assert copy(source, "b.zarr", dtype=dtype) == ()
    group = zarr.open("b.zarr")
    array, stated = group["t"], group["t"].attrs
    names = stated["_ARRAY_DIMENSIONS"] if version == 2 else list(array.metadata.dimension_names)
    fill = array.fill_value if version == 2 else stated["_FillValue"]
    fill = struct.unpack("<d", base64.b64decode(fill))[0] if isinstance(fill, str) else fill
    assert (names, stated["units"], group.attrs["title"]) == (["member", "lat", "lon"], "K", "kept")
    assert array[0, 0, :2] * stated["scale_factor"] + stated["add_offset"] == pytest.approx([280, 290])
    assert array[0, 0, 2] == fill == -9999
    assert group["lat"][:].tolist() == [0, 1, 2, 3] and "height" in group


def test_what_a_variable_loses_is_named():
    dataset(3)
    (warning,) = copy("a.zarr", "b.tif")
    assert "scale and offset" in warning and "coordinates" in warning
    image = tvcli.load("a.zarr")
    shutil.rmtree("a.zarr")
    assert "lat" in tvcli.save("b.zarr", image, like=image)[0]


def test_zero_is_not_made_a_fill_value():
    zarr.create_array("a.zarr", data=np.zeros((4, 4), np.uint8), zarr_format=2)
    copy("a.zarr", "b.zarr")
    assert zarr.open("b.zarr").metadata.fill_value is None and not read_image("b.zarr").pixels.any()


def test_more_dimensions_than_letters_do_not_blend():
    zarr.create_array(
        "a.zarr", data=noise(2, 2, 2, 6, 8), dimension_names=["time", "member", "band", "y", "x"]
    )
    with pytest.raises(ValueError, match=r"would blend.*slices"):
        tvcli.denoise(tvcli.load("a.zarr"), lam=5)
    assert tvcli.denoise(tvcli.load("a.zarr"), lam=5, slices=True).converged
