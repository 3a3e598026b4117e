"""The formats of cameras, telescopes and scanners, as the command uses them."""

import shutil
import subprocess
import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits

from tvcli import files, load, save
from tvcli.cli import streaming

LIBRARIES = {"astropy", "mrcfile", "nibabel", "pillow_heif", "pydicom", "rawpy"}
VOLUME = np.random.default_rng(0).normal(100, 10, (4, 40, 50)).astype(np.float32)
SERIES = Path(pydicom.__file__).parent / "data/test_files/dicomdirtests/98892001/CT5N"


@pytest.mark.parametrize("suffix", ["fits", "nii", "mrc"])
def test_a_volume_streams_to_the_same_bytes(tvcli, monkeypatch, suffix):
    save(f"in.{suffix}", VOLUME, axes="ZYX")
    line = f"denoise in.{suffix} --lambda 8 --tile 24 -o"
    tvcli(f"{line} held.{suffix}")
    monkeypatch.setattr(streaming, "_WORTH_STREAMING", 0)
    monkeypatch.setattr(files.Image, "array", None)
    tvcli(f"{line} out.{suffix}")
    assert Path(f"out.{suffix}").read_bytes() == Path(f"held.{suffix}").read_bytes()


def test_voxel_sizes_reach_the_solver(tvcli):
    np.save("in.npy", VOLUME)
    nibabel.save(nibabel.Nifti1Image(VOLUME.T, np.diag([1, 1, 4, 1])), "in.nii.gz")
    mrcfile.write("in.mrc", VOLUME, voxel_size=(1, 1, 4))
    fits.writeto("in.fits", VOLUME, fits.Header({"CDELT1": 1, "CDELT2": 1, "CDELT3": 4}))
    tvcli("denoise in.npy --lambda 8 --axes ZYX --spacing 4,1,1 -o stated.npy")
    tvcli("denoise in.npy --lambda 8 --axes ZYX -o cubic.npy")
    tvcli("denoise in.nii.gz in.mrc in.fits --lambda 8 --out-dir out")
    assert np.abs(np.load("cubic.npy") - np.load("stated.npy")).max() > 1
    for name in ("in.nii.gz", "in.mrc", "in.fits"):
        assert np.allclose(load(f"out/{name}"), np.load("stated.npy"), atol=1e-3)


@pytest.mark.parametrize("suffix", ["fits", "nii.gz", "mrc", "jxl", "avif", "heic"])
def test_each_serves_as_a_mask_and_a_psf(tvcli, picture, suffix):
    picture("in.png")
    holes, kernel = np.zeros((24, 32), np.uint8), np.outer([0, 5, 9, 2], [1, 9, 4]).astype(np.uint8)
    holes[3:9, 20:24] = 255
    quality = 100 if suffix in ("avif", "heic") else None
    for job, array in (("inpaint --mask", holes), ("deblur --lambda 1 --psf", kernel)):
        np.save("plain.npy", array)
        save(f"given.{suffix}", array, quality=quality)
        tvcli(f"{job} plain.npy in.png -o expected.png")
        tvcli(f"{job} given.{suffix} in.png -o out.png")
        assert np.array_equal(load("out.png"), load("expected.png"))


@pytest.mark.parametrize("suffix", ["fits", "nii.gz", "mrc", "jxl"])
def test_a_pipe_keeps_its_format(spawn, picture, suffix):
    save(f"in.{suffix}", pixels := picture("in.png").astype(np.uint16))
    content = Path(f"in.{suffix}").read_bytes()
    piped = files.read_image(spawn("denoise - --lambda 0 -o -").communicate(content)[0])
    assert piped.format == load(f"in.{suffix}").format and np.array_equal(piped, pixels)


def test_a_dicom_series_is_one_picture_and_becomes_tiff(tvcli, listing):
    shutil.copytree(SERIES, "study/1.2.3")
    shutil.copy(min(SERIES.iterdir()), "study/IM1")
    tvcli("denoise study --lambda 5 --out-dir out")
    tvcli("denoise study/1.2.3 --lambda 5 --out-dir out --format nifti")
    assert listing("out") == ["1.2.3.nii", "1.2.3.tif", "IM1.tif"]
    assert (load("out/1.2.3.tif").axes, load("out/1.2.3.tif").spacing["Z"]) == ("ZYX", 2.5)
    assert "--keep-values" in tvcli("denoise study/IM1 --lambda 5 --dtype float64 -o scaled.tif").err
    assert "read but not written" in tvcli("denoise study/IM1 -o out.dcm", 2).err


def test_a_missing_extra_is_named_in_a_folder_run(tvcli, picture, listing, monkeypatch):
    pixels = picture("in/a.png")
    save("in/b.heic", pixels)
    save("in/c.fits", pixels)
    shutil.copytree(SERIES, "in/d")
    for name in list(sys.modules):
        if name.rpartition("tvcli.files.formats.")[2] in ("heic", "fits", "dicom"):
            monkeypatch.delitem(sys.modules, name)
        elif name.partition(".")[0] in LIBRARIES:
            monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delenv("TVCLI_DEBUG")
    lines = tvcli("denoise in --lambda 5 --out-dir out", 1).err.splitlines()
    for name, extra in (("b.heic", "photo"), ("c.fits", "science"), ("in/d", "science")):
        assert [f"pip install 'tvcli[{extra}]'" in line for line in lines if name in line] == [True]
    assert listing("out") == ["a.png"]


@pytest.mark.parametrize("suffix, needed", [("png", set()), ("tif", set()), ("mrc", {"mrcfile"})])
def test_a_library_loads_only_for_its_own_format(picture, suffix, needed):
    save(f"in.{suffix}", picture("given.png"))
    words = ["denoise", f"in.{suffix}", "--lambda", "5", "-o", f"out.{suffix}"]
    script = f"import sys; from tvcli import cli; assert cli.run({words}) == 0; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert loaded & LIBRARIES == needed
    assert suffix != "png" or "tvcli.files.sniffers" not in loaded
