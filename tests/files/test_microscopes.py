"""LIF, CZI, ND2, HDF5 and Imaris."""

import json
import pickle
import struct
import sys

import h5py
import numpy as np
import pytest
import tifffile
from microscope_files import czi, hdf5, imaris, lif, nd2
from specimens import assert_same, noise

import tvcli
from tvcli import cli, files
from tvcli.errors import InputError
from tvcli.files import read_image
from tvcli.files.microscope import stated_optics

STACK = noise(2, 3, 2, 12, 14, dtype=np.uint16)  # TZCYX
WRITERS = {
    "lif": lambda path: lif(path, {"cells": ("TZCYX", STACK)}),
    "czi": lambda path: czi(path, STACK),
    "nd2": lambda path: nd2(path, np.moveaxis(STACK, 2, -1)),
    "ims": lambda path: imaris(path, STACK.swapaxes(1, 2)),
}


@pytest.fixture(params=WRITERS)
def scan(request, tmp_path):
    return WRITERS[request.param](tmp_path / f"zelle-ä.{request.param}")


def in_order(image, axes="TZCYX"):
    return image.array().transpose([image.axes.index(axis) for axis in axes])


def run(capfd, *words, status=0):
    assert cli.run([*map(str, words)]) == status
    return capfd.readouterr().err


def test_axes_voxel_size_and_channels_reach_an_ome_tiff(scan, capfd):
    run(capfd, "denoise", scan, "--lambda", 0, "--out-dir", scan.parent / "out")
    for image in (read_image(scan), read_image(written := scan.parent / "out/zelle-ä.ome.tif")):
        assert_same(in_order(image), STACK)
        assert (image.spacing, image.metadata.unit) == (dict.fromkeys("XYZ", 0.25), "um")
        assert scan.suffix == ".czi" or image.metadata.frame_interval == 2
    channels = tifffile.xml2dict(tifffile.tiffcomment(written))["OME"]["Image"]["Pixels"]["Channel"]
    names = ["GFP", "HyD 3"] if scan.suffix == ".lif" else ["dye <0>", "dye <1>"]
    assert [channel["Name"] for channel in channels] == names
    if scan.suffix != ".czi":  # its library writes no optics
        expected = [pytest.approx({"na": 1.4, "index": 1.518, "wavelength": length}) for length in (520, 580)]
        assert stated_optics(image.metadata.ome) == expected


def test_a_window_is_read_by_a_pickled_copy(scan):
    image = read_image(scan, lazy=True)
    window = np.s_[1:2, 1:3, 0:2, 3:9, 2:11]
    assert not isinstance(image.pixels, np.ndarray) and files.peek(scan) == (image.shape, image.dtype)
    assert_same(pickle.loads(pickle.dumps(image.pixels))[window], read_image(scan).pixels[window])
    scan.write_bytes(scan.read_bytes() + b"more")
    with pytest.raises(InputError, match="changed"):
        image.pixels[window]


@pytest.mark.parametrize("suffix", ["lif", "nd2", "ims"])
def test_the_optics_supply_the_psf(suffix, tmp_path):
    image = tvcli.load(WRITERS[suffix](tmp_path / "in"))
    options = {"lam": 5, "max_iter": 1}
    stated = tvcli.deblur(image, psf="widefield:na=1.4,index=1.518,wavelength=580", **options).psf
    assert np.allclose(tvcli.deblur(image, psf="widefield:", **options).psf[1].max(), stated.max(), rtol=0.02)


def test_a_czi_s_objective_is_the_one_that_its_image_refers_to(tmp_path):
    content = czi(tmp_path / "in", STACK).read_bytes()
    xml = b"""<ImageDocument><Metadata><Information><Image>
        <ObjectiveSettings><ObjectiveRef Id="b"/><RefractiveIndex>1.33</RefractiveIndex></ObjectiveSettings>
        <Dimensions><Channels><Channel/><Channel><EmissionWavelength>600</EmissionWavelength></Channel></Channels>
        </Dimensions></Image><Instrument><Objectives><Objective Id="a"><LensNA>0.4</LensNA></Objective>
        <Objective Id="b"><LensNA>1.1</LensNA></Objective></Objectives></Instrument></Information></Metadata>"""
    start, stop = (
        content.index(b"<ImageDocument"),
        content.index(b"</ImageDocument>"),
    )
    (tmp_path / "in").write_bytes(content[:start] + xml.ljust(stop - start) + content[stop:])
    shared = {"na": 1.1, "index": 1.33}
    assert read_image(tmp_path / "in").metadata.channels == (shared, shared | {"wavelength": 600})


def test_a_cut_file_and_one_over_the_limit_are_refused(scan, capfd):
    with pytest.raises(InputError, match="--max-pixels"):
        read_image(scan, max_pixels=1000)
    content = scan.read_bytes()
    for length in (20, 600, len(content) // 2, len(content) - 900):
        scan.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated|damaged"):
            read_image(scan)
    assert capfd.readouterr().err == ""


def test_a_vast_claim_is_refused_even_by_window(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("vast", (1 << 20, 1 << 20), "u1", chunks=True)
    content = WRITERS["lif"](tmp_path / "a.lif").read_bytes()
    lie = content.replace(
        *(f'Elements="{count}'.encode("utf-16-le") for count in ('2" Origin="5e-7"', '9999" Origin="00"'))
    )
    for source in (tmp_path / "a.h5", lie):
        with pytest.raises(InputError, match=r"claims|damaged"):
            read_image(source, lazy=True)
    content = WRITERS["nd2"](tmp_path / "a.nd2").read_bytes()
    height = "uiHeight\0".encode("utf-16-le")
    with pytest.raises(InputError, match="claims 14x900000"):
        read_image(content.replace(height + struct.pack("<I", 12), height + struct.pack("<I", 900000)))


def test_without_the_extra_the_error_names_it(scan, monkeypatch, capfd):
    for name in [name for name in sys.modules if name.startswith("tvcli.files.formats.microscopes.")]:
        monkeypatch.delitem(sys.modules, name)
    for name in ("liffile", "pylibCZIrw", "nd2", "h5py"):
        monkeypatch.setitem(sys.modules, name, None)
    said = run(capfd, "denoise", scan, "-o", scan.parent / "out.tif", status=1)
    assert "pip install 'tvcli[microscopy]'" in said and said.count("\n") == 1


@pytest.mark.parametrize(
    "stored, shown, shape",
    [("TMZYX", "TZYX", (6, 2, 12, 14)), ("MZTYX", "TZYX", (4, 3, 12, 14)), ("TλZYX", "TCZYX", STACK.shape)],
)
def test_tiles_become_frames_and_wavelengths_channels(stored, shown, shape, tmp_path):
    path = lif(tmp_path / "in", {"a": (stored, STACK)})
    expected = (STACK.swapaxes(1, 2) if stored == "MZTYX" else STACK).reshape(shape)
    image = read_image(path, lazy=True)
    assert image.axes == shown
    assert_same(image.pixels[(slice(1, 4),)], expected[1:4])
    if "M" in stored:
        assert (
            "tiles (now frames in time)" in image.metadata.left_behind[0]
            and not image.metadata.frame_interval
        )
    else:
        assert [channel["wavelength"] for channel in image.metadata.channels] == [500, 510, 520]


@pytest.mark.parametrize("axes", ["YZX", "YCX", "ZX", "TX"])
def test_a_lif_in_another_order_of_scanning(axes, tmp_path, capfd):
    pixels = STACK[0, :, 0] if len(axes) == 3 else STACK[0, 0, 0]
    run(
        capfd,
        "denoise",
        lif(tmp_path / "in", {"a": (axes, pixels)}),
        "--lambda",
        0,
        "-o",
        tmp_path / "a.ome.tif",
    )
    image = read_image(tmp_path / "a.ome.tif")
    assert_same(in_order(image, axes + "Y" * ("Y" not in axes)).reshape(pixels.shape), pixels)


def test_colour_is_stored_blue_first(tmp_path):
    rgb = noise(6, 7, 3)
    paths = [lif(tmp_path / "a", {"a": ("YXS", rgb)}), nd2(tmp_path / "b", rgb[None, None], colour=True)]
    for path in (*paths, czi(tmp_path / "c", rgb[None, None, None])):
        image = read_image(path, lazy=True)
        assert_same(image.pixels[1:5, 2:7, 0:2], rgb[1:5, 2:7, :2])
        assert_same(read_image(files.encode_image(image, "tiff")[0]).pixels, rgb)
        assert image.layout.colour == "rgb"


def test_an_acquisition_that_stopped_early_is_named(tmp_path):
    stopped = nd2(tmp_path / "a", np.moveaxis(STACK, 2, -1), recorded=4)
    assert "only 4 of its 6" in read_image(stopped).metadata.cautions[0]
    image = read_image(czi(tmp_path / "b", STACK, first_time=5, skipped=[(1, 2, 1)]))
    assert "only 11 of its 12" in image.metadata.cautions[0]
    assert_same(image.pixels[:, :2], STACK[:, :2])


@pytest.mark.parametrize("suffix", ["lif", "czi"])
def test_one_of_several_images_is_named_or_the_choice_is_told(suffix, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = STACK[:1, :1, :1], STACK[1:, :1, :1, :9]
    if suffix == "lif":
        path = lif(tmp_path / "in.lif", {"0": ("YX", first.squeeze()), "1": ("YX", second.squeeze())})
    else:
        path = czi(tmp_path / "in.czi", first, second)
    told = "the first of its 2 images (0, 1) was taken"
    with pytest.warns(match="first of its 2 images"):
        assert_same(tvcli.load(path).pixels, first.squeeze())
    assert told in run(capfd, "denoise", path, "--lambda", 0, "-o", "a.tif", "--strip", "--quiet")
    for words in (["inpaint", "--mask"], ["denoise", "--noise-from"], ["deblur", "--lambda", 1, "--psf"]):
        assert told in run(capfd, words[0], "a.tif", *words[1:], path, "--max-iter", 1, "-o", "b.tif")
    assert told in run(capfd, "compare", "a.tif", path)
    for flags in (["--dry-run"], [], ["--skip-existing"]):
        assert "first" not in run(capfd, "denoise", path / "1", "--lambda", 0, "--out-dir", "out", *flags)
    assert_same(tvcli.load("out/in_1.ome.tif").pixels, second.squeeze())
    assert "its images are 0, 1" in run(capfd, "info", path / "2", status=1)
    assert "TIFF has no named images" in run(capfd, "info", "a.tif/0", status=1)


def test_an_hdf5_dataset_is_found_or_the_choices_are_listed(tmp_path):
    path = hdf5(tmp_path / "in", **{"a/raw": STACK[0, 0, 0], "a/times": np.arange(5), "b": STACK[0, 0]})
    for name in ("", "c"):
        with pytest.raises(InputError, match="one of a/raw, b, as in FILE/a/raw"):
            read_image(path / name)
    for name in ("a", "a/raw"):
        assert_same(read_image(path / name).pixels, STACK[0, 0, 0])


@pytest.mark.parametrize(
    "shape, described, axes",
    [
        ((1, 1, 6, 7, 1), {}, "YX"),
        ((6, 7, 3), {}, "YXS"),
        ((2, 5, 6, 7), {"element_size_um": [2, 0.5, 0.25]}, "CZYX"),
        ((5, 1, 7, 6), {"axistags": json.dumps({"axes": [{"key": key} for key in "tzxy"]})}, "TXY"),
        ((5, 6, 7), {"DIMENSION_LABELS": ["time", "y", "x"]}, "TYX"),
    ],
)
def test_an_hdf5_dataset_s_axes(shape, described, axes, tmp_path):
    with h5py.File(path := hdf5(tmp_path / "in", data=noise(*shape).astype(">u2")), "a") as file:
        file["data"].attrs.update(described)
    image = read_image(path.read_bytes())
    assert image.axes == axes
    assert_same(image.pixels, noise(*shape).astype(np.uint16).squeeze())
    assert image.spacing == ({"X": 0.25, "Y": 0.5, "Z": 2} if "Z" in axes else {})


def test_hdf5_samples_in_other_files_or_behind_a_plugin_are_refused(tmp_path, monkeypatch):
    other = hdf5(tmp_path / "other.h5", data=STACK[0, 0, 0])
    with h5py.File(tmp_path / "in", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "data")
        layout = h5py.VirtualLayout((12, 14), "u2")
        layout[:] = h5py.VirtualSource(other, "data", (12, 14))
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("lz4", (12, 14), "u2", compression=32004, allow_unknown_filter=True)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    for name, cause in (
        ("linked", "other files"),
        ("virtual", "other files"),
        ("lz4", "pip install hdf5plugin"),
    ):
        with pytest.raises(InputError, match=cause):
            read_image(tmp_path / "in" / name)
