"""No output or report replaces a file that an input is read from, even under --force."""

import os
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import tifffile
import zarr

PLANE = np.arange(48, dtype=np.uint8).reshape(6, 8)


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(tvcli):
    def check(line):
        before = everything()
        for force in ("", " --force"):
            said = tvcli(line + force, status=2).err
            assert "lies inside" in said or "holds part of" in said
        assert everything() == before

    return check


@pytest.fixture
def series():
    os.mkdir("ct")
    for index in range(3):
        scan = pydicom.Dataset()
        scan.set_pixel_data(PLANE, "MONOCHROME2", 8)
        scan.update(
            {"SOPClassUID": pydicom.uid.CTImageStorage, "SeriesInstanceUID": "1.2", "InstanceNumber": index}
        )
        scan.save_as(f"ct/IM{index}", enforce_file_format=True)
    os.link("ct/IM1", "linked.csv")
    os.symlink("ct", "shortcut")


@pytest.mark.parametrize(
    "words",
    [
        "-o ct/IM0 --format tiff",
        "-o ct/clean.nii",
        "-o shortcut/clean.nii",
        "-o out.nii --history ct/IM2",
        "-o out.nii --history linked.csv",
        "-o out.nii --snapshots ct",
        "--out-dir ct",
    ],
)
def test_a_dicom_series(words, series, refused):
    refused(f"denoise ct --lambda 1 {words}")


def test_a_series_that_is_only_the_sample_of_noise(series, refused, picture):
    picture("in.png")
    refused("denoise in.png --noise-from ct -o ct/out.png")


@pytest.mark.parametrize(
    "words",
    [
        "all.zarr -o all.zarr/inner.tif",
        "all.zarr/image -o all.zarr",
        "all.zarr/image -o all.zarr/x --format zarr",
        "all.zarr/image -o out.tif --history all.zarr/zarr.json",
        "all.zarr/image -o out.tif --history all.zarr/x/c/0",
        "all.zarr/image -o out.tif --history all.zarr/image/zarr.json",
    ],
)
def test_a_zarr_store_and_an_array_in_it(words, refused):
    group = zarr.create_group("all.zarr")
    group.create_array("image", data=PLANE, dimension_names=["y", "x"])
    group.create_array("x", data=np.arange(8), dimension_names=["x"])
    refused(f"denoise {words} --lambda 1")


@pytest.mark.parametrize("companion", [False, True], ids=["described in each", "described beside"])
def test_the_other_files_of_an_ome_set(companion, refused, tvcli):
    head = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="8" SizeY="6" '
        f'SizeZ="3" SizeC="1" SizeT="1"><Channel ID="Channel:0"/>{planes}</Pixels></Image></OME>'
    )
    Path("set.companion.ome").write_text(head.format("set") + image)
    pointer = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:set"/></OME>'
    for z in range(3):
        description = head.format(z) + (pointer if companion else image)
        tifffile.imwrite(f"z{z}.ome.tif", PLANE + z, description=description, metadata=None)
    refused("denoise z0.ome.tif --lambda 1 -o z1.ome.tif")
    refused("denoise z0.ome.tif --lambda 1 -o out.tif --history ./z2.ome.tif")
    refused("degrade z0.ome.tif --sigma 1 -o z1.ome.tif")
    if companion:
        refused("denoise z0.ome.tif --lambda 1 -o out.tif --history set.companion.ome")
    for _ in range(2):  # a file that is none of the set's is replaced as ever
        tvcli("denoise z0.ome.tif --lambda 1 -o z3.ome.tif")


@pytest.mark.parametrize(
    "words",
    [
        "denoise cells/raw --lambda 1 -o cells --format tiff",
        "denoise cells/raw --lambda 1 -o out.tif --history cells",
        "inpaint in.png --mask cells/raw -o out.tif --history cells",
        "deblur in.png --psf cells/raw -o cells --format tiff",
        "compare in.png cells/raw --sheet link.png",
    ],
)
def test_the_file_that_holds_a_named_image(words, refused, picture):
    picture("in.png", PLANE.shape)
    with h5py.File("cells", "w") as file:
        file.update(raw=PLANE, labels=PLANE)
    os.symlink("cells", "link.png")
    refused(words)
